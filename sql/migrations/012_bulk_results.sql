-- Checking these keys row by row took two thirds of the time of storing a back-test. Each row is written in the
-- transaction that makes its parent, and that parent's gate still keeps it from being deleted.
ALTER TABLE core.holdings DROP CONSTRAINT holdings_calculation_id_fkey;
ALTER TABLE core.choices DROP CONSTRAINT choices_stage_id_fkey;
