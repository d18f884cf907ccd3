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
