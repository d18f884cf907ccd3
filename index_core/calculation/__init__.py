"""Baskets, corporate action treatments, divisors and levels."""
