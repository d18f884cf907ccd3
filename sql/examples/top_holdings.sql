-- What are each index's five largest holdings now?
SELECT i.index_code, top.*
FROM reporting.indexes AS i,
LATERAL (SELECT security_id, name, weight FROM reporting.constituents
         WHERE index_code = i.index_code AND date = i.last_close ORDER BY weight DESC LIMIT 5) AS top;
