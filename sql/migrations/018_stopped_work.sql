-- Every reason for which a close or a review's stage has stopped needs attention. A late close names its cause.

ALTER VIEW reporting.attention SET SCHEMA core;
ALTER VIEW core.attention RENAME TO open_items;

CREATE VIEW reporting.attention AS
WITH items AS MATERIALIZED (
    SELECT * FROM core.open_items AS o
    WHERE NOT (kind = 'stage_stopped' AND EXISTS (
        SELECT FROM core.reviews WHERE (index_code, review, skipped) = (o.index_code, o.subject, true)))
)
SELECT i.index_code, i.kind, i.since, concat_ws(' ', i.message, cause.message) AS message, i.severity,
       coalesce(cause.remedy, i.remedy) AS remedy, i.subject, i.age, i.urgency
FROM items AS i LEFT JOIN items AS cause ON (i.kind, cause.kind, cause.index_code) = ('close_late', 'close_stopped', i.index_code)
WHERE i.kind <> 'close_stopped' OR i.index_code NOT IN (SELECT index_code FROM items WHERE kind = 'close_late');

COMMENT ON VIEW reporting.attention IS 'All that waits for a person. An item goes when its cause does.';
COMMENT ON COLUMN reporting.attention.index_code IS 'The index''s code; null for what belongs to none, such as a file.';
COMMENT ON COLUMN reporting.attention.kind IS 'close_refused, close_stopped, close_late, gate_failed, stage_stopped, approval, review_rejected, review_overdue, restatement, request, decision, rulebook, file_refused, calendar, parallel_run, publishing, published_file, delivery, source or sources_disagree.';
COMMENT ON COLUMN reporting.attention.since IS 'When it began to need a person.';
COMMENT ON COLUMN reporting.attention.message IS 'What is wrong.';
COMMENT ON COLUMN reporting.attention.severity IS 'critical if something published is wrong, late or stopped; warning if it soon will be; else notice.';
COMMENT ON COLUMN reporting.attention.remedy IS 'What to do.';
COMMENT ON COLUMN reporting.attention.subject IS 'The review, day, request, decision, file, client, source or exchange that it is about.';
COMMENT ON COLUMN reporting.attention.age IS 'How long it has waited.';
COMMENT ON COLUMN reporting.attention.urgency IS 'The severity as a number to sort by: 1 is critical.';
