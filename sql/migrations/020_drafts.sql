-- Rulebooks that are tried from the pages. The API server writes a row, and a worker adds the result.
CREATE TABLE core.drafts (
    draft_id   integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    index_code text NOT NULL,
    written    text NOT NULL,
    source     text NOT NULL,  -- with `extends` merged in: the rules that are back-tested
    written_by text NOT NULL,
    written_at timestamptz NOT NULL DEFAULT now(),
    tried_at   timestamptz,
    load_id    integer,        -- the last load that the back-test saw
    notes      jsonb NOT NULL DEFAULT '[]',
    findings   jsonb NOT NULL DEFAULT '[]',
    factsheet  text,           -- null if a finding stops the back-test
    kept_at    timestamptz
);
