-- Which candidates failed just one rule at each index's latest review?
SELECT index_code, review, security_id, min(description) AS rule, min(value) AS value, min(threshold) AS threshold
FROM reporting.eligibility
WHERE NOT passed
  AND (index_code, review) IN (SELECT index_code, max(review) FROM reporting.reviews
                               WHERE reference_date IS NOT NULL GROUP BY 1)
GROUP BY 1, 2, 3
HAVING count(*) = 1
ORDER BY 1, 3;
