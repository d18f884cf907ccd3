-- Dated rules, the fate of each decision, and corrections that wait for a restatement.

-- The same text may give other results under a later revision of the code's rules.
ALTER TABLE core.rulebooks ADD revision integer NOT NULL DEFAULT 1;

-- What a review keeps from before an edit of its index's rulebook.
ALTER TABLE core.reviews ADD keeps_dates boolean NOT NULL DEFAULT false, ADD rulebook_id integer REFERENCES core.rulebooks;

ALTER TABLE core.calculations
    ADD screens_rulebook_id integer REFERENCES core.rulebooks,  -- of the review in force
    ADD redirects json NOT NULL DEFAULT '[]';                   -- how it took decisions that a review had a claim on
CREATE INDEX ON core.calculations (index_code, last_date) WHERE NOT discarded;

ALTER TABLE core.indexes ADD restatement_due date, ADD restatement_due_since timestamptz;

-- An index is live from its first close that was no back-test.
UPDATE core.indexes AS i SET live_since = least(live_since, (
    SELECT min(created_at) FROM core.calculations WHERE index_code = i.index_code AND NOT back_test AND NOT discarded));

UPDATE core.reviews AS r SET rulebook_id = s.rulebook_id
FROM core.current_stages AS s JOIN core.indexes AS i USING (index_code)
WHERE (s.index_code, s.review, s.stage) = (r.index_code, r.review, 'snapshot') AND (i.live_since IS NOT NULL OR EXISTS (
    SELECT FROM core.current_stages WHERE (index_code, review, stage, passed) = (r.index_code, r.review, 'announce', true)));

CREATE TRIGGER live_for_good BEFORE UPDATE OF live_since ON core.indexes FOR EACH ROW
    WHEN (OLD.live_since IS NOT NULL AND NEW.live_since IS DISTINCT FROM OLD.live_since) EXECUTE FUNCTION core.refuse_change();
CREATE TRIGGER labelled_for_good BEFORE UPDATE OF back_test ON core.calculations
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();

CREATE TABLE core.decision_fates (
    index_code     text NOT NULL REFERENCES core.indexes,
    effective_date date NOT NULL,
    security_id    text COLLATE "C" NOT NULL,
    decision       text NOT NULL,
    status         text NOT NULL CHECK (status IN ('applied', 'pending', 'void')),
    detail         text NOT NULL,
    known_at       integer NOT NULL,  -- a decision corrected by a later load has no fate yet
    PRIMARY KEY (index_code, effective_date, security_id, decision)
);

CREATE VIEW reporting.decisions AS
SELECT d."index" AS index_code, d.effective_date, d.security_id, d.decision,
       coalesce(f.status || ': ' || f.detail, CASE WHEN i.index_code IS NULL
           THEN 'pending: no index with this code has run.' ELSE 'pending: the index has not run since.' END) AS fate,
       coalesce(f.status, 'pending') AS status, d.price, d.weight, d.reason, l.loaded_by AS recorded_by,
       l.loaded_at AS recorded_at
FROM input.decisions AS d JOIN input.loads AS l USING (load_id)
LEFT JOIN core.indexes AS i ON i.index_code = d."index"
LEFT JOIN core.decision_fates AS f ON f.known_at >= d.load_id
    AND (f.index_code, f.effective_date, f.security_id, f.decision) = (d."index", d.effective_date, d.security_id, d.decision);

-- Also the levels that a restatement withdrew or added.
CREATE OR REPLACE VIEW reporting.restated_levels AS
SELECT r.index_code, r.restatement_id, r.restated_at, r.restated_by, r.reason, date, series,
       published, restated, (restated / nullif(published, 0) - 1) * 10000 AS difference_bp
FROM core.restatements AS r, LATERAL (
    SELECT date, series, max(level) FILTER (WHERE c.superseded_by = r.restatement_id) AS published,
           max(level) FILTER (WHERE c.restatement_id = r.restatement_id) AS restated
    FROM core.calculations AS c JOIN core.levels USING (calculation_id)
    WHERE c.index_code = r.index_code AND r.restatement_id IN (c.superseded_by, c.restatement_id) AND NOT c.discarded
    GROUP BY date, series) AS levels
WHERE coalesce(abs(restated - published) > 1e-12 * published, true);

COMMENT ON VIEW reporting.restated_levels IS 'The levels that each restatement moved, withdrew or added.';
COMMENT ON VIEW reporting.decisions IS 'Each decision, and what became of it.';
COMMENT ON COLUMN reporting.decisions.index_code IS 'The index''s code.';
COMMENT ON COLUMN reporting.decisions.effective_date IS 'The day that the decision is dated on.';
COMMENT ON COLUMN reporting.decisions.security_id IS 'The security''s identifier.';
COMMENT ON COLUMN reporting.decisions.decision IS 'add, delete, exclude, allow or price.';
COMMENT ON COLUMN reporting.decisions.fate IS 'The status, and then when and where, what it waits for, or why not.';
COMMENT ON COLUMN reporting.decisions.status IS 'applied, pending or void.';
COMMENT ON COLUMN reporting.decisions.price IS 'The overriding close, or a deletion''s exit price.';
COMMENT ON COLUMN reporting.decisions.weight IS 'The weight at which an addition comes in between reviews.';
COMMENT ON COLUMN reporting.decisions.reason IS 'Why it was decided.';
COMMENT ON COLUMN reporting.decisions.recorded_by IS 'Who loaded it.';
COMMENT ON COLUMN reporting.decisions.recorded_at IS 'When it was loaded.';
