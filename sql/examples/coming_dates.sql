-- What falls due in the next 120 days?
SELECT date, index_code, review, event
FROM reporting.calendar
WHERE date < current_date + 120
ORDER BY date, index_code;
