"""The sections of a rulebook. Declarations and their validation only: nothing here reads market data."""
