"""A made-up market for the demo, tests and benchmarks."""
