"""Reads files or frames into a `Market` with no database, applying the same checks as a load into an empty one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from index_core.data.datasets import DATASETS, Dataset
from index_core.data.market import Market, Prices
from index_core.ingest.cleaning.attribute_book import AttributeBook, declared_kinds
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.feeds.frames import FrameFeed, frame_feeds
from index_core.ingest.feeds.planning import plan_feeds
from index_core.ingest.feeds.price_matrix import plain_prices
from index_core.ingest.feeds.tables import TableFeed
from index_core.ingest.intake import Feed, Loader
from index_core.ingest.merging import Counts, FrameWriter
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.plausibility.evidence import FrameEvidence
from index_core.ingest.readers.sources import Sources


def market_of_files(paths: Sequence[Path], options: LoadOptions) -> tuple[Market, list[str]]:
    """Returns the market that the files hold, and the warnings."""
    with file_feeds(paths, options) as (feeds, findings):
        return read_feeds(feeds, findings, options).market(), findings.warnings


def market_of_frames(frames: Mapping[str, pd.DataFrame], options: LoadOptions) -> tuple[Market, list[str]]:
    """As `market_of_files`, from frames by dataset. Prices may be long, or have one column per security."""
    options.check()
    findings = Findings()
    return read_feeds(frame_feeds(frames, "the frame", options), findings, options).market(), findings.warnings


@contextmanager
def file_feeds(
    paths: Sequence[Path], options: LoadOptions, keys_only: bool = False
) -> Iterator[tuple[list[TableFeed], Findings]]:
    """Opens the files and yields a feed for each table in them. `keys_only` is for a retraction."""
    options.check()
    findings = Findings()
    with TemporaryDirectory(prefix="index-core-") as scratch:
        sheets = Sources(options, findings, Path(scratch)).sheets(paths)
        yield plan_feeds(sheets, options, findings, keys_only), findings


def read_feeds(feeds: Sequence[Feed], findings: Findings, options: LoadOptions) -> "FrameLoader":
    """Reads and checks the feeds, and returns the loader that holds their rows."""
    loader = FrameLoader(findings)
    loader.store(feeds)
    loader.query_the_implausible(options.accept_suspect_prices)
    return loader


class FrameLoader(Loader):
    """A loader that keeps the datasets in memory, in `frames`."""

    def __init__(self, findings: Findings) -> None:
        self.frames: dict[str, pd.DataFrame] = {}
        super().__init__(findings)

    def market(self) -> Market:
        others = {name: rows for name, rows in self.frames.items() if name != "prices"}
        return Market.from_frames(self._prices, **others)

    @cached_property
    def _prices(self) -> Prices:
        return Prices.from_frame(self._frame("prices"), self._ids)

    @cached_property
    def _ids(self) -> pd.Index:
        return pd.Index(self._frame("securities")["security_id"].unique(), name="security_id").sort_values()

    def _frame(self, name: str) -> pd.DataFrame:
        return self.frames[name] if name in self.frames else DATASETS[name].conform()

    def _store_dataset(self, dataset: Dataset, feeds: Sequence[Feed]) -> None:
        match feeds:
            case [FrameFeed() as feed] if dataset.name == "prices" and (
                prices := plain_prices(feed, self._directory, self._ids)
            ):
                self._prices = prices
                self.counts["prices"] = Counts(added=len(feed.frame))
                self.tally.add_matrix(prices)
            case _:
                super()._store_dataset(dataset, feeds)

    def _writer(self, dataset: Dataset) -> FrameWriter:
        return FrameWriter(dataset, self.frames)

    def _read_directory(self) -> SecurityMaster:
        return SecurityMaster(self._frame("securities"), AttributeBook(declared_kinds))

    def _evidence(self) -> FrameEvidence:
        return FrameEvidence(self._frame("securities"), self._frame("corporate_actions"), self._prices)
