-- What analysts query. Views show current versions; those named `_history` show the rest.

ALTER TABLE core.indexes ADD approvals_required integer NOT NULL DEFAULT 1;

-- The rulebook's review dates for the next two years, since SQL knows no exchange calendar.
CREATE TABLE core.calendar (
    index_code          text NOT NULL REFERENCES core.indexes,
    review              text NOT NULL,
    reference_date      date,
    weighting_date      date NOT NULL,
    announcement_date   date NOT NULL,
    implementation_date date NOT NULL,
    effective_date      date NOT NULL,
    PRIMARY KEY (index_code, review)
);

CREATE VIEW core.current_stages AS SELECT * FROM core.stages WHERE superseded_at IS NULL;

CREATE VIEW core.descriptions AS
SELECT *, lead(as_of, 1, 'infinity') OVER (PARTITION BY security_id ORDER BY as_of) AS until FROM input.securities;

CREATE SCHEMA reporting;

CREATE VIEW reporting.indexes AS
SELECT i.index_code, i.name, i.currency, min(c.first_date) AS launched_on, max(c.last_date) AS last_close, i.live_since
FROM core.indexes AS i LEFT JOIN core.calculations AS c ON c.index_code = i.index_code AND c.is_current
GROUP BY i.index_code;

CREATE VIEW reporting.levels AS
SELECT index_code, date, series, level, divisor, market_value, dividend_points,
       level / nullif(lag(level) OVER (PARTITION BY index_code, series ORDER BY date), 0) - 1 AS daily_return,
       back_test, restatement_id IS NOT NULL AS restated
FROM core.levels JOIN core.calculations USING (calculation_id) WHERE is_current;

CREATE VIEW reporting.levels_history AS
SELECT c.index_code, date, series, level, divisor,
       row_number() OVER (PARTITION BY c.index_code, date, series ORDER BY calculation_id) AS version,
       is_current, created_at AS published_at, created_by AS published_by, restatement_id, r.reason
FROM core.levels JOIN core.calculations AS c USING (calculation_id) LEFT JOIN core.restatements AS r USING (restatement_id)
WHERE NOT discarded;

CREATE VIEW reporting.levels_first_published AS
SELECT index_code, date, series, level, divisor, published_at FROM reporting.levels_history WHERE version = 1;

CREATE VIEW reporting.restated_levels AS
SELECT r.index_code, r.restatement_id, r.restated_at, r.restated_by, r.reason, new.date, new.series,
       old.level AS published, new.level AS restated, (new.level / nullif(old.level, 0) - 1) * 10000 AS difference_bp
FROM core.restatements AS r
JOIN core.calculations AS made ON made.restatement_id = r.restatement_id AND NOT made.discarded
JOIN core.levels AS new ON new.calculation_id = made.calculation_id
JOIN core.calculations AS ended ON ended.superseded_by = r.restatement_id
JOIN core.levels AS old ON (old.calculation_id, old.date, old.series) = (ended.calculation_id, new.date, new.series)
WHERE abs(new.level - old.level) > 1e-12 * old.level;

CREATE VIEW reporting.constituents AS
SELECT c.index_code, h.date, h.security_id, s.name, h.weight, h.index_shares, h.price, s.currency, h.fx,
       h.index_shares * h.price * h.fx AS market_value, h.priced_on, s.country, s.sector, s.exchange, s.ticker, s.isin,
       (SELECT review FROM core.calculations AS earlier JOIN core.stages ON stage_id = earlier.basket_id
        WHERE earlier.is_current AND earlier.index_code = c.index_code AND earlier.last_date <= c.last_date
        ORDER BY earlier.last_date DESC LIMIT 1) AS review
FROM core.calculations AS c
JOIN core.holdings AS h ON h.calculation_id = c.calculation_id AND h.date BETWEEN c.first_date AND c.last_date
LEFT JOIN core.descriptions AS s ON s.security_id = h.security_id AND h.date >= s.as_of AND h.date < s.until
WHERE c.is_current;

CREATE VIEW reporting.divisor_changes AS
SELECT index_code, date, series, cause, security_id, detail, market_value_before, market_value_after,
       divisor_before, divisor_after, position
FROM core.divisor_changes JOIN core.calculations USING (calculation_id) WHERE is_current;

CREATE VIEW reporting.contributions AS
SELECT c.index_code, h.date, h.security_id, v.opening / sum(v.opening) OVER day AS opening_weight,
       v.closing / nullif(v.opening, 0) - 1 AS price_return,
       (v.closing - v.opening) / sum(v.opening) OVER day AS contribution,
       h.index_shares * h.dividend * h.open_fx / sum(v.opening) OVER day AS dividend_contribution,
       (v.closing - v.opening) / l.divisor AS points
