"""Loads files and data frames into the database."""
