-- The operations desk: what needs a person, and waivers that are bound to a value and can be withdrawn.

-- The loaded value that a waiver of this row is about. A move is a ratio, so rescaling a whole history keeps it.
CREATE FUNCTION core.waived_value(check_name text, row_name text) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    subject text := substring(row_name FROM '^(.*)@');
    day     date;
BEGIN
    BEGIN
        day := substring(row_name FROM '@(\d{4}-\d\d-\d\d)$');
    EXCEPTION WHEN data_exception THEN
    END;
    IF day IS NULL THEN
        RETURN '';
    ELSIF check_name = 'fx_jump' THEN
        RETURN concat((SELECT round(CAST(usd_per_unit / (
            SELECT usd_per_unit FROM input.fx WHERE currency = f.currency AND date < day ORDER BY date DESC LIMIT 1
        ) AS numeric), 2) FROM input.fx AS f WHERE date = day
            AND currency = CASE subject WHEN 'ZAc' THEN 'ZAR' WHEN 'ILA' THEN 'ILS' ELSE upper(subject) END));
    ELSIF check_name IN ('price_jump', 'split_like', 'large_move') THEN
        RETURN concat((SELECT round(CAST(close / (
            SELECT close FROM input.prices WHERE security_id = subject AND date BETWEEN day - 400 AND day - 1
            ORDER BY date DESC LIMIT 1
        ) AS numeric), 2) FROM input.prices WHERE date = day AND security_id = subject), (
            SELECT string_agg(concat_ws(' ', ',', action, amount, new_shares, old_shares, price), ''
                              ORDER BY action, other_security_id, tranche)
            FROM input.corporate_actions WHERE ex_date = day AND security_id = subject
              AND (action <> 'cash_dividend' OR amount > 0.1 * (
                  SELECT close FROM input.prices WHERE date = day AND security_id = subject))));
    END IF;
    RETURN concat((SELECT close FROM input.prices WHERE date = day AND security_id = subject));
END $$;

ALTER TABLE core.waivers DROP CONSTRAINT waivers_pkey,
    ADD waiver_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, ADD value text NOT NULL DEFAULT '';
ALTER TABLE core.waivers DISABLE TRIGGER append_only;
UPDATE core.waivers SET value = core.waived_value(check_name, row_name);
ALTER TABLE core.waivers ENABLE TRIGGER append_only;
CREATE INDEX ON core.waivers (index_code);

