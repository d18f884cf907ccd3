-- How has each country's weight changed since the launch?
SELECT index_code, country,
       coalesce(sum(weight) FILTER (WHERE date = launched_on), 0) AS at_launch,
       coalesce(sum(weight) FILTER (WHERE date = last_close), 0) AS now
FROM reporting.country_exposure JOIN reporting.indexes USING (index_code)
WHERE date IN (launched_on, last_close)
GROUP BY 1, 2
ORDER BY 1, 4 DESC;
