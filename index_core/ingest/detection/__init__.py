"""Recognising which dataset a file holds, and in which layout."""
