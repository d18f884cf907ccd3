"""Turning a recognised file or frame into rows to load."""
