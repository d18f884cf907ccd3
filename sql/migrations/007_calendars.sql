-- Calendars as inputs: a team's own closures and extra sessions, and what the calendar library said.

CREATE TABLE input.holidays (
    exchange   text COLLATE "C" NOT NULL CHECK (exchange <> ''),
    date       date NOT NULL,
    is_session boolean NOT NULL,
    load_id    integer NOT NULL REFERENCES input.loads,
    PRIMARY KEY (exchange, date)
);
CREATE TABLE input.holidays_history (
    LIKE input.holidays,
    superseded_by integer NOT NULL REFERENCES input.loads CHECK (superseded_by > load_id)
);
CREATE INDEX ON input.holidays_history (superseded_by);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON input.holidays_history
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();

-- Which version of the calendar library the inputs rest on after each load. A change of version is a load of its own,
-- so a result's `known_at` names the sessions that it used.
CREATE TABLE input.calendar_libraries (
    load_id integer PRIMARY KEY,
    version text  -- null for the results of releases that did not record it
);
INSERT INTO input.calendar_libraries SELECT 0, NULL WHERE EXISTS (SELECT FROM core.stages);

-- What a version said of an exchange, as its departures from a week of five days. No dates: it did not know it.
CREATE TABLE input.calendar_listings (
    version        text NOT NULL,
    exchange       text NOT NULL,
    first_date     date,
    last_date      date,
    closures       date[] NOT NULL,
    extra_sessions date[] NOT NULL,
    PRIMARY KEY (version, exchange)
);

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON input.calendar_libraries
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON input.calendar_listings
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();
