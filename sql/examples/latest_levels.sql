-- Where did each index close, and by how much did it move?
SELECT DISTINCT ON (index_code, series) index_code, series, date, level, daily_return
FROM reporting.levels
ORDER BY index_code, series, date DESC;
