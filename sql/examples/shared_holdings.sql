-- Which securities are in more than one index, so that one bad price would reach several?
SELECT security_id, c.name, string_agg(index_code, ', ' ORDER BY index_code) AS held_by
FROM reporting.constituents AS c JOIN reporting.indexes AS i USING (index_code)
WHERE date = i.last_close
GROUP BY 1, 2
HAVING count(*) > 1
ORDER BY 1;
