-- Comments on the reporting views. A column means the same in every view, unless `view.column` says otherwise.

COMMENT ON VIEW reporting.indexes IS 'One row an index.';
COMMENT ON VIEW reporting.levels IS 'The closing level of each series on each day, as it stands now.';
COMMENT ON VIEW reporting.levels_history IS 'Every version of each level.';
COMMENT ON VIEW reporting.levels_first_published IS 'Each level before any restatement.';
COMMENT ON VIEW reporting.restated_levels IS 'The levels that each restatement moved.';
COMMENT ON VIEW reporting.constituents IS 'The basket at each close. It is the one that earned that day''s return.';
COMMENT ON VIEW reporting.divisor_changes IS 'Each adjustment made before a day''s open, with its cause.';
COMMENT ON VIEW reporting.contributions IS 'Each member''s part in each day''s return.';
COMMENT ON VIEW reporting.country_exposure IS 'Closing weight by country of incorporation.';
COMMENT ON VIEW reporting.sector_exposure IS 'Closing weight by sector.';
COMMENT ON VIEW reporting.performance IS 'Return and risk over periods that end at the last close.';
COMMENT ON VIEW reporting.reviews IS 'Each review that has begun, been postponed or been skipped.';
COMMENT ON VIEW reporting.turnover IS 'Turnover of each implemented review.';
COMMENT ON VIEW reporting.review_changes IS 'Each name added, deleted or kept by a review, and why.';
COMMENT ON VIEW reporting.review_weights IS 'A review''s target basket, as fixed on its weighting date.';
COMMENT ON VIEW reporting.review_weights_history IS 'Every version of a review''s target basket.';
COMMENT ON VIEW reporting.selection IS 'Why each eligible or incumbent name was or was not chosen.';
COMMENT ON VIEW reporting.eligibility IS 'Each rule''s verdict on each candidate.';
COMMENT ON VIEW reporting.stages_history IS 'Every run of each review stage.';
COMMENT ON VIEW reporting.quality_results IS 'The checks of current stages and closes, and of a close that stands refused.';
COMMENT ON VIEW reporting.quality_results_history IS 'Every check ever run.';
COMMENT ON VIEW reporting.calendar IS 'Review dates from today on.';
COMMENT ON VIEW reporting.audit_log IS 'Who did what, when and why. Append-only.';

