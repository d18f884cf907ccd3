"""The records that are stored for an index, the storage interfaces, and their in-memory implementations."""
