"""What an index reads of other indexes. Whatever is read is stored with the result, which can so be verified
after the other index has been restated."""

from datetime import date, timedelta

import pandas as pd

from index_core.errors import NotYetError, RulebookError
from index_core.lifecycle import approval, plans
from index_core.lifecycle.borrowing import closed_until
from index_core.lifecycle.calculator import state_on
from index_core.lifecycle.ledger import Window
from index_core.lifecycle.session import IndexSession
from index_core.rules.catalog import related_rulebook
from index_core.rules.results import ReviewDates
from index_core.rules.rulebook import Rulebook

_DAY = timedelta(1)


def parents(session: IndexSession, chain: tuple[str, ...] = ()) -> list[IndexSession]:
    """Sessions on the indexes that this one reads. One that is launched keeps the rulebook that it last ran under."""
    chain, found = (*chain, session.code), []
    for code in session.rulebook.depends_on:
        if code in chain:
            raise RulebookError(f"{' reads '.join([*chain, code])}, so none can be run first. Break the circle.")
        parent = session.other(code)
        if not (parent and parent.ledger.last_calculation()):
            parent = session.for_index(related_rulebook(session.rulebook, code))
        parents(parent, chain)
        found.append(parent)
    return found


def members_for(session: IndexSession, rulebook: Rulebook, dates: ReviewDates) -> dict[str, list[str]]:
    """By code, whom each index that the review's rules name will hold on its effective day."""
    codes = rulebook.for_review(dates).indexes_screened_on
    return {code: sorted(_members(session, code, dates)) for code in codes}


def changed_members(
    session: IndexSession, rulebook: Rulebook, dates: ReviewDates, seen: dict[str, list[str]]
) -> dict[str, str]:
    """How the other indexes have changed since a snapshot saw them."""
    try:
        now = members_for(session, rulebook, dates)
    except NotYetError as waiting:
        return dict.fromkeys(seen, str(waiting))
    return {
        name: f"It {'joins' if name in now[code] else 'leaves'} {code} after all."
        for code in now.keys() & seen.keys()
        for name in sorted(set(now[code]) ^ set(seen[code]))
    }


def _members(session: IndexSession, code: str, dates: ReviewDates) -> set[str]:
    waiting, other = (
        f"{session.code} {dates.review} reads the members of {code}, and is waiting for",
        session.other(code),
    )
    stored = other.stored() if other else None
    if other is None or stored is None:
        raise NotYetError(f"{waiting} that index to start. Launch it with `indexctl run {code}`.")
    last_close = max(dates.effective_date - _DAY, dates.implementation_date)
    begun = [plan for plan in other.ledger.plans().values() if plan.implementation_date <= last_close]
    coming = plans.plans_between(other, last_close - plans.LONGEST_GAP, last_close)
    plan = max((p for p in [*begun, *coming] if not p.skipped), key=lambda p: p.implementation_date, default=None)
    is_running = stored.launched_on is not None and stored.launched_on <= dates.cut_off

    if plan and (plan.implementation_date >= dates.cut_off or not is_running):
        stages = other.ledger.stages(plan.review)
        if not (plan.announced or ("weight" in stages and approval.standing_of(other, stages["weight"]).approved)):
            late = f" It starts only on {stored.launched_on}." if (stored.launched_on or date.min) > last_close else ""
            raise NotYetError(f"{waiting} its {plan.review} review to be approved.{late}")
        members, since = set(other.frame(stages["weight"], "weights").index), plan.scheduled.weighting_date
    elif is_running and closed_until(other) >= dates.cut_off:
        members, since = set(state_on(other, dates.cut_off).members), dates.cut_off
    else:
        raise NotYetError(f"{waiting} its close of {dates.cut_off}. See `indexctl status {code}`.")

    known_at = session.markets.latest_load()
    if other.rulebook.weighting.column:
        rows = session.markets.read(Window(known_at, since, dates.effective_date, frozenset())).baskets_for(code)
        days = rows["effective_date"]
        latest = days[days.between(pd.Timestamp(since), pd.Timestamp(dates.effective_date), "right")].max()
        members = set(rows.loc[days == latest, "security_id"]) or members
    rows = session.markets.decisions(known_at, code)
    rows = rows[rows["effective_date"].between(pd.Timestamp(since), pd.Timestamp(dates.effective_date), "right")]
    for name, decision in zip(rows["security_id"], rows["decision"], strict=True):
        if decision in ("add", "delete"):
            (members.add if decision == "add" else members.discard)(name)
    return members
