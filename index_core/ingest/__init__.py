"""Reads users' files and frames, checks them, and turns them into the standard datasets."""
