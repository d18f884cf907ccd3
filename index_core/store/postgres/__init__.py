"""Connecting to Postgres, running the embedded server and migrating the schema."""
