"""The status of stored indexes, and the decisions, waivers and confirmations that operators record."""
