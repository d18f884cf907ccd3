"""The life cycle of an index: its reviews, daily closes, committee decisions and corrections.

Nothing here uses a database directly. Every step takes an `IndexSession`, which reads inputs from a `MarketSource` and
stores results in a `Ledger`. Both have an in-memory and a Postgres implementation.
"""
