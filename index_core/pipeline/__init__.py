"""The life cycle on Postgres: loading data, running stored indexes, and overseeing them."""
