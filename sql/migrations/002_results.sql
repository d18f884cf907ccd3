-- Reviews and closes. A rerun adds a version and marks the old one superseded; no result is overwritten.

CREATE TABLE core.rulebooks (
    rulebook_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest      text NOT NULL UNIQUE,
    source      text NOT NULL,
    stored_at   timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE core.indexes (
    index_code  text PRIMARY KEY,
    name        text NOT NULL,
    currency    text NOT NULL,
    rulebook_id integer NOT NULL REFERENCES core.rulebooks,
    -- When a person was first asked to approve. From then on no back-test approves for them.
    live_since  timestamptz
);

CREATE TABLE core.reviews (
    index_code                    text NOT NULL REFERENCES core.indexes,
    review                        text NOT NULL CHECK (review ~ '^\d{4}-\d{2}$'),
    reference_date                date,
    weighting_date                date NOT NULL,
    announcement_date             date NOT NULL,
    implementation_date           date NOT NULL,
    effective_date                date NOT NULL,
    postponed_implementation_date date,
    postponed_effective_date      date,
    skipped                       boolean NOT NULL DEFAULT false,
    PRIMARY KEY (index_code, review),
    CHECK (weighting_date <= implementation_date AND implementation_date <= effective_date),
    CHECK ((postponed_implementation_date IS NULL) = (postponed_effective_date IS NULL))
);

CREATE TYPE core.stage_name AS ENUM ('snapshot', 'screen', 'select', 'weight', 'announce', 'implement');

CREATE TABLE core.stages (
    stage_id      integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    index_code    text NOT NULL,
    review        text NOT NULL,
    stage         core.stage_name NOT NULL,
    version       integer NOT NULL CHECK (version > 0),
    passed        boolean NOT NULL,
    digest        text NOT NULL,
    parent_id     integer REFERENCES core.stages,
    known_at      integer NOT NULL,  -- the last load that the stage saw
    rulebook_id   integer NOT NULL REFERENCES core.rulebooks,
    details       json NOT NULL,
    created_at    timestamptz NOT NULL DEFAULT clock_timestamp(),
    created_by    text NOT NULL,
    superseded_at timestamptz,
    FOREIGN KEY (index_code, review) REFERENCES core.reviews,
    UNIQUE (index_code, review, stage, version),
    CHECK ((stage = 'snapshot') = (parent_id IS NULL))
);
CREATE UNIQUE INDEX one_current_stage ON core.stages (index_code, review, stage) WHERE superseded_at IS NULL;

-- Frames whose columns depend on the rulebook (the snapshot, the implemented basket) and frames as long as
-- the universe are kept an array a column: a tenth of the space of rows. The reporting views unnest them.
CREATE TABLE core.stage_columns (
    stage_id integer NOT NULL REFERENCES core.stages,
    position integer NOT NULL,
    name     text NOT NULL,
    kind     text NOT NULL CHECK (kind IN ('text', 'date', 'number', 'flag')),
    numbers  double precision[],
    texts    text[],
    PRIMARY KEY (stage_id, name),
    CHECK ((kind = 'number') = (numbers IS NOT NULL) AND (kind = 'number') = (texts IS NULL))
);

CREATE TABLE core.verdicts (
    stage_id     integer NOT NULL REFERENCES core.stages,
    position     integer NOT NULL,
    rule         text NOT NULL,
    description  text NOT NULL,
    security_ids text[] NOT NULL,
    thresholds   text[] NOT NULL,
    observed     text[] NOT NULL,
    passed       boolean[] NOT NULL,
    PRIMARY KEY (stage_id, position),
    CHECK (cardinality(security_ids) = cardinality(passed))
);

CREATE TABLE core.choices (
    stage_id     integer NOT NULL REFERENCES core.stages,
    security_id  text COLLATE "C" NOT NULL,
    selected     boolean NOT NULL,
    rank         double precision,
    reserve_rank double precision,
    score        double precision,
    reason       text,
    PRIMARY KEY (stage_id, security_id)
);

CREATE TABLE core.weights (
    stage_id     integer NOT NULL REFERENCES core.stages,
    security_id  text COLLATE "C" NOT NULL,
    price        double precision,
    priced_on    date,
    fx           double precision,
    shares       double precision,
    free_float   double precision,
    raw_weight   double precision,
    cap          double precision,
    weight       double precision,
    cap_factor   double precision,
    index_shares double precision,
    steps        text,
    PRIMARY KEY (stage_id, security_id)
);

-- Part of the weight stage, so that an approval covers the changes it was shown.
CREATE TABLE core.changes (
    stage_id    integer NOT NULL REFERENCES core.stages,
    security_id text COLLATE "C" NOT NULL,
    change      text NOT NULL CHECK (change IN ('add', 'delete', 'keep')),
    old_weight  double precision,
    new_weight  double precision,
    reason      text,
    PRIMARY KEY (stage_id, security_id)
);

CREATE TABLE core.approvals (
    approval_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    stage_id    integer NOT NULL REFERENCES core.stages,  -- the weight stage that was shown
    approved    boolean NOT NULL,
    automatic   boolean NOT NULL,
    decided_by  text NOT NULL,
    decided_at  timestamptz NOT NULL DEFAULT clock_timestamp(),
    comment     text
);
CREATE INDEX ON core.approvals (stage_id);

CREATE TABLE core.restatements (
    restatement_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    index_code     text NOT NULL REFERENCES core.indexes,
    reason         text NOT NULL CHECK (reason <> ''),
    restated_by    text NOT NULL,
    restated_at    timestamptz NOT NULL DEFAULT clock_timestamp()
);

-- Consecutive closes calculated together, and the state from which the next one starts.
CREATE TABLE core.calculations (
    calculation_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    index_code     text NOT NULL REFERENCES core.indexes,
    first_date     date NOT NULL,
    last_date      date NOT NULL,
    known_at       integer NOT NULL,
    rulebook_id    integer NOT NULL REFERENCES core.rulebooks,
    basket_id      integer REFERENCES core.stages,  -- the implement stage that takes effect on first_date
    review_days    date[] NOT NULL,                 -- effective dates whose decisions belong to a review
    base_value     double precision CHECK (base_value > 0),  -- of a launch, which is a run of one day
    state          text NOT NULL,
    back_test      boolean NOT NULL,
    created_at     timestamptz NOT NULL DEFAULT clock_timestamp(),
    created_by     text NOT NULL,
    restatement_id integer REFERENCES core.restatements,  -- that made it
    superseded_by  integer REFERENCES core.restatements,
    discarded      boolean NOT NULL DEFAULT false,        -- its back-test was started afresh
    is_current     boolean GENERATED ALWAYS AS (superseded_by IS NULL AND NOT discarded) STORED,
    CHECK (first_date <= last_date)
);
CREATE UNIQUE INDEX one_current_close ON core.calculations (index_code, last_date) WHERE is_current;
CREATE UNIQUE INDEX one_current_launch ON core.calculations (index_code) WHERE is_current AND base_value > 0;

CREATE TABLE core.levels (
    calculation_id  integer NOT NULL REFERENCES core.calculations,
    date            date NOT NULL,
    series          text NOT NULL CHECK (series IN ('price', 'gross', 'net')),
    level           double precision NOT NULL CHECK (level >= 0 AND level < 'Infinity'),
    divisor         double precision NOT NULL CHECK (divisor > 0 AND divisor < 'Infinity'),
    market_value    double precision NOT NULL,
    dividend_points double precision,
    PRIMARY KEY (calculation_id, date, series)
);

-- The basket that earned the day's return. `open_price` is the previous close after that morning's actions.
CREATE TABLE core.holdings (
    calculation_id integer NOT NULL REFERENCES core.calculations,
    date           date NOT NULL,
    security_id    text COLLATE "C" NOT NULL,
    index_shares   double precision NOT NULL,
    open_price     double precision,
    open_fx        double precision,
    price          double precision NOT NULL,
    fx             double precision NOT NULL,
    weight         double precision NOT NULL,
    dividend       double precision,
    priced_on      date,
    halted         boolean NOT NULL,
    overridden     boolean NOT NULL,
    PRIMARY KEY (calculation_id, date, security_id)
);

CREATE TABLE core.divisor_changes (
    calculation_id      integer NOT NULL REFERENCES core.calculations,
    position            integer NOT NULL,
    date                date NOT NULL,
    series              text NOT NULL,
    cause               text NOT NULL,
    security_id         text,
    detail              text,
    market_value_before double precision,
    market_value_after  double precision,
    divisor_before      double precision,
    divisor_after       double precision,
    PRIMARY KEY (calculation_id, position)
);

-- One run of a suite: for a stage, for stored closes, or (with neither) for a close that was refused.
CREATE TABLE core.gates (
    gate_id        integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    index_code     text NOT NULL REFERENCES core.indexes,
    suite          text NOT NULL,
    stage_id       integer UNIQUE REFERENCES core.stages,
    calculation_id integer UNIQUE REFERENCES core.calculations,
    close_date     date,
    passed         boolean NOT NULL,
    checked_at     timestamptz NOT NULL DEFAULT clock_timestamp(),
    CHECK ((stage_id IS NULL) = (close_date IS NOT NULL))
);

CREATE TABLE core.checks (
    gate_id     integer NOT NULL REFERENCES core.gates,
    check_name  text NOT NULL,
    description text NOT NULL,
    remedy      text NOT NULL,
    severity    text NOT NULL CHECK (severity IN ('block', 'warn')),
    outcome     text NOT NULL CHECK (outcome IN ('passed', 'warned', 'waived', 'failed')),
    offenders   jsonb NOT NULL,  -- [{"row": "NAME@WHEN", "observed": "...", "waived": false}]
    PRIMARY KEY (gate_id, check_name)
);

CREATE TABLE core.waivers (
    index_code text NOT NULL REFERENCES core.indexes,
    check_name text NOT NULL,
    row_name   text NOT NULL,
    reason     text NOT NULL CHECK (reason <> ''),
    waived_by  text NOT NULL,
    waived_at  timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (index_code, check_name, row_name)
);

DO $$
DECLARE
    kept text;
BEGIN
    FOREACH kept IN ARRAY ARRAY['rulebooks', 'approvals', 'waivers', 'restatements', 'gates', 'checks'] LOOP
        EXECUTE format('CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON core.%I
                        FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change()', kept);
    END LOOP;
END $$;

-- Finds what one load changed without reading every price, at almost no cost to loading.
CREATE INDEX ON input.prices USING brin (load_id) WITH (autosummarize = on);