CREATE TABLE core.waiver_endings (
    waiver_id integer PRIMARY KEY REFERENCES core.waivers,
    outcome   text NOT NULL CHECK (outcome IN ('withdrawn', 'lapsed')),
    reason    text NOT NULL,
    ended_by  text NOT NULL,
    ended_at  timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON core.waiver_endings
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();

CREATE VIEW core.standing_waivers AS
SELECT * FROM core.waivers AS w WHERE NOT EXISTS (SELECT FROM core.waiver_endings WHERE waiver_id = w.waiver_id);

CREATE VIEW reporting.waivers AS
SELECT index_code, check_name, row_name, coalesce(outcome, 'in force') AS status, w.reason, waived_by, waived_at,
       e.reason AS ended_because, ended_by, ended_at
FROM core.waivers AS w LEFT JOIN core.waiver_endings AS e USING (waiver_id);

COMMENT ON VIEW reporting.waivers IS 'Each waiver, and whether it still stands.';
COMMENT ON COLUMN reporting.waivers.index_code IS 'The index''s code.';
COMMENT ON COLUMN reporting.waivers.check_name IS 'The check that it lets a row through.';
COMMENT ON COLUMN reporting.waivers.row_name IS 'The row, as NAME@DATE or NAME@REVIEW.';
COMMENT ON COLUMN reporting.waivers.status IS 'in force, withdrawn, or lapsed when a load changed the value.';
COMMENT ON COLUMN reporting.waivers.reason IS 'Why it was given.';
COMMENT ON COLUMN reporting.waivers.waived_by IS 'Who gave it.';
COMMENT ON COLUMN reporting.waivers.waived_at IS 'When it was given.';
COMMENT ON COLUMN reporting.waivers.ended_because IS 'Why it no longer stands.';
COMMENT ON COLUMN reporting.waivers.ended_by IS 'Who withdrew it, or loaded the change.';
COMMENT ON COLUMN reporting.waivers.ended_at IS 'When it ended.';

-- Results from before checks recorded their expectation hold the wording of a failure even where they passed.
CREATE OR REPLACE VIEW reporting.quality_results_history AS
SELECT g.index_code, s.review, g.close_date AS date, g.suite AS stage, k.check_name, k.severity, k.outcome,
       k.outcome <> 'failed' AS passed,
       CASE WHEN k.outcome = 'passed' AND k.expectation IS NULL THEN 'The check found nothing.'
            ELSE k.description END AS description,
       CASE WHEN k.outcome = 'passed' THEN '' ELSE k.remedy END AS remedy, k.offenders, g.checked_at,
       CASE WHEN g.stage_id IS NOT NULL THEN s.superseded_at IS NULL
            WHEN g.calculation_id IS NOT NULL THEN c.is_current
            -- A refused close stands until the next attempt.
            ELSE NOT EXISTS (SELECT FROM core.gates AS later
                             WHERE (later.index_code, later.suite) = (g.index_code, g.suite) AND later.gate_id > g.gate_id)
       END AS is_current
FROM core.gates AS g JOIN core.checks AS k USING (gate_id)
LEFT JOIN core.stages AS s USING (stage_id) LEFT JOIN core.calculations AS c USING (calculation_id);

-- An index's next dates, since SQL knows no exchange calendar. `seen` names the state that they were worked out from.
CREATE TABLE core.outlooks (
    index_code        text PRIMARY KEY REFERENCES core.indexes,
    seen              text NOT NULL,
    last_close        date,
    next_close        date,
    review            text,
    cut_off           date,
    announcement_date date,
    effective_date    date
);

-- What needs a person and cannot be told from the database: files in the home, and calendars.
CREATE TABLE core.observations (
    index_code text NOT NULL,  -- empty for what belongs to no index
    kind       text NOT NULL,
    subject    text NOT NULL,
    severity   text NOT NULL,
    since      timestamptz NOT NULL,
    message    text NOT NULL,
    remedy     text NOT NULL,
    PRIMARY KEY (index_code, kind, subject)
);

-- Who has been mailed about each item that is still open.
CREATE TABLE core.mailings (address text NOT NULL, item text NOT NULL, PRIMARY KEY (address, item));

CREATE INDEX ON core.gates (index_code, suite, gate_id);

-- The failed gates that hold an index up now. A failed attempt to launch on an earlier date holds nothing up.
CREATE VIEW core.blocking_gates AS
SELECT g.gate_id, g.index_code, g.suite, NULL AS review, g.close_date
FROM core.indexes AS i, LATERAL (
    SELECT * FROM core.gates WHERE index_code = i.index_code AND suite = 'close' ORDER BY gate_id DESC LIMIT 1) AS g
WHERE NOT g.passed
UNION ALL
SELECT g.gate_id, g.index_code, g.suite, s.review, NULL
FROM core.current_stages AS s JOIN core.gates AS g USING (stage_id)
JOIN core.reviews AS r ON (r.index_code, r.review) = (s.index_code, s.review)
WHERE NOT s.passed AND NOT r.skipped AND s.review >= coalesce((
    SELECT min(review) FROM core.calculations AS c JOIN core.stages ON stage_id = basket_id
    WHERE c.is_current AND c.index_code = s.index_code), '');

-- A day's work is late from 03:15 UTC on the next: six hours after New York has closed.
CREATE FUNCTION core.late_from(day date) RETURNS timestamptz LANGUAGE sql IMMUTABLE
    AS $$ SELECT (day + interval '27 hours 15 minutes') AT TIME ZONE 'UTC' $$;

CREATE VIEW reporting.attention AS
WITH spans AS (
    SELECT i.*, (SELECT max(last_date) FROM core.calculations WHERE is_current AND index_code = i.index_code) AS last_close,
           (SELECT min(review) FROM core.calculations AS c JOIN core.stages ON stage_id = basket_id
            WHERE c.is_current AND c.index_code = i.index_code AND c.base_value > 0) AS opening
    FROM core.indexes AS i
), blocked AS MATERIALIZED (
    SELECT b.*, (
        SELECT string_agg(format('%s: %s%s', check_name, array_to_string(named[1:3], ', '),
                                 ' and ' || nullif(greatest(cardinality(named) - 3, 0), 0) || ' more'),
                          '; ' ORDER BY check_name)
        FROM core.checks AS k, LATERAL (SELECT ARRAY(
            SELECT format('%s (%s)', o."row", o.observed)
            FROM jsonb_to_recordset(k.offenders) AS o ("row" text, observed text)
            WHERE NOT EXISTS (SELECT FROM core.standing_waivers AS w
                              WHERE (w.index_code, w.check_name, w.row_name) = (b.index_code, k.check_name, o."row"))
        ) AS named) AS standing
        WHERE k.gate_id = b.gate_id AND outcome = 'failed' AND cardinality(named) > 0
    ) AS findings, (
        SELECT min(checked_at) FROM core.gates AS g
        WHERE g.gate_id = b.gate_id
           OR ((g.index_code, g.suite, g.close_date) = (b.index_code, b.suite, b.close_date) AND NOT g.passed)
    ) AS since
    FROM core.blocking_gates AS b
), unfinished AS MATERIALIZED (
    SELECT v.*, i.last_close >= v.implementation_date AS holds_closes, latest.moved_at, EXISTS (
        SELECT FROM core.current_stages AS s JOIN core.weights USING (stage_id) JOIN input.prices_history AS old USING (security_id)
        WHERE (s.index_code, s.review) = (r.index_code, r.review) AND old.superseded_by > s.known_at AND old.date = priced_on
    ) AS is_stale
    FROM core.reviews AS r JOIN spans AS i USING (index_code),
    LATERAL (SELECT * FROM reporting.reviews WHERE (index_code, review) = (r.index_code, r.review) OFFSET 0) AS v,
    LATERAL (SELECT max(greatest(created_at, decided_at)) AS moved_at FROM core.current_stages LEFT JOIN core.approvals USING (stage_id)
             WHERE (index_code, review) = (r.index_code, r.review)) AS latest
    WHERE NOT r.skipped AND r.review >= coalesce(i.opening, '') AND NOT EXISTS (
        SELECT FROM core.current_stages WHERE (index_code, review, stage, passed) = (r.index_code, r.review, 'implement', true))
), items (index_code, kind, since, message, severity, remedy, subject) AS (
    SELECT index_code, 'close_refused', since,
           format('The close is refused for %s. %s.', close_date, coalesce(findings, 'Its rows have been waived since')),
           'critical', CASE WHEN findings IS NULL THEN format('It resumes under Airflow, or with `indexctl run %s`.', index_code)
                            ELSE 'Load what is missing or wrong, or waive a true value.' END, close_date::text
    FROM blocked WHERE review IS NULL
  UNION ALL
    SELECT index_code, 'gate_failed', since,
           format('Review %s: failed its %s gate. %s.', review, suite, coalesce(findings, 'Its rows have been waived since')),
           'critical', format('%s with `indexctl review %s %s`.', CASE WHEN findings IS NULL THEN 'Rerun it'
                              ELSE 'Load what is missing or wrong, or waive a true value. Then rerun it' END, index_code, review),
           review
    FROM blocked WHERE review IS NOT NULL
  UNION ALL
    SELECT u.index_code, s.kind, s.since,
           format('Review %s: %s.', review, s.message)
               || CASE WHEN is_stale AND status IN ('awaiting approval', 'approved')
                       THEN ' Its basket rests on a price that has been corrected since.' ELSE '' END
               || CASE WHEN holds_closes THEN ' Closes have stopped for it.' ELSE '' END,
           -- A basket that was made after its deadline has not been left waiting.
           CASE WHEN holds_closes OR (core.late_from(s.due) <= now()
                                      AND (s.kind = 'review_overdue' OR s.since < core.late_from(s.due)))
                THEN 'critical' ELSE 'warning' END,
           format(s.remedy, u.index_code || ' ' || review), review
    FROM unfinished AS u, LATERAL (VALUES
        ('awaiting approval', 'approval', moved_at, announcement_date,
         format('awaiting approval, for its announcement on %s', announcement_date),
         'Look at it, then `indexctl approve %s` or reject it.'),
        ('rejected', 'review_rejected', moved_at, announcement_date, 'rejected',
         'Mend the inputs or record decisions, then rerun it with `indexctl review %s`.'),
        ('in progress', 'review_overdue', core.late_from(weighting_date), announcement_date,
         format('no basket yet, though it was to be weighted on %s', weighting_date), 'Carry it on with `indexctl review %s`.'),
        ('approved', 'review_overdue', CASE WHEN is_stale THEN least(moved_at, core.late_from(announcement_date))
                                            ELSE core.late_from(announcement_date) END, announcement_date,
         format('approved, but its announcement of %s has not gone out', announcement_date),
         'Carry it on with `indexctl review %s`.'),
        ('announced', 'review_overdue', core.late_from(implementation_date), implementation_date,
         format('announced, but it was to be implemented on %s', implementation_date), 'Carry it on with `indexctl review %s`.')
    ) AS s (state, kind, since, due, message, remedy)
    WHERE s.state = u.status AND s.since <= clock_timestamp()
  UNION ALL
    SELECT index_code, 'review_overdue', core.late_from(cut_off), format('Review %s is due and has not started.', review),
           CASE WHEN live_since IS NULL THEN 'notice' WHEN core.late_from(announcement_date) <= now() THEN 'critical'
                ELSE 'warning' END,
           format('Start it with `indexctl review %s %s`.', index_code, review), review
    FROM core.outlooks AS o JOIN spans AS i USING (index_code)
    WHERE i.last_close IS NOT NULL AND core.late_from(cut_off) <= now()
      AND NOT EXISTS (SELECT FROM core.current_stages WHERE (index_code, review) = (o.index_code, o.review))
      AND NOT EXISTS (SELECT FROM core.reviews WHERE (index_code, review, skipped) = (o.index_code, o.review, true))
  UNION ALL
    SELECT index_code, 'close_late', core.late_from(awaited),
           format('The close of %s is late. The last is that of %s.', awaited, i.last_close), 'critical',
           format('Load the day''s data. `indexctl run %s`, or the daily DAG''s log, says what it waits for.', index_code),
           awaited::text
    FROM spans AS i LEFT JOIN core.outlooks AS o USING (index_code, last_close),
    LATERAL (SELECT coalesce(o.next_close,
        i.last_close + CASE extract(isodow FROM i.last_close) WHEN 5 THEN 3 WHEN 6 THEN 2 ELSE 1 END)) AS next (awaited)
    WHERE live_since IS NOT NULL AND core.late_from(awaited) <= now()
      AND index_code NOT IN (SELECT index_code FROM blocked WHERE review IS NULL
                             UNION SELECT index_code FROM unfinished WHERE holds_closes AND status <> 'not started')
  UNION ALL
    SELECT index_code, 'restatement', restatement_due_since,
           format('Corrections change the closes from %s: restate the levels.', restatement_due), 'critical',
           format('Preview it with `indexctl restate %s`, then publish it.', index_code), ''
    FROM core.indexes WHERE restatement_due IS NOT NULL
  UNION ALL
    SELECT c.index_code, 'restatement', superseded_at, format('Review %s has been amended: restate the levels.', review),
           'critical', format('Finish that review, then preview with `indexctl restate %s`.', c.index_code), review
    FROM core.calculations AS c JOIN core.stages ON stage_id = basket_id WHERE c.is_current AND superseded_at IS NOT NULL
  UNION ALL
    SELECT index_code, 'request', requested_at,
           format('Request %s is not in force until %s people agree (%s so far). %s', request_id, required,
                  coalesce('agreed by ' || nullif(array_to_string(confirmed_by, ' and '), ''), 'none'), summary),
           'warning', format('Confirm it with `indexctl confirm %s`, or decline it.', request_id), request_id::text
    FROM reporting.requests WHERE status = 'pending'
  UNION ALL
    SELECT index_code, 'decision', recorded_at,
           format('The `%s` of %s on %s is %s', decision, security_id, effective_date, fate),
           CASE status WHEN 'void' THEN 'notice' ELSE 'warning' END,
           CASE status WHEN 'void' THEN 'If it should apply, record it again with other terms.' ELSE 'Or retract the decision.' END,
           concat_ws(' ', decision, security_id, effective_date)
    FROM reporting.decisions JOIN core.indexes USING (index_code)
    WHERE (status = 'pending' AND fate LIKE '%was selected without it%')
       OR (status = 'void' AND recorded_at > greatest(now() - interval '7 days', coalesce(live_since, 'infinity')))
  UNION ALL
    SELECT nullif(index_code, ''), kind, since, message, severity, remedy, subject FROM core.observations
)
SELECT index_code, kind, since, message, severity, remedy, subject, greatest(now() - since, interval '0') AS age,
       array_position(ARRAY['critical', 'warning', 'notice'], severity) AS urgency
FROM items;

COMMENT ON VIEW reporting.attention IS 'All that waits for a person. An item goes when its cause does.';
COMMENT ON COLUMN reporting.attention.index_code IS 'The index''s code; null for what belongs to none, such as a file.';
COMMENT ON COLUMN reporting.attention.kind IS 'close_refused, close_late, gate_failed, approval, review_rejected, review_overdue, restatement, request, decision, rulebook, file_refused or calendar.';
COMMENT ON COLUMN reporting.attention.since IS 'When it began to need a person.';
COMMENT ON COLUMN reporting.attention.message IS 'What is wrong.';
COMMENT ON COLUMN reporting.attention.severity IS 'critical if something published is wrong, late or stopped; warning if it soon will be; else notice.';
COMMENT ON COLUMN reporting.attention.remedy IS 'What to do.';
COMMENT ON COLUMN reporting.attention.subject IS 'The review, day, request, decision, file or exchange that it is about.';
COMMENT ON COLUMN reporting.attention.age IS 'How long it has waited.';
COMMENT ON COLUMN reporting.attention.urgency IS 'The severity as a number to sort by: 1 is critical.';
