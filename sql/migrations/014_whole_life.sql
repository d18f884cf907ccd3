-- An index's whole life: its takeover from a calculation agent, its own deadline, declined corrections and its end.

ALTER TABLE core.indexes
    ADD parallel  boolean NOT NULL DEFAULT false,  -- it runs beside its calculation agent, and is not yet sent to clients
    ADD ceased_on date,                            -- its last close
    ADD declined  jsonb NOT NULL DEFAULT '{}';     -- see lifecycle/corrections/impact.py

-- The calculation agent's figures. Levels before the launch are the index's imported history, and later figures are
-- those that a parallel run is reconciled with.
CREATE TABLE core.agent_levels (
    index_code text NOT NULL REFERENCES core.indexes,
    date       date NOT NULL,
    series     text NOT NULL,
    level      double precision NOT NULL CHECK (level > 0 AND level < 'Infinity'),
    PRIMARY KEY (index_code, date, series)
);
CREATE TABLE core.agent_holdings (
    index_code text NOT NULL REFERENCES core.indexes,
    date       date NOT NULL,
    label      text NOT NULL,
    weight     double precision,
    index_shares double precision
);
CREATE INDEX ON core.agent_holdings (index_code, date);

CREATE VIEW core.imported_levels AS
SELECT a.* FROM core.agent_levels AS a
JOIN core.calculations AS launch ON launch.index_code = a.index_code AND is_current AND base_value > 0
WHERE date < first_date;

CREATE OR REPLACE VIEW reporting.levels AS
SELECT index_code, date, series, level, divisor, market_value, dividend_points,
       level / nullif(lag(level) OVER (PARTITION BY index_code, series ORDER BY date), 0) - 1 AS daily_return,
       back_test, restated, imported
FROM (SELECT index_code, date, series, level, divisor, market_value, dividend_points, back_test,
             restatement_id IS NOT NULL AS restated, false AS imported
      FROM core.levels JOIN core.calculations USING (calculation_id) WHERE is_current
      UNION ALL
      SELECT index_code, date, series, level, NULL, NULL, NULL, false, false, true FROM core.imported_levels) AS every;
COMMENT ON COLUMN reporting.levels.imported IS 'It is the previous calculation agent''s level, from before the index was adopted.';

CREATE OR REPLACE VIEW reporting.indexes AS
SELECT i.index_code, i.name, i.currency, min(c.first_date) AS launched_on, max(c.last_date) AS last_close, i.live_since,
       i.parallel, i.ceased_on
FROM core.indexes AS i LEFT JOIN core.calculations AS c ON c.index_code = i.index_code AND c.is_current
GROUP BY i.index_code;
COMMENT ON COLUMN reporting.indexes.parallel IS 'It is in a parallel run beside its calculation agent.';
COMMENT ON COLUMN reporting.indexes.ceased_on IS 'The last close of an index that has ended or is to end.';

-- The comparison of old and new rules that goes with the notice of a change. The latest for a date counts.
CREATE TABLE core.impact_studies (
    study_id       integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    index_code     text NOT NULL REFERENCES core.indexes,
    effective_from date NOT NULL,
    document       text NOT NULL
);

CREATE TABLE input.load_files (
    load_id  integer NOT NULL REFERENCES input.loads,
    file     text NOT NULL,
    sha256   text NOT NULL,
    datasets text[] NOT NULL,
    PRIMARY KEY (load_id, file)
);

-- How long after midnight UTC the index's next close is late. Time zones are worked out in Python, since a Postgres
-- may lack their rules.
ALTER TABLE core.outlooks ADD late_after interval;

CREATE FUNCTION core.late_from(day date, late_after interval) RETURNS timestamptz LANGUAGE sql IMMUTABLE
    AS $$ SELECT (day + coalesce(late_after, interval '27 hours 15 minutes')) AT TIME ZONE 'UTC' $$;

