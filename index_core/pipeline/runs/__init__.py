"""Runs stored indexes over long periods, or many indexes at once."""
