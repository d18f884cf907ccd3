"""An index through time: its reviews, closes, decisions and corrections. It knows no database.

Every step takes an `IndexSession`, which reads inputs from a `MarketSource` and keeps results in a `Ledger`.
Each has one form in memory, and one in Postgres.
"""
