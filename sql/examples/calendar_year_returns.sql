-- What did each series return in each calendar year?
SELECT index_code, series, extract(year FROM date) AS year, exp(sum(ln(1 + daily_return))) - 1 AS total_return
FROM reporting.levels
WHERE daily_return IS NOT NULL
GROUP BY 1, 2, 3
ORDER BY 1, 2, 3;
