-- Who has been dropped at a review, and why?
SELECT index_code, review, security_id, name, old_weight, reason
FROM reporting.review_changes
WHERE change = 'delete'
ORDER BY review DESC, index_code, security_id;
