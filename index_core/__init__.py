"""Index Core runs rules-based equity indexes."""

from index_core.moved import keep_old_paths

__version__ = "0.1.0"

keep_old_paths()
