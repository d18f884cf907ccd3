"""Weighting and capping."""
