-- Indexes that read other indexes, derived series, and supplied baskets.

ALTER TABLE core.indexes ADD COLUMN reads text[] NOT NULL DEFAULT '{}';
-- The levels and exits that a run of closes took from them.
ALTER TABLE core.calculations ADD COLUMN borrowed jsonb NOT NULL DEFAULT '[]';

-- A derived series has its own name, and no divisor or market value.
ALTER TABLE core.levels
    DROP CONSTRAINT levels_series_check,
    ALTER COLUMN divisor DROP NOT NULL,
    ALTER COLUMN market_value DROP NOT NULL,
    ADD CHECK (series NOT IN ('price', 'gross', 'net') OR (divisor IS NOT NULL AND market_value IS NOT NULL));

CREATE TABLE input.interest_rates (
    date    date NOT NULL,
    rate_id text COLLATE "C" NOT NULL CHECK (rate_id <> ''),
    rate    double precision NOT NULL CHECK (abs(rate) <= 1),
    load_id integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (date, rate_id)
);
CREATE TABLE input.fx_forwards (
    date         date NOT NULL,
    currency     text COLLATE "C" NOT NULL,
    usd_per_unit double precision NOT NULL CHECK (usd_per_unit > 0 AND usd_per_unit < 'Infinity'),
    load_id      integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (date, currency)
);
CREATE TABLE input.baskets (
    effective_date date NOT NULL,
    "index"        text COLLATE "C" NOT NULL,
    security_id    text COLLATE "C" NOT NULL REFERENCES input.security_ids,
    index_shares   double precision CHECK (index_shares > 0 AND index_shares < 'Infinity'),
    weight         double precision CHECK (weight > 0 AND weight <= 1),
    cap_factor     double precision CHECK (cap_factor > 0 AND cap_factor < 'Infinity'),
    load_id        integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY ("index", effective_date, security_id)
);
CREATE INDEX ON input.baskets (effective_date);

CREATE TABLE input.interest_rates_history (
    LIKE input.interest_rates,
    superseded_by integer NOT NULL REFERENCES input.loads CHECK (superseded_by > load_id)
);
CREATE INDEX ON input.interest_rates_history (superseded_by);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON input.interest_rates_history
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();

CREATE TABLE input.fx_forwards_history (
    LIKE input.fx_forwards,
    superseded_by integer NOT NULL REFERENCES input.loads CHECK (superseded_by > load_id)
);
CREATE INDEX ON input.fx_forwards_history (superseded_by);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON input.fx_forwards_history
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();

CREATE TABLE input.baskets_history (
    LIKE input.baskets,
    superseded_by integer NOT NULL REFERENCES input.loads CHECK (superseded_by > load_id)
);
CREATE INDEX ON input.baskets_history (superseded_by);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON input.baskets_history
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();

DO $$
DECLARE view text;
BEGIN
    FOR view IN SELECT table_name FROM information_schema.columns WHERE table_schema = 'reporting' AND column_name = 'series' LOOP
        EXECUTE format('COMMENT ON COLUMN reporting.%I.series IS %L', view,
                       'price, gross, net, or the name of a derived series, which has no divisor.');
    END LOOP;
END $$;
