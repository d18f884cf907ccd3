-- Two-person control, what each check expected when it ran, and loads that a crash cut short.

ALTER TABLE core.checks ADD expectation jsonb;

-- A change that one person may not make alone. `terms` say exactly what is to be done.
CREATE TABLE core.requests (
    request_id   integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    index_code   text NOT NULL REFERENCES core.indexes,
    kind         text NOT NULL,
    terms        jsonb NOT NULL,
    summary      text NOT NULL,
    reason       text,
    required     integer NOT NULL,
    requested_by text NOT NULL,
    requested_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX ON core.requests (index_code);

CREATE TABLE core.confirmations (
    request_id   integer NOT NULL REFERENCES core.requests,
    confirmed_by text NOT NULL,
    confirmed_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (request_id, confirmed_by)
);

CREATE TABLE core.request_outcomes (
    request_id integer PRIMARY KEY REFERENCES core.requests,
    outcome    text NOT NULL CHECK (outcome IN ('applied', 'declined', 'lapsed')),
    ended_by   text NOT NULL,
    ended_at   timestamptz NOT NULL DEFAULT clock_timestamp()
);

-- A team's own blocking checks that have guarded an index under two-person control. Each runs until its removal is
-- confirmed, whatever becomes of its file.
CREATE TABLE core.binding_checks (
    index_code  text NOT NULL REFERENCES core.indexes,
    stage       text NOT NULL,
    check_name  text NOT NULL,
    file        text NOT NULL,
    expectation jsonb NOT NULL,
    PRIMARY KEY (index_code, stage, check_name)
);

DO $$
DECLARE
    kept text;
BEGIN
    FOREACH kept IN ARRAY ARRAY['requests', 'confirmations', 'request_outcomes'] LOOP
        EXECUTE format('CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON core.%I
                        FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change()', kept);
    END LOOP;
END $$;

CREATE VIEW reporting.requests AS
SELECT request_id, index_code, kind, summary, reason, requested_by, requested_at, required,
       ARRAY(SELECT confirmed_by FROM core.confirmations AS c WHERE c.request_id = r.request_id
             ORDER BY confirmed_at) AS confirmed_by,
       coalesce(outcome, 'pending') AS status, ended_by, ended_at
FROM core.requests AS r LEFT JOIN core.request_outcomes USING (request_id);

COMMENT ON VIEW reporting.requests IS 'Each change that needed more than one person, and what became of it.';
COMMENT ON COLUMN reporting.requests.request_id IS 'The number by which it is confirmed or declined.';
COMMENT ON COLUMN reporting.requests.index_code IS 'The index''s code.';
COMMENT ON COLUMN reporting.requests.kind IS 'decide, basket, retract, restate, skip, postpone, waive, rulebook or checks.';
COMMENT ON COLUMN reporting.requests.summary IS 'What would be done, in words.';
COMMENT ON COLUMN reporting.requests.reason IS 'The reason given by whoever asked.';
COMMENT ON COLUMN reporting.requests.requested_by IS 'Who asked; automatic for an edited file, whose author is unknown.';
COMMENT ON COLUMN reporting.requests.requested_at IS 'When it was first asked for.';
COMMENT ON COLUMN reporting.requests.required IS 'How many different people it needed when it was asked for.';
COMMENT ON COLUMN reporting.requests.confirmed_by IS 'Those who have agreed, including whoever asked if they may approve.';
COMMENT ON COLUMN reporting.requests.status IS 'pending, applied, declined, or lapsed when something took its place.';
COMMENT ON COLUMN reporting.requests.ended_by IS 'Whose act applied or ended it.';
COMMENT ON COLUMN reporting.requests.ended_at IS 'When it was applied or ended.';

-- Loads whose effect on published levels has yet to be looked at. That follows the commit, so a crash can come between.
CREATE TABLE input.unexamined_loads (load_id integer PRIMARY KEY REFERENCES input.loads);
