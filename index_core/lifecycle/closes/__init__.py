"""Calculates closes from stored inputs, and tracks the status of each committee decision."""