DO $$
DECLARE
    meanings jsonb := '{
        "action": "What was done, such as load, approve, waive or restate.",
        "actor": "A person''s login, or airflow or automatic.",
        "additions": "Names that join.",
        "annualised_return": "Compound return a year; null for periods under a year.",
        "announcement_date": "The day after whose close the review is announced.",
        "approved_at": "When the last approval was given.",
        "approved_by": "Who approved this version of the basket.",
        "audit_id": "The order of entries.",
        "audit_log.index_code": "The index; null for loads, which concern all.",
        "back_test": "Calculated after the event, with automatic approvals.",
        "basket": "The reference that approvals are bound to.",
        "calendar.date": "The day of the event.",
        "cap": "The limit on this name''s weight, if any.",
        "cap_factor": "Target over uncapped weight, where the index uses cap factors.",
        "cause": "The corporate action, decision or review behind the adjustment.",
        "change": "add, delete or keep.",
        "check_name": "The name that a waiver gives.",
        "checked_at": "When the gate ran.",
        "contribution": "Part of the price series'' return that day. A day''s rows add up to it.",
        "country": "Of incorporation, ISO 3166 alpha-2.",
        "created_at": "When the stage ran.",
        "created_by": "Who ran the stage.",
        "currency": "The listing''s currency or minor unit.",
        "daily_return": "Change from the previous close, as a fraction.",
        "date": "The calculation day.",
        "deletions": "Names that leave.",
        "description": "What is tested, in words.",
        "detail": "The adjustment in words.",
        "details": "Particulars, which depend on the action.",
        "difference_bp": "Restated against published, in basis points.",
        "dividend_contribution": "Gross ordinary dividends going ex, over the index''s opening value.",
        "dividend_points": "The day''s dividends in index points.",
        "divisor": "Market value over level.",
        "divisor_after": "The divisor after this adjustment.",
        "divisor_before": "The divisor before this adjustment.",
        "divisor_changes.position": "The order of adjustments within a day.",
        "effective_date": "The first day on which the new basket earns the return.",
        "eligibility.passed": "Whether the security met the rule.",
        "end_date": "The last close.",
        "event": "reference, weighting, announcement, implementation or effective.",
        "exchange": "The listing''s MIC.",
        "free_float": "The floating part of the shares, as a fraction.",
        "fx": "Index currency for one unit of the listing''s.",
        "implementation_date": "The last close of the old basket.",
        "index_code": "The index.",
        "index_shares": "Shares held by the index, float and cap factors included.",
        "indexes.currency": "The currency of levels.",
        "indexes.name": "The index''s name.",
        "is_current": "False once a later version has replaced this one.",
        "isin": "The ISIN, if loaded.",
        "last_close": "The last day calculated.",
        "launched_on": "The first day calculated.",
        "level": "The closing level.",
        "live_since": "When a person was first asked to approve a review.",
        "load_id": "The last load of inputs that the stage saw.",
        "market_value": "Index shares times price times FX, in the index currency.",
        "market_value_after": "The basket''s value after this adjustment.",
        "market_value_before": "The basket''s value before this adjustment.",
        "max_drawdown": "The deepest fall from a peak within the period, as a negative fraction.",
        "name": "The security''s name at the time.",
        "names": "The number of securities.",
        "new_weight": "The target weight; null for a deletion.",
        "occurred_at": "When it was done.",
        "offenders": "The rows that broke the check: row, observed and waived.",
        "old_weight": "The weight on the weighting date before the review; null for an addition.",
        "opening_weight": "The weight at the start of the day, after that morning''s actions.",
        "outcome": "passed, warned, waived or failed.",
        "passed": "False if a blocking check failed.",
        "period": "1 month, 3 months, year to date, 1 year, 3 years, 5 years or since launch.",
        "points": "Points added to the price series. They add up across names and days.",
        "position": "The order in which rows are meant to be shown.",
        "price": "The close, in the listing''s currency.",
        "price_return": "The member''s return that day, in the index currency.",
        "priced_on": "The day of the last trade; earlier than the row''s if the price is carried.",
        "published": "The level before the restatement.",
        "published_at": "When this version was calculated.",
        "published_by": "Who calculated this version.",
        "quality_results.date": "For a close gate, the last day that it covered or the day that it refused.",
        "rank": "The place in the ranking, 1 being best.",
        "raw_weight": "The weight before caps.",
        "reason": "Why, in words.",
        "reference_date": "The last day whose data the screens see; null if the review only reweights.",
        "remedy": "What to do if the check fails.",
        "reserve_rank": "The place on the list of replacements.",
        "restated": "Whether a restatement calculated this close again.",
        "restated_at": "When the restatement was published.",
        "restated_by": "Who published the restatement.",
        "restated_levels.restated": "The level after the restatement.",
        "restatement_id": "The restatement that made this version.",
        "review": "The review, as YYYY-MM.",
        "constituents.review": "The review whose basket was in force.",
        "rule": "The screen''s name in the rulebook.",
        "score": "The value that was ranked.",
        "sector": "The sector, as loaded.",
        "security_id": "The security''s permanent identifier.",
        "selected": "Whether the name was chosen.",
        "series": "price, gross or net.",
        "severity": "block or warn.",
        "shares": "Shares outstanding.",
        "stage": "snapshot, screen, select, weight, announce or implement; for a daily gate, close.",
        "start_date": "The close from which the period is measured.",
        "status": "not started, in progress, failed, awaiting approval, rejected, approved, announced, implemented or skipped.",
        "steps": "The way from the raw weight to the final one, in words.",
        "superseded_at": "When a later version replaced this one.",
        "threshold": "What the rule asks for, in words.",
        "ticker": "The ticker, if loaded.",
        "total_return": "The series'' change over the period, as a fraction.",
        "trailing_year": "Turnover of the reviews of the year up to this one.",
        "turnover": "One-way: half the sum of absolute weight changes on the weighting date.",
        "value": "What the security showed, in words.",
        "version": "1 at first, and one more each time that the result changed.",
        "volatility": "Sample standard deviation of daily returns, times the square root of 252.",
        "weight": "A fraction of the index.",
        "weighting_date": "The close at which index shares are fixed."
    }';
    c record;
BEGIN
    FOR c IN SELECT table_name AS view, column_name AS name FROM information_schema.columns WHERE table_schema = 'reporting' LOOP
        EXECUTE format('COMMENT ON COLUMN reporting.%I.%I IS %L', c.view, c.name,
                       coalesce(meanings ->> (c.view || '.' || c.name), meanings ->> c.name));
    END LOOP;
END $$;
