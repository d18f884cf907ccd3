"""The session for an index that is stored in Postgres and checked by Great Expectations."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Self

import pandas as pd

from index_core.errors import RulebookError, name_some
from index_core.lifecycle.context import quietly
from index_core.lifecycle.governance.two_person import Proposal, rule_in_force
from index_core.lifecycle.session import GateRunner, IndexSession, Table
from index_core.lifecycle.storage.records import Stage
from index_core.messages import command
from index_core.pipeline import consent, stops
from index_core.quality.gate import run_gate, run_own_checks
from index_core.quality.own_suites import OwnCheck, checks_of_index
from index_core.quality.results import Check
from index_core.rules.catalog import SHIPPED_FOLDER, all_rulebooks, find_rulebook, own_folder
from index_core.rules.model.operations import ApprovalRules, QualityLimits
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.rulebook_files import plain_codes
from index_core.store.market import calendars
from index_core.store.market.source import PostgresMarketSource
from index_core.store.postgres import site_files
from index_core.store.postgres.database import Database
from index_core.store.postgres.opening import open_database
from index_core.store.results import indexes, requests, stage_frames
from index_core.store.results.ledger import PostgresLedger, stored_rulebook


class _Unconfirmed(Exception):
    def __init__(self, proposal: Proposal, rules: ApprovalRules) -> None:
        self.proposal = proposal
        self.rules = rules


class Session(IndexSession):
    """An `IndexSession` on Postgres, with two-person control and the team's own checks."""

    markets: PostgresMarketSource

    def __init__(
        self,
        db: Database,
        rulebook: Rulebook,
        actor: str,
        *,
        markets: PostgresMarketSource | None = None,
        progress: Callable[[str], None] = quietly,
        run_gate: GateRunner = run_gate,
    ) -> None:
        ledger = PostgresLedger(db, rulebook.code)
        self._written = rulebook
        rulebook = consent.agreed_rulebook(db, rulebook)
        super().__init__(
            ledger, markets or PostgresMarketSource(db), rulebook, actor, run_gate=run_gate, progress=progress
        )
        self.db = db

    def for_index(self, rulebook: Rulebook) -> Self:
        other = super().for_index(rulebook)
        other._written = rulebook
        return other

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        with self.ledger.locked():
            if not self.rulebook_id:
                self._require_own_files()
                self._notice_library()
                self.notice_edits()
            with super().exclusive():
                yield

    def consent_rule(self, kind: str = "") -> ApprovalRules | None:
        """Who must agree to a change of this index; None where one person may make it."""
        return rule_in_force(self.rulebook, self.stored(), kind)

    def noting_a_stop(self, review: str | None = None) -> AbstractContextManager[None]:
        # A restatement, or its preview, tells the person who asked for it, and is rolled back.
        return nullcontext() if self.db.in_transaction else stops.noting(self.db, self.code, review)

    def authorise(self, proposal: Proposal) -> None:
        rules = self.consent_rule(proposal.kind)
        if rules and consent.agree(self.db, self.code, rules, self.actor, proposal).status != "applied":
            raise _Unconfirmed(proposal, rules)

    @contextmanager
    def changing(self) -> Iterator[None]:
        with self.exclusive():
            try:
                with self.db.transaction():
                    yield
            except _Unconfirmed as held:  # the request was rolled back with the change, so record it separately
                request = consent.agree(self.db, self.code, held.rules, self.actor, held.proposal)
                raise consent.AwaitingConfirmation(request) from None

    def own_checks(self, suite: str, table: Table, limits: QualityLimits) -> tuple[Check, ...]:
        own = [check for check in self._own() if check.target == suite]
        if not own:
            return ()
        found = run_own_checks(own, table(), limits, self.waivers())
        for check in own if self.consent_rule() else ():
            if check.blocks:
                requests.bind_check(self.db, self.code, check)
        return found

    def waivable(self) -> frozenset[str]:
        return super().waivable() | {check.name for check in self._own() if check.expectation["meta"]["waivable"]}

    def _own(self) -> list[OwnCheck]:
        kept = consent.loosened_checks(self.db, self.code) if self.consent_rule() else []
        return list({(check.target, check.name): check for check in checks_of_index(self.code) + kept}.values())

    def _require_own_files(self) -> None:
        """Without its folder, a team's own checks would lapse, and a shipped rulebook would replace the team's."""
        in_use = {"expectations": site_files.has_files("expectations")}
        folder = self._written.folder
        if folder and self.code in plain_codes(SHIPPED_FOLDER).values():
            in_use["rulebooks"] = folder != SHIPPED_FOLDER and folder == own_folder().resolve()
        site_files.require_folders(self.db, self.code, in_use)

    def _notice_library(self) -> None:
        for exchange, days in calendars.note_library(self.db).items():
            self.progress(
                f"The calendar library has changed, and now disagrees about {exchange} on {name_some(days)}. "
                "Stored results stay as they are. Preview the effect on them with " + command("restate") + "."
            )

    def notice_edits(self) -> None:
        """Records a request for each unconfirmed edit of the index's files. Call it under the lock."""
        self.rulebook = consent.agreed_rulebook(self.db, self._written)  # again, now that nobody else can change it
        if rules := self.consent_rule():
            edits = {
                "rulebook": consent.rulebook_edit(self.rulebook, self._written),
                "checks": consent.checks_edit(consent.loosened_checks(self.db, self.code)),
            }
            for kind, proposal in edits.items():
                if notice := consent.notice_edit(self.db, self.code, rules, kind, proposal):
                    self.progress(notice)

    def descriptions(self, snapshot: Stage, *columns: str) -> pd.DataFrame:
        """A few columns of a snapshot's facts, without reading the rest."""
        return stage_frames.read_columns(self.db, snapshot.stage_id, list(columns))[list(columns)]


@contextmanager
def open_session(index: str, actor: str, progress: Callable[[str], None] = print) -> Iterator[Session]:
    """A session on its own connection, for the index with this code or rulebook path."""
    with open_database() as db:
        yield Session(db, resolve_rulebook(db, index), actor, progress=progress)


def resolve_rulebook(db: Database, name: str, *, prefer_stored: bool = False) -> Rulebook:
    """The rulebook at a path or with a code. An index that was run from a path is then known by its code.

    `prefer_stored` is for reading results, which a broken file must not prevent.
    """
    try:
        return find_rulebook(name)
    except RulebookError:
        stored = indexes.stored_index(db, name.upper())
        # A broken file must be reported, not passed over for an older copy of itself.
        broken = any(name.lower() in path.read_text(errors="replace").lower() for path in all_rulebooks()[1])
        if stored is None or (broken and not prefer_stored):
            raise
        return stored_rulebook(db, stored.rulebook_id)
