-- At each review, how many names did a cap hold down, and how much weight did that move?
SELECT index_code, review, count(*) AS capped_names, sum(raw_weight - weight) AS weight_moved
FROM reporting.review_weights
WHERE weight >= cap - 1e-12
GROUP BY 1, 2
ORDER BY 1, 2;