FROM core.calculations AS c JOIN core.holdings AS h USING (calculation_id)
LEFT JOIN core.levels AS l ON (l.calculation_id, l.date, l.series) = (h.calculation_id, h.date, 'price'),
LATERAL (SELECT h.index_shares * h.open_price * h.open_fx, h.index_shares * h.price * h.fx) AS v (opening, closing)
WHERE c.is_current AND c.base_value IS NULL
WINDOW day AS (PARTITION BY c.index_code, h.date);

CREATE VIEW reporting.country_exposure AS
SELECT index_code, date, country, sum(weight) AS weight, count(*) AS names FROM reporting.constituents GROUP BY 1, 2, 3;

CREATE VIEW reporting.sector_exposure AS
SELECT index_code, date, sector, sum(weight) AS weight, count(*) AS names FROM reporting.constituents GROUP BY 1, 2, 3;

CREATE VIEW reporting.performance AS
SELECT span.index_code, span.series, p.period, m.start_date, span.last AS end_date, m.growth - 1 AS total_return,
       CASE WHEN span.last - m.start_date >= 365 THEN m.growth ^ (365.25 / (span.last - m.start_date)) - 1 END
           AS annualised_return,
       m.volatility, m.max_drawdown, p.position
FROM (SELECT index_code, series, min(date) AS first, max(date) AS last
      FROM core.levels JOIN core.calculations USING (calculation_id) WHERE is_current GROUP BY 1, 2) AS span,
LATERAL (VALUES (1, '1 month', last - interval '1 month'), (2, '3 months', last - interval '3 months'),
                (3, 'year to date', date_trunc('year', last::timestamp) - interval '1 day'),
                (4, '1 year', last - interval '1 year'), (5, '3 years', last - interval '3 years'),
                (6, '5 years', last - interval '5 years'), (7, 'since launch', first)) AS p (position, period, since),
LATERAL (
    WITH own AS (
        SELECT date, level FROM core.levels JOIN core.calculations USING (calculation_id)
        WHERE is_current AND index_code = span.index_code AND series = span.series
    ), days AS (
        SELECT date, level, level / nullif(lag(level) OVER so_far, 0) - 1 AS daily_return,
               level / nullif(max(level) OVER so_far, 0) - 1 AS drawdown
        FROM own WHERE date >= (SELECT max(date) FROM own WHERE date <= p.since) WINDOW so_far AS (ORDER BY date)
    )
    SELECT min(date) AS start_date,
           (array_agg(level ORDER BY date DESC))[1] / nullif((array_agg(level ORDER BY date))[1], 0) AS growth,
           stddev_samp(daily_return) * sqrt(252) AS volatility, min(drawdown) AS max_drawdown
    FROM days) AS m
WHERE m.start_date IS NOT NULL;

CREATE VIEW reporting.reviews AS
SELECT r.index_code, r.review,
       CASE WHEN r.skipped THEN 'skipped'
            WHEN NOT s.passed THEN 'failed'
            WHEN s.reached = 'implement' THEN 'implemented'
            WHEN s.reached = 'announce' THEN 'announced'
            WHEN s.reached IS NULL THEN 'not started'
            WHEN s.reached < 'weight' THEN 'in progress'
            WHEN a.rejected THEN 'rejected'
            WHEN a.automatic OR a.approvals >= i.approvals_required THEN 'approved'
            ELSE 'awaiting approval' END AS status,
       r.reference_date, r.weighting_date, r.announcement_date,
       coalesce(r.postponed_implementation_date, r.implementation_date) AS implementation_date,
       coalesce(r.postponed_effective_date, r.effective_date) AS effective_date,
       c.names, c.additions, c.deletions, (w.details ->> 'turnover')::float AS turnover,
       a.approved_by, a.approved_at, left(w.digest, 12) AS basket, w.version
FROM core.reviews AS r JOIN core.indexes AS i USING (index_code)
LEFT JOIN core.current_stages AS w ON (w.index_code, w.review, w.stage) = (r.index_code, r.review, 'weight'),
LATERAL (SELECT bool_and(passed) AS passed, max(stage) AS reached FROM core.current_stages
         WHERE (index_code, review) = (r.index_code, r.review)) AS s,
LATERAL (SELECT nullif(count(new_weight), 0) AS names, sum((change = 'add')::int) AS additions,
                sum((change = 'delete')::int) AS deletions FROM core.changes WHERE stage_id = w.stage_id) AS c,
