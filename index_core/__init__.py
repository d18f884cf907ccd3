"""Index Core runs rules-based equity indexes."""

__version__ = "0.1.0"
