-- Inputs. Each table holds current rows; its `_history` twin holds the rows that a later load replaced.
-- The inputs as known after load N are the rows with load_id <= N that no load up to N superseded.

CREATE SCHEMA input;

CREATE FUNCTION core.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION '%.% is append-only', TG_TABLE_SCHEMA, TG_TABLE_NAME;
END $$;

CREATE TABLE core.audit_log (
    audit_id    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    occurred_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor       text NOT NULL CHECK (actor <> ''),
    action      text NOT NULL,
    index_code  text,
    review      text,
    reason      text,
    details     jsonb NOT NULL DEFAULT '{}'
);
CREATE INDEX ON core.audit_log (index_code, review);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON core.audit_log
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();
ALTER TABLE core.audit_log ENABLE ALWAYS TRIGGER append_only;

-- Loads run one at a time, so load_id is the order in which facts became known.
CREATE TABLE input.loads (
    load_id   integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    loaded_at timestamptz NOT NULL DEFAULT now(),
    loaded_by text NOT NULL,
    reason    text,
    sources   text[] NOT NULL,
    made_up   boolean NOT NULL DEFAULT false
);

CREATE TABLE input.security_ids (security_id text COLLATE "C" PRIMARY KEY CHECK (security_id <> ''));

CREATE TABLE input.securities (
    security_id   text COLLATE "C" NOT NULL REFERENCES input.security_ids,
    name          text NOT NULL,
    exchange      text NOT NULL,
    currency      text NOT NULL CHECK (length(currency) = 3),
    security_type text NOT NULL,
    country       text CHECK (country ~ '^[A-Z]{2}$'),
    as_of         date NOT NULL DEFAULT '1900-01-01',
    issuer_id     text,
    ticker        text,
    isin          text,
    hq_country    text CHECK (hq_country ~ '^[A-Z]{2}$'),
    segment       text,
    sector        text,
    listed_on     date,
    load_id       integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (security_id, as_of)
);

-- No foreign keys here or on attributes: a check a row would triple the time of a long load,
-- so the loader checks securities once a batch.
CREATE TABLE input.prices (
    date        date NOT NULL,
    security_id text COLLATE "C" NOT NULL,
    close       double precision NOT NULL CHECK (close > 0 AND close < 'Infinity'),
    volume      double precision CHECK (volume >= 0 AND volume < 'Infinity'),
    load_id     integer NOT NULL,
    PRIMARY KEY (date, security_id)
);

CREATE TABLE input.shares (
    as_of       date NOT NULL,
    security_id text COLLATE "C" NOT NULL REFERENCES input.security_ids,
    shares      double precision NOT NULL CHECK (shares > 0 AND shares < 'Infinity'),
    free_float  double precision CHECK (free_float BETWEEN 0 AND 1),
    load_id     integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (security_id, as_of)
);

CREATE TABLE input.fx (
    date         date NOT NULL,
    currency     text NOT NULL CHECK (currency ~ '^[A-Z]{3}$'),
    usd_per_unit double precision NOT NULL CHECK (usd_per_unit > 0 AND usd_per_unit < 'Infinity'),
    load_id      integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (date, currency)
);

CREATE TABLE input.corporate_actions (
    ex_date           date NOT NULL,
    security_id       text COLLATE "C" NOT NULL REFERENCES input.security_ids,
    action            text NOT NULL,
    amount            double precision CHECK (amount >= 0),
    currency          text CHECK (length(currency) = 3),
    new_shares        double precision CHECK (new_shares > 0),
    old_shares        double precision CHECK (old_shares > 0),
    price             double precision CHECK (price >= 0),
    -- Part of the key, so "none" is the empty string.
    other_security_id text COLLATE "C" NOT NULL DEFAULT '',
    announced_on      date,
    untaxed_share     double precision CHECK (untaxed_share BETWEEN 0 AND 1),
    taxable           boolean,
    transferable      boolean,
    final_amount      double precision CHECK (final_amount >= 0),
    final_on          date,
    load_id           integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (ex_date, security_id, action, other_security_id),
    CHECK ((new_shares IS NULL) = (old_shares IS NULL))
);

CREATE TABLE input.attributes (
    as_of       date NOT NULL,
    security_id text COLLATE "C" NOT NULL,
    attribute   text COLLATE "C" NOT NULL,
    value       text,
    load_id     integer NOT NULL,
    PRIMARY KEY (attribute, security_id, as_of)
);

CREATE TABLE input.country_attributes (
    as_of     date NOT NULL,
    country   text NOT NULL CHECK (country ~ '^[A-Z]{2}$'),
    attribute text NOT NULL,
    value     text,
    load_id   integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (attribute, country, as_of)
);

CREATE TABLE input.withholding_tax (
    as_of   date NOT NULL,
    country text NOT NULL CHECK (country ~ '^[A-Z]{2}$'),
    rate    double precision NOT NULL CHECK (rate BETWEEN 0 AND 1),
    load_id integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (country, as_of)
);

CREATE TABLE input.decisions (
    effective_date date NOT NULL,
    "index"        text NOT NULL CHECK ("index" = upper("index")),
    security_id    text COLLATE "C" NOT NULL REFERENCES input.security_ids,
    decision       text NOT NULL CHECK (decision IN ('add', 'delete', 'exclude', 'allow', 'price')),
    reason         text NOT NULL CHECK (reason <> ''),
    price          double precision CHECK (price >= 0),
    weight         double precision CHECK (weight > 0 AND weight < 1),
    load_id        integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY ("index", effective_date, security_id, decision),
    CHECK (decision <> 'price' OR price IS NOT NULL)
);

DO $$
DECLARE
    dataset text;
BEGIN
    FOREACH dataset IN ARRAY ARRAY['securities', 'prices', 'shares', 'fx', 'corporate_actions', 'attributes',
                                   'country_attributes', 'withholding_tax', 'decisions'] LOOP
        EXECUTE format(
            'CREATE TABLE input.%1$s_history (LIKE input.%1$s,
                 superseded_by integer NOT NULL REFERENCES input.loads CHECK (superseded_by > load_id));
             CREATE INDEX ON input.%1$s_history (superseded_by);
             CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON input.%1$s_history
                 FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change()', dataset);
    END LOOP;
END $$;
