-- Which three members moved each index most over its last 30 days?
SELECT index_code, security_id, points
FROM (SELECT index_code, security_id, sum(points) AS points,
             rank() OVER (PARTITION BY index_code ORDER BY abs(sum(points)) DESC) AS place
      FROM reporting.contributions JOIN reporting.indexes USING (index_code)
      WHERE date > last_close - 30 GROUP BY 1, 2) AS ranked
WHERE place <= 3
ORDER BY index_code, place;
