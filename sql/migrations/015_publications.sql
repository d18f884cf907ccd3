-- The record of every published file, and of its delivery to each client.

CREATE TABLE core.publications (
    publication_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    index_code     text NOT NULL REFERENCES core.indexes,
    path           text COLLATE "C" NOT NULL,
    version        integer NOT NULL,
    sha256         text,  -- null where this version withdraws the file
    bytes          integer NOT NULL,
    published_at   timestamptz NOT NULL DEFAULT clock_timestamp(),
    replaced_by    bigint,
    content        bytea,  -- compressed with zlib; null where the next version only adds to it
    UNIQUE (index_code, path, version)
);
ALTER TABLE core.publications ALTER content SET STORAGE EXTERNAL;
CREATE INDEX ON core.publications (index_code, publication_id);
CREATE INDEX ON core.publications (index_code, replaced_by);

-- How far each index's results have been turned into files, and where they were last written.
CREATE TABLE core.published_through (
    index_code text PRIMARY KEY REFERENCES core.indexes,
    watermark  jsonb NOT NULL,
    folder     text NOT NULL
);

CREATE TABLE core.deliveries (
    client         text NOT NULL,
    destination    text NOT NULL,
    publication_id bigint NOT NULL REFERENCES core.publications,
    delivered_at   timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (client, destination, publication_id)
);
CREATE INDEX ON core.deliveries (publication_id);

CREATE TABLE core.delivery_failures (
    client    text NOT NULL,
    indexes   text[] NOT NULL,
    failed_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    problem   text NOT NULL
);

CREATE VIEW reporting.publications AS
SELECT index_code, path, version, sha256, bytes, published_at, replaced_by IS NULL AS is_current, sha256 IS NULL AS withdrawn
FROM core.publications;
COMMENT ON VIEW reporting.publications IS 'Every version of every published file.';
COMMENT ON COLUMN reporting.publications.index_code IS 'The index''s code.';
COMMENT ON COLUMN reporting.publications.path IS 'The file, from the index''s published folder.';
COMMENT ON COLUMN reporting.publications.version IS 'It starts at 1, and rises only when the file''s contents change.';
COMMENT ON COLUMN reporting.publications.sha256 IS 'The SHA-256 hash of its contents.';
COMMENT ON COLUMN reporting.publications.bytes IS 'Its size.';
COMMENT ON COLUMN reporting.publications.published_at IS 'When this version was published.';
COMMENT ON COLUMN reporting.publications.is_current IS 'No later version has replaced it.';
COMMENT ON COLUMN reporting.publications.withdrawn IS 'This version takes the file away, as when a restatement withdraws a day.';

CREATE VIEW reporting.deliveries AS
SELECT client, destination, index_code, path, version, sha256, published_at, delivered_at
FROM core.deliveries JOIN core.publications USING (publication_id);
COMMENT ON VIEW reporting.deliveries IS 'Each version of a file that has reached a client.';
COMMENT ON COLUMN reporting.deliveries.client IS 'Its name in clients.yaml.';
COMMENT ON COLUMN reporting.deliveries.destination IS 'The folder, server or mail address, without any secret.';
COMMENT ON COLUMN reporting.deliveries.index_code IS 'The index''s code.';
COMMENT ON COLUMN reporting.deliveries.path IS 'The file, from the index''s published folder.';
COMMENT ON COLUMN reporting.deliveries.version IS 'The version that was sent.';
COMMENT ON COLUMN reporting.deliveries.sha256 IS 'The SHA-256 hash of what was sent; null for a withdrawal.';
COMMENT ON COLUMN reporting.deliveries.published_at IS 'When that version was published.';
COMMENT ON COLUMN reporting.deliveries.delivered_at IS 'When the folder or the server had accepted it.';

COMMENT ON COLUMN reporting.attention.kind IS 'close_refused, close_late, gate_failed, approval, review_rejected, review_overdue, restatement, request, decision, rulebook, file_refused, calendar, parallel_run, publishing, published_file or delivery.';
