-- How much does each index trade in a year?
SELECT DISTINCT ON (index_code) index_code, effective_date, trailing_year
FROM reporting.turnover
ORDER BY index_code, effective_date DESC;
