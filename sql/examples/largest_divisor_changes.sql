-- Which events between reviews moved a divisor most?
SELECT index_code, date, cause, security_id, divisor_after / divisor_before - 1 AS change, detail
FROM reporting.divisor_changes
WHERE series = 'price' AND security_id IS NOT NULL
ORDER BY abs(divisor_after / divisor_before - 1) DESC
LIMIT 20;
