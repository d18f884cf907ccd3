"""The changes that are made to the holdings before each open."""
