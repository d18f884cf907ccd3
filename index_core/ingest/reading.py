"""Files or frames as clean datasets, with no database: what a load into an empty one would store and say."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from index_core.data.datasets import DATASETS, Dataset
from index_core.ingest.attribute_book import AttributeBook, declared_kinds
from index_core.ingest.directory import Directory
from index_core.ingest.findings import Findings
from index_core.ingest.frames import frame_feeds
from index_core.ingest.intake import Feed, Intake
from index_core.ingest.merging import FrameWriter
from index_core.ingest.options import LoadOptions
from index_core.ingest.planning import plan_feeds
from index_core.ingest.plausibility.evidence import FrameEvidence
from index_core.ingest.sources import Sources
from index_core.ingest.tables import TableFeed

Datasets = tuple[dict[str, pd.DataFrame], list[str]]


def read_datasets(paths: Sequence[Path | str], options: LoadOptions | None = None) -> Datasets:
    """The clean frame of each dataset that the files hold, in no set order of rows, and the warnings."""
    options = options or LoadOptions()
    with file_feeds([Path(path) for path in paths], options) as (feeds, findings):
        return _read(feeds, findings, options)


def clean_datasets(frames: Mapping[str, pd.DataFrame], options: LoadOptions | None = None) -> Datasets:
    """The same from frames by dataset. Prices may be long, or have a date index and a column a security."""
    options = options or LoadOptions()
    options.check()
    return _read(frame_feeds(frames, "the frame", options), Findings(), options)


@contextmanager
def file_feeds(
    paths: Sequence[Path], options: LoadOptions, keys_only: bool = False
) -> Iterator[tuple[list[TableFeed], Findings]]:
    options.check()
    findings = Findings()
    with TemporaryDirectory(prefix="index-core-") as scratch:
        sheets = Sources(options, findings, Path(scratch)).sheets(paths)
        yield plan_feeds(sheets, options, findings, keys_only), findings


def _read(feeds: Sequence[Feed], findings: Findings, options: LoadOptions) -> Datasets:
    intake = _IntoFrames(findings)
    intake.store(feeds)
    intake.query_the_implausible(options.accept_suspect_prices)
    return intake.frames, findings.warnings


class _IntoFrames(Intake):
    def __init__(self, findings: Findings) -> None:
        self.frames: dict[str, pd.DataFrame] = {}
        super().__init__(findings)

    def _writer(self, dataset: Dataset) -> FrameWriter:
        return FrameWriter(dataset, self.frames)

    def _read_directory(self) -> Directory:
        securities = self.frames.get("securities", DATASETS["securities"].conform())
        return Directory(securities, AttributeBook(declared_kinds))

    def _evidence(self) -> FrameEvidence:
        return FrameEvidence(self.frames)
