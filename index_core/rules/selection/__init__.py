"""The selection stage of a review. The methods that it runs are in `rules/model/methods/`."""

from index_core.rules.selection.stage import select

__all__ = ["select"]
