"""Waivers of quality checks. Each covers a loaded value, lapses if a load changes it, and can be withdrawn."""

import re
from collections.abc import Iterable, Mapping
from datetime import date

from index_core.analysis.findings import cause_of
from index_core.common import clock
from index_core.common.text import counted
from index_core.errors import IndexCoreError, InputError, StoreError, name_some
from index_core.lifecycle.closes.progress import awaited_day
from index_core.lifecycle.context import quietly
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.reviews.execution import due_date
from index_core.lifecycle.storage.memory_ledger import ContinuedLedger
from index_core.lifecycle.storage.records import STAGES
from index_core.lifecycle.workflows.daily_close import close_through
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.pipeline.consent import AwaitingConfirmation
from index_core.pipeline.session import Session
from index_core.quality.results import FailingRow
from index_core.quality.suites import suite_definitions
from index_core.store.market import securities
from index_core.store.results import gates, reports

_ROW = re.compile(r"(.+)@(\d{4}-\d\d(?:-\d\d)?)", re.DOTALL)
# A close waits for missing prices and rates, so these can be waived before any gate has run.
_AWAITED = ("missing_price", "missing_fx")


def waive(session: Session, check: str, rows: Iterable[str], reason: str) -> None:
    """Lets the named rows through one check, in every gate that has it."""
    reason = require_reason(reason)
    rows = list(dict.fromkeys(rows))
    _require_waivable(session, check, rows)
    db = session.db
    code = session.code
    with session.changing():
        failed = gates.failed_rows(db, code, check)
        seen = {row: _what_is_loaded(session, check, row, has_failed=row in failed) for row in rows}
        if new := sorted(set(rows) - {row for name, row in session.ledger.waivers() if name == check}):
            # With the values, so that a second person agrees to what the first one saw.
            terms = {"check": check, "rows": new, "values": [gates.waived_value(db, check, row) for row in new]}
            session.authorise(Proposal("waive", terms, f"Waive {check} for {', '.join(new)}.", reason))
        for row in rows:
            if gates.add_waiver(db, code, check, row, reason, session.actor):
                session.record("waive", reason=reason, check=check, row=row)
            session.progress(f"{code}: {check} is waived for {row}.{seen[row]}")


def waive_all(session: Session, rows_by_check: Mapping[str, list[str]], reason: str) -> None:
    """Waives all the rows or none. If a second person must agree, each check becomes a request."""
    reason = require_reason(reason)
    for check, rows in rows_by_check.items():
        _require_waivable(session, check, rows)
    waiting = None
    done = []
    with session.exclusive(), session.db.transaction():
        for check, rows in rows_by_check.items():
            try:
                waive(session.derived(progress=quietly), check, rows, reason)
                done.append(f"{session.code}: {check} is waived for {counted(len(rows), 'row')}.")
            except AwaitingConfirmation as held:
                done += [waiting.message] if waiting else []
                waiting = held
    for message in done:
        session.progress(message)
    if waiting:
        raise waiting
    if not rows_by_check:
        session.progress("No row of that file blocks, so nothing is waived.")


def withdraw(session: Session, rows_by_check: Mapping[str, list[str]], reason: str) -> None:
    """Withdraws all the waivers or none. This only tightens a gate, so one person may do it."""
    reason = require_reason(reason)
    pairs = {(check, row) for check, rows in rows_by_check.items() for row in rows}
    with session.ledger.locked(), session.db.transaction():
        standing = session.ledger.waivers()
        if not pairs or pairs - standing:
            unknown, known = (name_some(map(" ".join, sorted(each))) for each in (pairs - standing, standing))
            raise InputError(f"{session.code} has no waiver of {unknown or 'that'}. It has: {known or 'none'}.")
        for check, row in sorted(pairs):
            gates.withdraw_waiver(session.db, session.code, check, row, reason, session.actor)
            session.record("waiver_withdrawn", reason=reason, check=check, row=row)
    session.progress(
        f"{session.code}: withdrew {counted(len(pairs), 'waiver')}. What has already passed a gate stands."
    )


def waived_with(session: Session, check: str, row: str) -> dict[str, list[str]]:
    """This index's waivers of the same event: that row, and the move of the level that was waived along with it."""
    standing = reports.view(session.db, "waivers", index_code=session.code, status="in force")
    same = [each for each in standing if each["row_name"] == row and cause_of(each["check_name"]) == cause_of(check)]
    if cause_of(check) == "price_jump":
        move = ("level_move", f"index@{row.rpartition('@')[2]}")
        reasons = {each["reason"] for each in same}
        same += [e for e in standing if (e["check_name"], e["row_name"]) == move and e["reason"] in reasons]
    return {each["check_name"]: [each["row_name"]] for each in same}


