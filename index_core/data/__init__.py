"""The market in memory, its datasets, and exchanges with their calendars."""
