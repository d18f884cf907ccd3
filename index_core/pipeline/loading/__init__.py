"""Puts files and frames into the store."""
