"""Keeps inputs and results in Postgres. No other package contains SQL."""
