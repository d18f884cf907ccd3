"""Loads, review stages and daily closes: read, compute, gate and store."""