CREATE OR REPLACE VIEW reporting.attention AS
WITH spans AS (
    SELECT i.*, (SELECT late_after FROM core.outlooks WHERE index_code = i.index_code) AS deadline,
           (SELECT max(last_date) FROM core.calculations WHERE is_current AND index_code = i.index_code) AS last_close,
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
    SELECT v.*, i.deadline, i.last_close >= v.implementation_date AS holds_closes, latest.moved_at, EXISTS (
        SELECT FROM core.current_stages AS s JOIN core.weights USING (stage_id) JOIN input.prices_history AS old USING (security_id)
        WHERE (s.index_code, s.review) = (r.index_code, r.review) AND old.superseded_by > s.known_at AND old.date = priced_on
    ) AS is_stale
    FROM core.reviews AS r JOIN spans AS i USING (index_code),
    LATERAL (SELECT * FROM reporting.reviews WHERE (index_code, review) = (r.index_code, r.review) OFFSET 0) AS v,
    LATERAL (SELECT max(greatest(created_at, decided_at)) AS moved_at FROM core.current_stages LEFT JOIN core.approvals USING (stage_id)
             WHERE (index_code, review) = (r.index_code, r.review)) AS latest
    WHERE NOT r.skipped AND r.review >= coalesce(i.opening, '') AND v.implementation_date < coalesce(i.ceased_on, 'infinity')
      AND NOT EXISTS (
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
                       THEN ' Its pro-forma rests on a price that has been corrected since.' ELSE '' END
               || CASE WHEN holds_closes THEN ' Closes have stopped for it.' ELSE '' END,
           -- A pro-forma that was made after its deadline has not been left waiting.
           CASE WHEN holds_closes OR (core.late_from(s.due, u.deadline) <= now()
                                      AND (s.kind = 'review_overdue' OR s.since < core.late_from(s.due, u.deadline)))
                THEN 'critical' ELSE 'warning' END,
           format(s.remedy, u.index_code || ' ' || review), review
    FROM unfinished AS u, LATERAL (VALUES
        ('awaiting approval', 'approval', moved_at, announcement_date,
         format('awaiting approval, for its announcement on %s', announcement_date),
         'Look at it, then `indexctl approve %s` or reject it.'),
        ('rejected', 'review_rejected', moved_at, announcement_date, 'rejected',
         'Mend the inputs or record decisions, then rerun it with `indexctl review %s`.'),
        ('in progress', 'review_overdue', core.late_from(weighting_date, u.deadline), announcement_date,
         format('no pro-forma yet, though it was to be weighted on %s', weighting_date), 'Carry it on with `indexctl review %s`.'),
        ('approved', 'review_overdue', CASE WHEN is_stale THEN least(moved_at, core.late_from(announcement_date, u.deadline))
                                            ELSE core.late_from(announcement_date, u.deadline) END, announcement_date,
         format('approved, but its announcement of %s has not gone out', announcement_date),
         'Carry it on with `indexctl review %s`.'),
        ('announced', 'review_overdue', core.late_from(implementation_date, u.deadline), implementation_date,
         format('announced, but it was to be implemented on %s', implementation_date), 'Carry it on with `indexctl review %s`.')
    ) AS s (state, kind, since, due, message, remedy)
    WHERE s.state = u.status AND s.since <= clock_timestamp()
  UNION ALL
    SELECT index_code, 'review_overdue', core.late_from(cut_off, i.deadline), format('Review %s is due and has not started.', review),
           CASE WHEN live_since IS NULL THEN 'notice' WHEN core.late_from(announcement_date, i.deadline) <= now() THEN 'critical'
                ELSE 'warning' END,
           format('Start it with `indexctl review %s %s`.', index_code, review), review
    FROM core.outlooks AS o JOIN spans AS i USING (index_code)
    WHERE i.last_close IS NOT NULL AND core.late_from(cut_off, i.deadline) <= now()
      AND NOT EXISTS (SELECT FROM core.current_stages WHERE (index_code, review) = (o.index_code, o.review))
      AND NOT EXISTS (SELECT FROM core.reviews WHERE (index_code, review, skipped) = (o.index_code, o.review, true))
  UNION ALL
    SELECT index_code, 'close_late', core.late_from(awaited, i.deadline),
           format('The close of %s is late. The last is that of %s.', awaited, i.last_close), 'critical',
           format('Load the day''s data. `indexctl day %s`, or the daily DAG''s log, says what it waits for.', index_code),
           awaited::text
    FROM spans AS i LEFT JOIN core.outlooks AS o USING (index_code, last_close),
    LATERAL (SELECT coalesce(o.next_close,
        i.last_close + CASE extract(isodow FROM i.last_close) WHEN 5 THEN 3 WHEN 6 THEN 2 ELSE 1 END)) AS next (awaited)
    WHERE live_since IS NOT NULL AND core.late_from(awaited, i.deadline) <= now()
      AND index_code NOT IN (SELECT index_code FROM blocked WHERE review IS NULL
                             UNION SELECT index_code FROM unfinished WHERE holds_closes AND status <> 'not started')
  UNION ALL
    SELECT index_code, 'restatement', restatement_due_since,
           format('Corrections change the closes from %s: restate the levels.', restatement_due), 'critical',
           format('Preview it with `indexctl restate %s`, then publish or decline it.', index_code), ''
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
FROM items
WHERE kind = 'request' OR NOT EXISTS (SELECT FROM spans AS i WHERE i.index_code = items.index_code AND last_close >= ceased_on);

DROP FUNCTION core.late_from(date);
