"""Warnings about rules that have no effect, and about inputs that are missing or old."""
