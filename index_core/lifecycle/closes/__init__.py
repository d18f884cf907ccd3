"""Calculating closes from stored inputs, and what became of each committee decision."""
