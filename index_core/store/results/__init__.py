"""Reviews, closes, quality checks and requests, in Postgres."""
