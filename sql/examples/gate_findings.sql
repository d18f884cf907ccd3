-- Which rows have the gates warned of, had waived or refused?
SELECT index_code, stage, check_name, outcome, offender ->> 'row' AS row, offender ->> 'observed' AS observed
FROM reporting.quality_results, jsonb_array_elements(offenders) AS offender
ORDER BY checked_at DESC;
