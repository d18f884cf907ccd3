"""Recalculates published levels from corrected inputs. The levels as first published stay in the ledger.

Each day keeps its rulebook, and stays live or back-tested. Announced weights are never changed here; that takes an
amendment. A preview does all the work of a restatement, gates included, and rolls it back, so what is previewed is
what would be published.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd

from index_core.common.text import counted
from index_core.errors import WorkflowError, name_some
from index_core.lifecycle.closes.progress import last_calculation
from index_core.lifecycle.context import quietly
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.corrections.dependants import flag_dependants
from index_core.lifecycle.corrections.verify import expect_history
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.reviews import inheritance
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.workflows import daily_close, review
from index_core.lifecycle.workflows.interventions import for_clients, require_reason
from index_core.messages import command, joined
from index_core.rules.model.rulebook import Rulebook


@dataclass(frozen=True)
class Restatement:
    """The levels that a restatement changes, or would change."""

    # `date, series, published, restated, difference_bp` for each level that moves. One that is withdrawn has no
    # `restated`, and one that is new no `published`.
    differences: pd.DataFrame
    # The first close that changes; None if the corrections affect nothing. Holdings may change when no level does.
    first: date | None
    # Follow-up work for a person, such as a review to amend.
    notes: tuple[str, ...] = ()

    @property
    def largest_bp(self) -> float:
        moves = self.differences["difference_bp"].dropna()
        return float(moves.abs().max()) if len(moves) else 0.0

    @property
    def summary(self) -> str:
        rows = self.differences
        moved = rows.dropna(subset=["published", "restated"])
        messages = [f"the holdings from {self.first}; no level moves."]
        if len(moved):
            messages = [f"{_span(moved)}, by up to {self.largest_bp:.4f} bp."]
        for lacking, verb in (("restated", "withdraws"), ("published", "adds")):
            if len(some := rows[rows[lacking].isna()]):
                messages.append(f"It {verb} {_span(some)} ({', '.join(some['series'].unique())}).")
        return joined(" ", [*messages, *self.notes])

    @property
    def reference(self) -> str:
        """A short identifier of exactly these differences."""
        return hashlib.sha256(f"{self.first}{self.differences.to_csv()}".encode()).hexdigest()[:12]


class InputsChanged(WorkflowError):
    """The restatement is no longer the one that was previewed."""


class _Previewed(Exception):
    """Rolls the transaction back."""

    def __init__(self, restatement: Restatement) -> None:
        self.restatement = restatement


def preview(session: IndexSession, *, current_rules: bool = False) -> Restatement:
    """Calculates a restatement without storing it.

    With `current_rules`, every day uses today's `calculation` section instead of the one that it had.
    """
    with session.exclusive():
        try:
            with session.ledger.transaction():
                raise _Previewed(_recalculate(session, "preview", current_rules))
        except _Previewed as done:
            if (index := session.stored()) and index.declined:
                impact.note_what_is_due(session, date.min)
            elif not current_rules:
                session.ledger.mark_restatement_due(done.restatement.first)
            return done.restatement


@contextmanager
def supposing(session: IndexSession) -> Iterator[None]:
    """The block sees the index as restated, to preview one that follows it. All that it stores is rolled back."""
    with session.exclusive(), suppress(_Previewed), session.ledger.transaction():
        done = _recalculate(session, "preview", current_rules=False)
        yield
        raise _Previewed(done)


def publish(
    session: IndexSession,
    reason: str,
    shown: str | None = None,
    *,
    current_rules: bool = False,
    notice: str | None = None,
) -> Restatement:
    """Calculates a restatement and stores it.

    `shown` is the reference of the preview that was agreed to. Clients read `notice`, or `reason` if it is None.
    """
    reason = require_reason(reason)
    with session.changing():
        done = _recalculate(session, reason, current_rules)
        if shown and shown != done.reference:
            raise InputsChanged("The inputs have changed since that preview. Nothing was restated: preview again.")
        if done.first:
            terms = {"differences": done.reference, "current_rules": current_rules} | for_clients(notice)
            session.authorise(Proposal("restate", terms, f"Restate {done.summary}", reason))
            session.record(
                "restate",
                reason=reason,
                first=done.first,
                levels=len(done.differences),
                largest_bp=done.largest_bp,
                current_rules=current_rules,
                **for_clients(notice),
            )
            # A day that is added, when a holiday is retracted, may come before the first stored close that changes.
            since = min([done.first, *(day.date() for day in done.differences["date"].iloc[:1])])
            done = replace(done, notes=(*done.notes, *flag_dependants(session, since)))
        session.ledger.mark_restatement_due(None)
        session.ledger.set_standing(declined={})
        session.ledger.forget_fates()
        return done


def has_other_rules(session: IndexSession) -> bool:
    used = {stored.rulebook_id for stored in session.ledger.calculations()}
    return any(_close_rules(session.stored_rulebook(each)) != _close_rules(session.rulebook) for each in used)


def _close_rules(rulebook: Rulebook) -> list[object]:
    return [(start, rules.affecting_closes) for start, rules in rulebook.calculations]


def _recalculate(session: IndexSession, reason: str, current_rules: bool) -> Restatement:
    ledger = session.ledger
    last_calculation(session)  # raises if there is none
    published = ledger.closed("levels")
    calculations = ledger.calculations()
    expect_history(session, session.markets.latest_load(), calculations)
    first = impact.first_affected(session, current_rules=current_rules)
    if first is None:
        return Restatement(_differences(published, published), None)
    superseded = [stored for stored in calculations if stored.last_date >= first]
    restating = session.derived(restatement_id=ledger.begin_restatement(first, reason, session.actor), progress=quietly)
    for close_range in impact.close_ranges(superseded):
        start = close_range.start
        as_then = restating.derived(
            back_test=start.back_test, closing_rulebook_id=None if current_rules else start.rulebook_id
        )
        if start.base_value and start.basket_id:
            opening = ledger.lineage(start.basket_id)["implement"].review
            review.run_stage(as_then, opening, "implement")
            daily_close.launch(as_then, opening, start.first_date, start.base_value)
        else:
            daily_close.close_through(as_then, close_range.last_date)
    return Restatement(
        _differences(published, ledger.closed("levels")), first, tuple(_outdated_reviews(session, first))
    )


def _differences(published: pd.DataFrame, restated: pd.DataFrame) -> pd.DataFrame:
    was, now = (frame.set_index(["date", "series"])["level"] for frame in (published, restated))
    both = pd.concat({"published": was, "restated": now}, axis=1).sort_index()
    both["difference_bp"] = (both["restated"] / both["published"] - 1) * 10_000
    return both[~((both["restated"] - both["published"]).abs() <= 1e-12 * both["published"])].reset_index()


def _outdated_reviews(session: IndexSession, first: date) -> Iterator[str]:
    """Describes each review that started from constituents which the restatement has changed."""
    for name, plan in session.ledger.plans().items():
        snapshot = session.ledger.stages(name).get("snapshot")
        if (
            not snapshot
            or plan.skipped
            or plan.scheduled.cut_off < first
            or not inheritance.launch_before(session, plan)
        ):
            continue
        then = snapshot.context.incumbents
        if changed := then ^ frozenset(inheritance.members_at_cut_off(session, plan) or then):
            remedy = command("amend", session.code, name) if plan.announced else "rerun it from the snapshot"
            yield (
                f"The membership of {name_some(sorted(changed))} at the cut-off of review {name} changes, but that "
                "review's result stands. To select it again: " + remedy + "."
            )


def _span(rows: pd.DataFrame) -> str:
    return f"{counted(len(rows), 'level')} from {rows['date'].min().date()} to {rows['date'].max().date()}"
