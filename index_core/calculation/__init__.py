"""Holdings, corporate action treatments, divisors and levels."""
