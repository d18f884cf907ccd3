"""Free services of market data."""

from index_core.pipeline.fetching.base import Source

SERVICES: dict[str, type[Source]] = {}
