"""Measures the product beside its peers. Run with `make bench`."""
