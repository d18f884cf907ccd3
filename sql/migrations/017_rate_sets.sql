-- Named sets of exchange rates and withholding rates. The name is part of the key, so the default set's is ''.

ALTER TABLE input.fx ADD COLUMN fixing text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE input.fx_history ADD COLUMN fixing text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE input.fx DROP CONSTRAINT fx_pkey, ADD PRIMARY KEY (date, currency, fixing);

ALTER TABLE input.withholding_tax ADD COLUMN "table" text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE input.withholding_tax_history ADD COLUMN "table" text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE input.withholding_tax DROP CONSTRAINT withholding_tax_pkey, ADD PRIMARY KEY (country, as_of, "table");

-- Every close asks for the changes of identifier.
CREATE INDEX ON input.corporate_actions (load_id) WHERE action = 'id_change';

-- A waiver of a rate's move is bound to that day's move in every fixing. With only the default, its value is as before.
CREATE OR REPLACE FUNCTION core.waived_value(check_name text, row_name text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    subject text := substring(row_name FROM '^(.*)@');
    day     date;
BEGIN
    BEGIN
        day := substring(row_name FROM '@(\d{4}-\d\d-\d\d)$');
    EXCEPTION WHEN data_exception THEN
    END;
    IF day IS NULL THEN
        RETURN '';
    ELSIF check_name = 'fx_jump' THEN
        RETURN concat((SELECT string_agg(fixing || round(CAST(usd_per_unit / (
            SELECT usd_per_unit FROM input.fx WHERE (currency, fixing) = (f.currency, f.fixing) AND date < day
            ORDER BY date DESC LIMIT 1
        ) AS numeric), 2), ' ' ORDER BY fixing) FROM input.fx AS f WHERE date = day
            AND currency = CASE subject WHEN 'ZAc' THEN 'ZAR' WHEN 'ILA' THEN 'ILS' ELSE upper(subject) END));
    ELSIF check_name IN ('price_jump', 'split_like', 'large_move') THEN
        RETURN concat((SELECT round(CAST(close / (
            SELECT close FROM input.prices WHERE security_id = subject AND date BETWEEN day - 400 AND day - 1
            ORDER BY date DESC LIMIT 1
        ) AS numeric), 2) FROM input.prices WHERE date = day AND security_id = subject), (
            SELECT string_agg(concat_ws(' ', ',', action, amount, new_shares, old_shares, price), ''
                              ORDER BY action, other_security_id, tranche)
            FROM input.corporate_actions WHERE ex_date = day AND security_id = subject
              AND (action <> 'cash_dividend' OR amount > 0.1 * (
                  SELECT close FROM input.prices WHERE date = day AND security_id = subject))));
    END IF;
    RETURN concat((SELECT close FROM input.prices WHERE date = day AND security_id = subject));
END $$;
