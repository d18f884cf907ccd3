"""Runs one load, dataset by dataset. Subclasses write the rows to the database or to frames in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from index_core.data.action_kinds import CASH_ACTIONS
from index_core.data.datasets import DATASETS, Dataset
from index_core.errors import InputError
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.merging import Conflict, Counts, Writer
from index_core.ingest.parsing.findings import Findings, quote
from index_core.ingest.parsing.rows import Rows
from index_core.ingest.plausibility import find_anomalies
from index_core.ingest.plausibility.evidence import Evidence, Tally
from index_core.messages import option

Progress = Callable[[str], None]
# Reports progress: the current step, the approximate number of lines read, and the total.
Advance = Callable[[str, float, float], None]


class Feed(Protocol):
    """The rows that one table or frame holds for one dataset."""

    @property
    def source(self) -> str: ...

    @property
    def dataset(self) -> Dataset: ...

    @property
    def length(self) -> int:
        """The approximate number of lines, for the progress bar."""

    def batches(self, directory: SecurityMaster, findings: Findings) -> Iterator[Rows]: ...


class Loader(ABC):
    """Reads feeds, checks their rows and hands them to a writer.

    Problems and warnings collect in `findings`. Each is a `Message`, so every interface can word the remedy itself.
    """

    def __init__(self, findings: Findings, progress: Progress | None = None) -> None:
        self.findings = findings
        self.counts: dict[str, Counts] = {}
        self.tally = Tally()
        self._progress = progress or (lambda message: None)
        self._advance: Advance | None = None
        self._lines_read = self._lines = 0
        self._directory = self._read_directory()

    @abstractmethod
    def _writer(self, dataset: Dataset) -> Writer: ...

    @abstractmethod
    def _read_directory(self) -> SecurityMaster: ...

    @abstractmethod
    def _evidence(self) -> Evidence: ...

    def store(self, feeds: Sequence[Feed], advance: Advance | None = None) -> None:
        """Writes the feeds' rows, securities first. Raises `InputError` with the problems found, if there are any."""
        self._advance = advance
        self._lines = sum(feed.length for feed in feeds)
        for dataset, own in by_dataset(feeds):
            self._store_dataset(dataset, own)
        self.findings.raise_if_refused()

    def query_the_implausible(self, accepted: bool) -> None:
        """Checks that the stored values are plausible. Call it after `store`.

        A blocking anomaly refuses the load, unless the user has `accepted` suspect prices: then it is only a warning.
        """
        for anomaly in find_anomalies(self._evidence(), self.counts, self.tally):
            if anomaly.is_blocking and not accepted:
                remedy = " If the figures are right, add " + option("accept-suspect-prices") + "."
                self.findings.refuse(anomaly.message + remedy)
            else:
                self.findings.warn("", anomaly.message)
        self.findings.raise_if_refused()

    def _store_dataset(self, dataset: Dataset, feeds: Sequence[Feed]) -> None:
        writer = self._writer(dataset)
        try:
            self._gather(writer, feeds)
        finally:
            writer.wait()
        self._report_progress(f"{dataset.name}: comparing with what is stored")
        for conflict in writer.compare():
            self.findings.refuse(_conflict_in_words(conflict, feeds))
        if dataset.name == "securities" or self.findings.is_full:
            self.findings.raise_if_refused()  # without its securities, every later row would be wrong too
        if self.findings.problems:
            writer.discard()
            return
        if repeats := writer.repeats():
            self.findings.warn(dataset.name, f"rows that only repeat another are counted once ({repeats:,}).")
        self.counts[dataset.name] = writer.store()
        if dataset.name == "securities":
            self._directory = self._read_directory()

    def _report_progress(self, doing: str, detail: str = "", line: int = 0) -> None:
        self._progress(doing + detail)
        if self._advance:
            self._advance(doing, self._lines_read + line, self._lines)

    def _gather(self, writer: Writer, feeds: Sequence[Feed]) -> None:
        count = 0
        for number, feed in enumerate(feeds):
            try:
                for rows in feed.batches(self._directory, self.findings):
                    if self.findings.is_full:
                        break
                    if len(rows.frame):
                        writer.add(rows.frame, number, rows.lines[rows.frame.index])
                        self.tally.add(feed.dataset.name, rows)
                    count += len(rows.frame)
                    line = min(int(rows.lines.max(initial=0)), feed.length)
                    self._report_progress(
                        f"{feed.dataset.name}: {count:,} rows read", f", now from {feed.source}", line
                    )
            except InputError as error:
                self.findings.refuse(error.message)
            self._lines_read += feed.length
            if self.findings.is_full:
                self.findings.raise_if_refused()


def by_dataset(feeds: Sequence[Feed]) -> Iterator[tuple[Dataset, list[Feed]]]:
    """Groups the feeds by dataset, in the order in which datasets must be loaded."""
    for dataset in DATASETS.values():
        if own := [feed for feed in feeds if feed.dataset is dataset]:
            yield dataset, own


def _conflict_in_words(conflict: Conflict, feeds: Sequence[Feed]) -> str:
    versions = conflict.versions
    disputed = [name for name in versions[0].values if len({each.values[name] for each in versions}) > 1]
    described = [
        ("an earlier row" if each.source is None else f"{feeds[each.source].source}, line {each.line}")
        + " has "
        + ", ".join(f"{name} {'blank' if each.values[name] is None else quote(each.values[name])}" for name in disputed)
        for each in versions
    ]
    key = ", ".join(f"{name} {quote(value)}" for name, value in conflict.key.items() if value)
    remedy = "Keep only the right one."
    if conflict.key.get("action") in CASH_ACTIONS:
        keep_both = option("keep-both-dividends")
        remedy = "If both are paid, give each its own `tranche`, or add " + keep_both + ". If not, remove one."
    return f"Conflicting duplicates for {key}: {'; '.join(described)}. " + remedy