def effect_on_level(session: Session, day: date, rows: Iterable[tuple[str, str]]) -> str | None:
    """Says what level these (check, row) waivers would let through on `day`. None if that close does not wait."""
    last = session.ledger.last_calculation()
    if last is None or last.last_date >= day:
        return None
    trial = ContinuedLedger(session.ledger)
    trial.waived = {*trial.waived, *rows}
    try:
        close_through(session.on(trial), day)
    except StoreError:
        raise
    except IndexCoreError as error:
        return f"The level of {session.code} on {day} cannot be calculated yet. " + error.message
    levels = trial.closed("levels", last.last_date, day)
    own = levels[levels["series"] == levels["series"].iloc[0]]
    if len(own) < 2:
        return None
    was, now = own["level"].iloc[-2:]
    return (
        f"If waived, {session.code} closes at {now:,.2f} on {own['date'].iloc[-1]:%Y-%m-%d}, "
        f"from {was:,.2f} ({now / was - 1:+.2%})."
    )


def _require_waivable(session: Session, check: str, rows: list[str]) -> None:
    if check not in session.waivable():
        raise InputError(f"{check!r} cannot be waived. These can: {', '.join(sorted(session.waivable()))}.")
    if not rows or not all(_ROW.fullmatch(row) for row in rows):
        raise InputError("Name each row as the gate did: NAME@DATE or NAME@REVIEW, such as ACME@2025-03-14.")


def _what_is_loaded(session: Session, check: str, row: str, *, has_failed: bool) -> str:
    """Describes the value that the waiver covers. Raises if that value has not been loaded."""
    name, _, when = row.rpartition("@")
    if has_failed:
        return price_move(session, check, name, FailingRow(row, "").day) or ""

    def refusal(why: str) -> InputError:
        return InputError(
            f"{check} cannot be waived for {row}: {why}. A waiver is for a value that can be seen, so check the row "
            "against the gate's message, or load the data first. Nothing was waived."
        )

    try:
        day = date.fromisoformat(when) if len(when) > len("YYYY-MM") else _day_checked(session, check, when)
    except ValueError:
        raise refusal(f"{when} is no date") from None
    span = session.markets.price_span()
    is_awaited = check in _AWAITED and session.ledger.last_calculation() and day == awaited_day(session)
    if not (span and span[0] <= day <= span[1]) and not (is_awaited and day <= clock.today()):
        raise refusal(f"the prices of {day} are not loaded")
    if name != "index" and not securities.is_named(session.db, name) and check != "official_gap":
        raise refusal(f"no security, currency or exchange is called {name}")
    if check == "decision_ignored":
        decided = session.markets.decisions(session.markets.latest_load(), session.code)["security_id"]
        if name not in set(decided):
            raise refusal(f"there is no decision about {name}")
    if cause_of(check) == "price_jump":
        if not (move := price_move(session, check, name, day)):
            raise refusal(f"{name} has no move on {day}")
        return f" No gate has stopped there yet.{move}"
    if check == "missing_price" and gates.waived_value(session.db, check, row):
        raise refusal(f"{name} has a close on {day}")
    return "" if check in _AWAITED else " No gate has stopped there yet."


def price_move(session: Session, check: str, name: str, day: date | None) -> str | None:
    """Describes the price move as it is loaded now, which after a correction may not be what the gate reported."""
    is_move = day and cause_of(check) == "price_jump"
    closes = securities.closes_around(session.db, name, day, before=2, after=0) if day and is_move else []
    if len(closes) < 2 or closes[-1].date != day:
        return None
    was, now = (each.close for each in closes)
    return f" Its close goes from {was:g} to {now:g} ({now / was - 1:+.1%})."


def _day_checked(session: Session, check: str, review: str) -> date:
    """The date of the first stage of that review that runs the check."""
    if session.rulebook.schedule is None:
        return max(date.fromisoformat(f"{review}-01"), (session.markets.price_span() or (date.min,))[0])
    suites = suite_definitions()
    stages = (s for s in STAGES if any(e["meta"]["check"] == check for e in suites[s]["expectations"]))
    return due_date(review_calendar.plan_of(session, review), next(stages, STAGES[0]))
