"""Market data and other inputs, in Postgres."""
