"""Putting rows into the standard form, and checking them."""
