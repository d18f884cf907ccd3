-- Waiting tasks ask every few seconds for each index's latest entry.
CREATE INDEX ON core.audit_log (index_code, audit_id);
