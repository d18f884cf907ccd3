"""Runs the Great Expectations suites that gate each stage."""
