"""Turns the files that people have into clean frames."""
