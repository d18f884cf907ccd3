"""Comparing stored results with recalculated ones."""
