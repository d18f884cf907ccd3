-- Who approved or rejected each basket, and what did they say?
SELECT index_code, review, occurred_at, actor, action, details ->> 'basket' AS basket, reason
FROM reporting.audit_log
WHERE action IN ('approve', 'reject')
ORDER BY audit_id DESC;
