-- Credits everyone who agreed to a decision under two-person control.

-- The last agreement loads the decision, so its request is the first for that row to be applied once the load began.
CREATE OR REPLACE VIEW reporting.decisions AS
SELECT d."index" AS index_code, d.effective_date, d.security_id, d.decision,
       coalesce(f.status || ': ' || f.detail, CASE WHEN i.index_code IS NULL
           THEN 'pending: no index with this code has run.' ELSE 'pending: the index has not run since.' END) AS fate,
       coalesce(f.status, 'pending') AS status, d.price, d.weight, d.reason, l.loaded_by AS recorded_by,
       l.loaded_at AS recorded_at, coalesce(asked.requested_by, l.loaded_by) AS requested_by,
       coalesce(array_to_string(asked.confirmed_by, ', '), l.loaded_by) AS agreed_by
FROM input.decisions AS d JOIN input.loads AS l USING (load_id)
LEFT JOIN core.indexes AS i ON i.index_code = d."index"
LEFT JOIN core.decision_fates AS f ON f.known_at >= d.load_id
    AND (f.index_code, f.effective_date, f.security_id, f.decision) = (d."index", d.effective_date, d.security_id, d.decision)
LEFT JOIN LATERAL (
    SELECT r.requested_by, r.confirmed_by FROM reporting.requests AS r JOIN core.requests AS exactly USING (request_id)
    WHERE r.index_code = d."index" AND r.kind = 'decide' AND r.status = 'applied'
      AND r.ended_by = l.loaded_by AND r.ended_at >= l.loaded_at
      AND exactly.terms -> 'rows' @> jsonb_build_array(jsonb_build_object(
          'effective_date', d.effective_date, 'security_id', d.security_id, 'decision', d.decision))
    ORDER BY r.ended_at LIMIT 1) AS asked ON true;

COMMENT ON COLUMN reporting.decisions.requested_by IS 'Who asked for it.';
COMMENT ON COLUMN reporting.decisions.agreed_by IS 'Everyone who agreed to it, in order. Without two-person control, whoever loaded it.';
