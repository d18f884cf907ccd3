"""The facts about each candidate security at the reference date of a review."""