LATERAL (SELECT NOT bool_and(approved) AS rejected, bool_or(automatic) AS automatic, count(*) AS approvals,
                string_agg(decided_by, ', ' ORDER BY decided_at) FILTER (WHERE approved) AS approved_by,
                max(decided_at) FILTER (WHERE approved) AS approved_at
         FROM (SELECT DISTINCT ON (decided_by) * FROM core.approvals WHERE stage_id = w.stage_id
               ORDER BY decided_by, approval_id DESC) AS latest) AS a
WHERE s.reached IS NOT NULL OR r.skipped OR r.postponed_effective_date IS NOT NULL;

CREATE VIEW reporting.turnover AS
SELECT index_code, review, effective_date, turnover, additions, deletions,
       sum(turnover) OVER (PARTITION BY index_code ORDER BY effective_date
                           RANGE BETWEEN interval '350 days' PRECEDING AND CURRENT ROW) AS trailing_year
FROM reporting.reviews WHERE status = 'implemented' AND turnover IS NOT NULL;

CREATE VIEW reporting.review_changes AS
SELECT index_code, review, c.security_id, s.name, c.change, c.old_weight, c.new_weight, c.reason
FROM core.current_stages JOIN core.changes AS c USING (stage_id) JOIN core.reviews USING (index_code, review)
LEFT JOIN core.descriptions AS s ON s.security_id = c.security_id AND weighting_date >= as_of AND weighting_date < until;

CREATE VIEW reporting.review_weights_history AS
SELECT index_code, review, version, superseded_at IS NULL AS is_current, security_id, weight, index_shares, raw_weight,
       cap, cap_factor, price, priced_on, fx, shares, free_float, steps
FROM core.stages JOIN core.weights USING (stage_id);

CREATE VIEW reporting.review_weights AS
SELECT index_code, review, security_id, weight, index_shares, raw_weight, cap, cap_factor, price, priced_on, fx, shares,
       free_float, steps
FROM reporting.review_weights_history WHERE is_current;

CREATE VIEW reporting.selection AS
SELECT index_code, review, security_id, selected, rank, reserve_rank, score, reason
FROM core.current_stages JOIN core.choices USING (stage_id);

CREATE VIEW reporting.eligibility AS
SELECT index_code, review, v.security_id, rule, description, v.value, v.threshold, v.passed, position
FROM core.current_stages JOIN core.verdicts AS rules USING (stage_id),
     unnest(security_ids, observed, thresholds, rules.passed) AS v (security_id, value, threshold, passed);

CREATE VIEW reporting.stages_history AS
SELECT index_code, review, stage::text, version, passed, superseded_at IS NULL AS is_current, created_at, created_by,
       superseded_at, known_at AS load_id
FROM core.stages;

CREATE VIEW reporting.quality_results_history AS
SELECT g.index_code, s.review, g.close_date AS date, g.suite AS stage, k.check_name, k.severity, k.outcome,
       k.outcome <> 'failed' AS passed, k.description, k.remedy, k.offenders, g.checked_at,
       CASE WHEN g.stage_id IS NOT NULL THEN s.superseded_at IS NULL
            WHEN g.calculation_id IS NOT NULL THEN c.is_current
            -- A refused close stands until the next attempt.
            ELSE NOT EXISTS (SELECT FROM core.gates AS later
                             WHERE (later.index_code, later.suite) = (g.index_code, g.suite) AND later.gate_id > g.gate_id)
       END AS is_current
FROM core.gates AS g JOIN core.checks AS k USING (gate_id)
LEFT JOIN core.stages AS s USING (stage_id) LEFT JOIN core.calculations AS c USING (calculation_id);

CREATE VIEW reporting.quality_results AS
SELECT index_code, review, date, stage, check_name, severity, outcome, passed, description, remedy, offenders, checked_at
FROM reporting.quality_results_history WHERE is_current;

CREATE VIEW reporting.calendar AS
SELECT index_code, review, e.event, e.date
FROM core.calendar AS c LEFT JOIN core.reviews AS r USING (index_code, review),
LATERAL (VALUES ('reference', c.reference_date), ('weighting', c.weighting_date), ('announcement', c.announcement_date),
                ('implementation', coalesce(r.postponed_implementation_date, c.implementation_date)),
                ('effective', coalesce(r.postponed_effective_date, c.effective_date))) AS e (event, date)
WHERE e.date >= current_date AND r.skipped IS NOT TRUE;

CREATE VIEW reporting.audit_log AS
SELECT index_code, review, audit_id, occurred_at, actor, action, reason, details FROM core.audit_log;
