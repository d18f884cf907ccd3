-- Data that is fetched from sources, and the values of a second source that only checks the first.

ALTER TABLE input.loads ADD source text;  -- its name in sources.yaml
ALTER TABLE input.load_files ADD copy text;  -- where a fetched file is kept
CREATE INDEX ON input.load_files (sha256);

-- The latest state of each file or query of a source.
CREATE TABLE input.fetched (
    source    text NOT NULL,
    origin    text NOT NULL,
    state     text NOT NULL CHECK (state IN ('loaded', 'refused', 'missing', 'dismissed')),
    day       date,
    sha256    text,
    stamp     text,     -- its size and time on the server, which save fetching it again
    through   date,     -- the last day of its prices
    ends_line boolean,  -- it is text that ends with a line break
    PRIMARY KEY (source, origin)
);

CREATE TABLE input.source_visits (source text PRIMARY KEY, succeeded_at timestamptz NOT NULL);

CREATE TABLE input.second_values (
    date         date NOT NULL,
    dataset      text NOT NULL,
    subject      text COLLATE "C" NOT NULL,  -- a security or a currency
    source       text NOT NULL,
    value        double precision NOT NULL,
    tolerance_bp double precision NOT NULL,
    load_id      integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (date, dataset, subject, source)
);

CREATE VIEW reporting.loads AS
SELECT load_id, loaded_at, loaded_by, source, coalesce(f.file, named) AS file, sha256, reason, copy
FROM input.loads AS l LEFT JOIN input.load_files AS f USING (load_id)
LEFT JOIN LATERAL unnest(l.sources) AS named ON f.file IS NULL;
COMMENT ON VIEW reporting.loads IS 'A row for each file or query that changed the inputs.';
COMMENT ON COLUMN reporting.loads.load_id IS 'The load''s number. Later loads have higher numbers.';
COMMENT ON COLUMN reporting.loads.loaded_at IS 'When it was loaded.';
COMMENT ON COLUMN reporting.loads.loaded_by IS 'Who loaded it.';
COMMENT ON COLUMN reporting.loads.source IS 'Its source in sources.yaml; null if it was not fetched.';
COMMENT ON COLUMN reporting.loads.file IS 'The file''s path or address, without any secret.';
COMMENT ON COLUMN reporting.loads.sha256 IS 'The SHA-256 hash of the file, or of a query''s result as CSV.';
COMMENT ON COLUMN reporting.loads.reason IS 'The reason that was given.';
COMMENT ON COLUMN reporting.loads.copy IS 'Where a copy of a fetched file is kept.';

COMMENT ON COLUMN reporting.attention.kind IS 'close_refused, close_late, gate_failed, approval, review_rejected, review_overdue, restatement, request, decision, rulebook, file_refused, calendar, parallel_run, publishing, published_file, delivery, source or sources_disagree.';
