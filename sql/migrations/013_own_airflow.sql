-- In a team's own Airflow no folder is shared, so what the DAG file says is kept here for the other processes.

-- The latest row counts. `files` is null where rulebooks, checks and load profiles are in each machine's home.
CREATE TABLE core.site_settings (
    settings_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest      text NOT NULL,
    -- By folder and then by path within it, in base64.
    files       jsonb,
    places      jsonb NOT NULL,
    stored_at   timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON core.site_settings
    FOR EACH STATEMENT EXECUTE FUNCTION core.refuse_change();

-- The folders of a team's own files that an index has been run with. Loads have a blank code.
CREATE TABLE core.folders_in_use (
    index_code text,
    folder     text,
    PRIMARY KEY (index_code, folder)
);
