"""Loads or retracts checked rows. A load stores everything or nothing, and is safe to repeat."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import pandas as pd

from index_core.common.identity import AUTOMATIC
from index_core.data.datasets import Dataset
from index_core.data.identifiers import Identifiers
from index_core.errors import name_some
from index_core.ingest.cleaning.attribute_book import AttributeBook, declared_kinds
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.feeds.frames import frame_feeds
from index_core.ingest.intake import Feed, Loader, Progress, by_dataset
from index_core.ingest.merging import Counts
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.options import LoadOptions
from index_core.pipeline.loading.own_checks import check_load
from index_core.store import audit
from index_core.store.market import input_changes, load_checks, sample_data
from index_core.store.market.basket_writer import BasketWriter
from index_core.store.market.guarded_writer import GuardedWriter
from index_core.store.market.inputs import read_dataset
from index_core.store.market.loading import DatasetWriter, begin_load
from index_core.store.postgres import site_files
from index_core.store.postgres.database import Database
from index_core.store.results import gates

if TYPE_CHECKING:
    from index_core.store.results.requests import Request


@dataclass
class LoadReport:
    """What a load did. `load_id` is None if nothing changed, and after a dry run."""

    load_id: int | None = None
    counts: dict[str, Counts] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # How each table of a file was understood.
    readings: list[str] = field(default_factory=list)
    # Changes to `decisions` and `baskets` that were not stored, because a second person must confirm them.
    held: list["Request"] = field(default_factory=list)
    # The stored values that change and, after a dry run, the published levels that they touch.
    preview: list[str] = field(default_factory=list)

    def summary(self) -> Iterator[str]:
        for name, counts in self.counts.items():
            told = ", ".join(f"{count:,} {kind}" for kind, count in asdict(counts).items() if count)
            yield f"{name}: {told or 'no rows'}."


def load_frames(
    db: Database,
    frames: Mapping[str, pd.DataFrame],
    *,
    actor: str,
    source: str,
    made_up: bool = False,
    reason: str | None = None,
    options: LoadOptions | None = None,
) -> LoadReport:
    """Loads data frames by dataset name. They may lack optional columns.

    Give `options` for a user's frames: their values then get the same plausibility checks as a file's.
    """
    feeds = frame_feeds(frames, source, options or LoadOptions())
    with one_load(db, "load", actor, reason, [source], Findings(), made_up=made_up) as load:
        load.store(feeds)
        if options:
            load.query_the_implausible(options.accept_suspect_prices)
    return load.report


class Load(Loader):
    """A load in progress."""

    def __init__(
        self,
        db: Database,
        load_id: int,
        findings: Findings,
        progress: Progress | None,
        actor: str = AUTOMATIC,
        reason: str | None = None,
    ) -> None:
        self.db = db
        self.load_id = load_id
        self._actor = actor
        self._reason = reason
        self._last_writer: DatasetWriter | None = None
        self._had_prices = load_checks.has_prices(db)
        super().__init__(findings, progress)
        self.report = LoadReport(counts=self.counts)

    @property
    def price_span(self) -> tuple[date, date] | None:
        return self.tally.price_span

    def retract(self, feeds: Sequence[Feed]) -> None:
        for dataset, own in by_dataset(feeds):
            writer = self._writer(dataset, direct=False)
            self._gather(writer, own)
            counts = self.counts[dataset.name] = writer.retract()
            if counts.unchanged:
                self.findings.warn(dataset.name, f"keys that match no stored row: {counts.unchanged:,}.")
        self.findings.raise_if_refused()

    def query_the_implausible(self, accepted: bool) -> None:
        super().query_the_implausible(accepted)
        for dataset in sorted(self.counts.keys() & {"decisions", "baskets"}):
            self._query_unknown_indexes(dataset)

    def _query_unknown_indexes(self, dataset: str) -> None:
        """Warns of unknown index codes. It is no error, since a rulebook may be written after its decisions."""
        from index_core.rules.catalog import all_rulebooks

        known = sorted(rulebook.code for rulebook in all_rulebooks()[0])
        for code in sorted(load_checks.decided_indexes(self.db, self.load_id, dataset).difference(known)):
            like = get_close_matches(code, known, 3)
            self.findings.warn(
                dataset,
                f"no rulebook in the home has the code {code}, so nothing will apply them. "
                + (f"If you meant {name_some(like)}, retract" if like else "If that is a slip, retract")
                + " these and load them again.",
            )

    def _writer(self, dataset: Dataset, direct: bool = True) -> DatasetWriter:
        if dataset.name == "decisions":
            return GuardedWriter(self.db, dataset, self.load_id, self._may_change)
        if dataset.name == "baskets":
            return BasketWriter(
                self.db, self.load_id, self._may_change, lambda text: self.findings.warn("baskets", text)
            )
        self._last_writer = DatasetWriter(self.db, dataset, self.load_id, direct=direct)
        return self._last_writer

    def _free_db(self) -> Database:
        """The connection, once any batch in flight has been written. For reads in the middle of a dataset."""
        if self._last_writer:
            self._last_writer.wait()
        return self.db

    def _may_change(self, dataset: str, action: str, code: str, rows: list[dict[str, Any]]) -> bool:
        from index_core.pipeline import consent  # it imports the rulebook models, which most loads do not need

        if rules := consent.rule_for(self.db, code):
            proposal = consent.change_of_rows(dataset, action, rows, self._reason)
            request = consent.agree(self.db, code, rules, self._actor, proposal)
            if request.status != "applied":
                self.report.held.append(request)
                return False
        return True

    def _read_directory(self) -> SecurityMaster:
        book = AttributeBook(declared_kinds, lambda: load_checks.attribute_names(self._free_db()))

        def actions() -> pd.DataFrame:
            return read_dataset(self._free_db(), "corporate_actions", where="action <> 'cash_dividend'")

        securities = read_dataset(self.db, "securities")
        return SecurityMaster(securities, book, actions, lambda: load_checks.constituents(self._free_db()))

    def _evidence(self) -> load_checks.StoredEvidence:
        return load_checks.StoredEvidence(self.db, self.load_id, self.price_span, self._had_prices)


def _held_notice(held: "Request", dry_run: bool) -> str:
    from index_core.pipeline.consent import waiting_notice

    return f"{held.index_code}: this would wait for another person. {held.summary}" if dry_run else waiting_notice(held)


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
    kind: type[Load] = Load,
) -> Iterator[Load]:
    with suppress(_NothingToKeep), db.transaction():
        db.lock("load")  # before the id is drawn, so that ids are in the order of commits
        site_files.require_folders(
            db, "", {name: site_files.has_files(name) for name in ("expectations", "load_profiles")}
        )
        load = kind(db, begin_load(db, actor, reason, sources, made_up), findings, progress, actor, reason)
        yield load
        check_load(db, load.load_id, load.report.counts, findings)
        if "corporate_actions" in load.counts:  # stored, such a row would stop every index
            for problem in Identifiers(read_dataset(db, "corporate_actions", where="action = 'id_change'")).problems:
                findings.refuse(f"{problem} Correct it, or retract the other row first.")
        if "securities" in load.counts and sample_data.has_joined_real_data(db, load.load_id):
            findings.refuse(
                "These files are the made-up sample market, and this home holds your own data. "
                "Set INDEX_CORE_HOME to a new folder for the sample."
            )
        findings.raise_if_refused()
        report = load.report
        report.warnings = findings.warnings + gates.lapse_waivers(db, load.load_id, actor)
        report.warnings += [_held_notice(held, dry_run) for held in report.held]
        if dry_run or not (report.held or any(counts.changed for counts in report.counts.values())):
            raise _NothingToKeep
        report.load_id = load.load_id
        input_changes.mark_unexamined(db, load.load_id)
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
        if "decisions" in report.counts:
            audit.record_decisions(db, load.load_id, actor, reason)
