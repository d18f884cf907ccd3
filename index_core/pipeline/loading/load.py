"""Puts checked rows into the store, or retracts rows from it: all or nothing, and harmless to repeat."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Protocol

import pandas as pd

from index_core.data.datasets import DATASETS, Dataset
from index_core.errors import InputError, name_some
from index_core.ingest.directory import Directory
from index_core.ingest.findings import Findings, quote
from index_core.ingest.frames import FrameFeed
from index_core.ingest.rows import Rows
from index_core.pipeline.loading.own_checks import check_load
from index_core.store import audit
from index_core.store.database import Database
from index_core.store.inputs import read_dataset
from index_core.store.loading import Conflict, Counts, DatasetWriter, begin_load

Progress = Callable[[str], None]


@dataclass
class LoadReport:
    """`load_id` is None when nothing changed, and after a dry run."""

    load_id: int | None = None
    counts: dict[str, Counts] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # How each table of a file was understood.
    readings: list[str] = field(default_factory=list)


class Feed(Protocol):
    """The rows that one table or frame holds for one dataset."""

    @property
    def source(self) -> str: ...

    @property
    def dataset(self) -> Dataset: ...

    def batches(self, directory: Directory, findings: Findings) -> Iterator[Rows]: ...


def load_frames(
    db: Database,
    frames: Mapping[str, pd.DataFrame],
    *,
    actor: str,
    source: str,
    made_up: bool = False,
    reason: str | None = None,
) -> LoadReport:
    """Loads clean frames by dataset name. They may lack optional columns."""
    if unknown := sorted(set(frames) - set(DATASETS)):
        raise InputError(f"There is no dataset {name_some(unknown)}. Use {', '.join(DATASETS)}.")
    feeds = [FrameFeed(f"{source} ({name})", DATASETS[name], frame) for name, frame in frames.items()]
    with one_load(db, "load", actor, reason, [source], Findings(), made_up=made_up) as load:
        load.store(feeds)
    return load.report


class Load:
    """A load in progress."""

    def __init__(self, db: Database, load_id: int, findings: Findings, progress: Progress | None) -> None:
        self.db, self.load_id, self.findings = db, load_id, findings
        self.report = LoadReport()
        self.price_span: tuple[date, date] | None = None
        self._progress = progress or (lambda message: None)
        self._directory = Directory(read_dataset(db, "securities"))

    def store(self, feeds: Sequence[Feed]) -> None:
        for dataset, own in _by_dataset(feeds):
            writer = DatasetWriter(self.db, dataset, self.load_id)
            self._gather(writer, own)
            self._progress(f"{dataset.name}: comparing with what is stored")
            for conflict in writer.compare():
                self.findings.refuse(_conflict_in_words(conflict, own))
            if dataset.name == "securities" or self.findings.is_full:
                self.findings.raise_if_refused()  # without its securities, every later row would be wrong too
            if self.findings.problems:
                writer.discard()
                continue
            if repeats := writer.repeats():
                self.findings.warn(dataset.name, f"rows that only repeat another are counted once ({repeats:,}).")
            self.report.counts[dataset.name] = writer.store()
            if dataset.name == "securities":
                self._directory = Directory(read_dataset(self.db, "securities"))
        self.findings.raise_if_refused()

    def retract(self, feeds: Sequence[Feed]) -> None:
        for dataset, own in _by_dataset(feeds):
            writer = DatasetWriter(self.db, dataset, self.load_id, direct=False)
            self._gather(writer, own)
            counts = self.report.counts[dataset.name] = writer.retract()
            if counts.unchanged:
                self.findings.warn(dataset.name, f"keys that match no stored row: {counts.unchanged:,}.")
        self.findings.raise_if_refused()

    def _gather(self, writer: DatasetWriter, feeds: Sequence[Feed]) -> None:
        count = 0
        for number, feed in enumerate(feeds):
            try:
                for rows in feed.batches(self._directory, self.findings):
                    if self.findings.is_full:
                        break
                    if len(rows.frame):
                        writer.add(rows.frame, number, rows.lines[rows.frame.index])
                        self._widen_price_span(rows, feed.dataset)
                    count += len(rows.frame)
                    self._progress(f"{feed.dataset.name}: {count:,} rows read, now from {feed.source}")
            except InputError as error:
                self.findings.refuse(str(error))
            if self.findings.is_full:
                self.findings.raise_if_refused()

    def _widen_price_span(self, rows: Rows, dataset: Dataset) -> None:
        if dataset.name == "prices":
            days = [
                rows.frame["date"].min().date(),
                rows.frame["date"].max().date(),
                *(self.price_span or ()),
            ]
            self.price_span = min(days), max(days)


class _NothingToKeep(Exception):
    """Rolls back a dry run, or a load that changed nothing."""


@contextmanager
def one_load(
    db: Database,
    action: str,
    actor: str,
    reason: str | None,
    sources: Sequence[str],
    findings: Findings,
    *,
    made_up: bool = False,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> Iterator[Load]:
    with suppress(_NothingToKeep), db.transaction():
        db.lock("load")  # before the id is drawn, so that ids are in the order of commits
        load = Load(db, begin_load(db, actor, reason, sources, made_up), findings, progress)
        yield load
        check_load(db, load.load_id, load.report.counts, findings)
        findings.raise_if_refused()
        report = load.report
        report.warnings = findings.warnings
        if dry_run or not any(counts.changed for counts in report.counts.values()):
            raise _NothingToKeep
        report.load_id = load.load_id
        audit.record(
            db,
            actor,
            action,
            reason=reason,
            load_id=load.load_id,
            sources=list(sources),
            counts={name: asdict(counts) for name, counts in report.counts.items()},
            warnings=report.warnings,
        )


def _by_dataset(feeds: Sequence[Feed]) -> Iterator[tuple[Dataset, list[Feed]]]:
    for dataset in DATASETS.values():
        if own := [feed for feed in feeds if feed.dataset is dataset]:
            yield dataset, own


def _conflict_in_words(conflict: Conflict, feeds: Sequence[Feed]) -> str:
    versions = conflict.versions
    disputed = [name for name in versions[0].values if len({each.values[name] for each in versions}) > 1]
    claims = [
        ("an earlier row" if each.source is None else f"{feeds[each.source].source}, line {each.line}")
        + " has "
        + ", ".join(f"{name} {'blank' if each.values[name] is None else quote(each.values[name])}" for name in disputed)
        for each in versions
    ]
    key = ", ".join(f"{name} {quote(value)}" for name, value in conflict.key.items() if value)
    return f"Conflicting duplicates for {key}: {'; '.join(claims)}. Keep only the right one."
