"""Groups the failed checks of a whole run into one finding for each cause, with its likely remedy."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.common.text import counted
from index_core.data.calendars import WEEKDAYS, has_calendar
from index_core.data.identifiers import ID_CHANGE
from index_core.data.market import Market
from index_core.quality.count_measures import EARLIEST_COUNT
from index_core.quality.results import Check, FailingRow

COLUMNS = ["check", "security_id", "date", "blocking", "message"]
ACTION_COLUMNS = ["ex_date", "security_id", "action", "new_shares", "old_shares"]
# Checks that fail together for one cause, the most severe first.
_MOVES = ("price_jump", "split_like", "large_move")
_GAPS = ("stale_price", "missing_price", "long_halt")
# Days on which one check fails for one subject are one finding, if they are no further apart than this.
_ONE_SPELL = timedelta(5)
_SPLITS = [(3, 2), *((n, 1) for n in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100))]
# How far a day's true move may take a price from a split's exact ratio, in logarithms.
_SPLIT_SLACK = 0.15
# Words that two spellings of one company's name may differ by.
_LEGAL_FORMS = {"the", "inc", "incorporated", "corp", "corporation", "co", "company", "ltd", "limited", "plc", "new"}


@dataclass(frozen=True)
class Objection:
    """One row that failed one check. A row for a whole review takes the date of its stage."""

    check: Check
    offender: FailingRow
    day: date

    @property
    def subject(self) -> str:
        return self.offender.row.rpartition("@")[0]

    @property
    def blocks(self) -> bool:
        return self.check.severity == "block"


@dataclass(frozen=True)
class Finding:
    """One problem in the data. `message` and `remedy` are `Message`s wherever they refer to a command."""

    check: str
    # Blank where it is about the whole index. For a rate it is the currency, and for an exchange its MIC.
    security_id: str
    day: date
    blocking: bool
    message: str
    remedy: str
    # The (check, row) pairs that a waiver of it must cover.
    rows: tuple[tuple[str, str], ...] = ()
    # The row of `corporate_actions` that would explain it, in the order of `ACTION_COLUMNS`.
    action: tuple[date, str, str, int | None, int | None] | None = None
    # That row's `other_security_id`.
    other_security_id: str | None = None

    @property
    def key(self) -> tuple[str, str, date]:
        """Identifies the cause, whichever gate found it and whichever of its checks is the most severe."""
        return cause_of(self.check), self.security_id, self.day


def cause_of(check: str) -> str:
    return next((kind[0] for kind in (_MOVES, _GAPS) if check in kind), check)


def gather(objections: Iterable[Objection], market: Market) -> list[Finding]:
    """Groups failing rows into findings: the blocking ones first, then by date."""
    history = _MarketHistory(market)
    causes = defaultdict(list)
    spells: dict[tuple[str, str], tuple[date, date]] = {}
    for seen in sorted(objections, key=lambda seen: seen.day):
        cause = cause_of(seen.check.name)
        name = seen.subject
        since: Hashable = seen.day
        if cause == _GAPS[0]:
            since = history.last_close(name, seen.day)
        elif cause != _MOVES[0]:
            began, latest = spells.get((cause, name), (seen.day, date.min))
            since = began if seen.day - latest <= _ONE_SPELL else seen.day
            spells[cause, name] = began if since == began else seen.day, seen.day
        causes[cause, name, since].append(seen)
    return in_order(_finding(own, history) for own in causes.values())


def in_order(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: (not finding.blocking, finding.day, finding.security_id))


def as_table(findings: Sequence[Finding]) -> pd.DataFrame:
    rows = [(f.check, f.security_id or None, f.day, f.blocking, f.message, f.remedy) for f in findings]
    kinds = ("str", "str", "datetime64[s]", "bool", "str", "str")
    table = pd.DataFrame(rows, columns=[*COLUMNS, "remedy"], dtype=object)
    return table.astype(dict(zip(table.columns, kinds, strict=True)))


def likely_actions(findings: Sequence[Finding]) -> pd.DataFrame:
    """The corporate actions that would explain the blocking findings. They are unconfirmed guesses."""
    likely = [finding for finding in findings if finding.blocking and finding.action]
    rows = [finding.action for finding in likely]
    kinds = ("datetime64[s]", "str", "str", "float64", "float64")
    table = pd.DataFrame(rows, columns=ACTION_COLUMNS, dtype=object).astype(
        dict(zip(ACTION_COLUMNS, kinds, strict=True))
    )
    others = [finding.other_security_id for finding in likely]
    return table.assign(other_security_id=pd.array(others, "str")) if any(others) else table


def _finding(objections: list[Objection], history: "_MarketHistory") -> Finding:
    order = (*_MOVES, *_GAPS)
    first = objections[0]
    last = objections[-1]
    most_severe = min(
        objections, key=lambda s: (not s.blocks, order.index(s.check.name) if s.check.name in order else 0)
    )
    check = most_severe.check
    name = first.subject
    observed = most_severe.offender.observed + (f", and again until {last.day}" if last.day > first.day else "")
    rows = tuple(dict.fromkeys((seen.check.name, seen.offender.row) for seen in objections if seen.blocks))
    found = Finding(
        check.name,
        "" if name == "index" else name,
        first.day,
        most_severe.blocks,
        f"{check.description} ({observed})",
        check.remedy,
        rows,
    )
    if check.name in _MOVES:
        return _explain_move(found, history)
    return _explain_gap(found, history) if check.name in _GAPS[:2] else found


def _explain_move(found: Finding, history: "_MarketHistory") -> Finding:
    name = found.security_id
    day = found.day
    before, on, after = history.closes_around(name, day)
    if math.isnan(before / on):
        return found
    found = replace(found, message=f"{found.message[:-1]}, from {before:g} to {on:g})")
    if not found.blocking:
        return found
    if abs(math.log(after / before)) < abs(math.log(on / before)) / 4:
        return replace(
            found, remedy=f"It is back at {after:g} a session later, so the close may be wrong. Correct or waive it."
        )
    ratios = [*_SPLITS, *((old, new) for new, old in _SPLITS[1:])]
    # A later share count is better evidence than the day's price change, which includes the market's move.
    growth = history.count_growth(name, day, before / on)
    evidence = growth if growth and abs(math.log(growth * on / before)) < 2 * _SPLIT_SLACK else before / on
    new, old = min(ratios, key=lambda terms: abs(math.log(evidence * terms[1] / terms[0])))
    if growth and abs(math.log(growth)) < _SPLIT_SLACK:
        return replace(
            found,
            remedy="Its share count is unchanged, so it is no split. Load a spin-off or payout, or waive a true move.",
        )
    if abs(math.log(evidence * old / new)) > _SPLIT_SLACK:
        return found
    remedy = (
        f"Likely a {new}-for-{old} split. If so, load a file with the header "
        f"`ex_date,security_id,action,new_shares,old_shares` and the row `{day},{name},split,{new},{old}`. "
        "If not, waive it."
    )
    return replace(found, remedy=remedy, action=(day, name, "split", new, old))


def _explain_gap(found: Finding, history: "_MarketHistory") -> Finding:
    name = found.security_id
    if (stopped := history.last_close(name, found.day)) is None:
        return found
    day = history.session_after(name, stopped)
    resumed = history.next_close(name, stopped)
    if resumed:
        missed = counted(history.sessions_between(name, stopped, resumed), "session")
        message = f"It has no close for {missed}, between {stopped} and {resumed}."
        action = "halt"
    elif successor := history.successor(name, stopped, day):
        other, likeness = successor
        return replace(
            found,
            day=day,
            message=f"It has no close after {stopped}, and {other}, which has the same {likeness}, goes on from {day}.",
            remedy="Likely a change of identifier. If so, load a file with the header "
            f"`ex_date,security_id,action,other_security_id` and the row `{day},{name},{ID_CHANGE},{other}`. "
            "If not, load the missing closes or its delisting.",
            action=(day, name, ID_CHANGE, None, None),
            other_security_id=other,
        )
    else:
        message = f"It has no close after {stopped}."
        action = "delisting"
    remedy = f"Load the missing closes or, if it did not trade, the action `{day},{name},{action}`. Or waive it."
    return replace(found, day=day, message=message, remedy=remedy, action=(day, name, action, None, None))


def _bare_name(name: str) -> str:
    return " ".join(word for word in re.findall(r"\w+", str(name).lower()) if word not in _LEGAL_FORMS)


class _MarketHistory:
    """Looks up one security's closes, trading days and share counts."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._prices = market.prices
        self._exchanges = market.securities_on(date.max)["exchange"]

    def last_close(self, name: str, day: date) -> date | None:
        days, _ = self._closes(name)
        at = int(days.searchsorted(np.datetime64(day), "right"))
        return days[at - 1].item() if at else None

    def next_close(self, name: str, day: date) -> date | None:
        days, _ = self._closes(name)
        at = int(days.searchsorted(np.datetime64(day), "right"))
        return days[at].item() if at < len(days) else None

    def successor(self, name: str, stopped: date, day: date) -> tuple[str, str] | None:
        """The one security with the same ISIN, or else name, whose closes take over on `day`; and which it shares."""
        described = self._market.securities_on(date.max)
        if name not in described.index:
            return None
        last = self.closes_around(name, stopped)[1]
        for likeness, values in (("ISIN", described["isin"]), ("name", described["name"].map(_bare_name))):
            found = []
            for other in values.index[(values == values[name]) & (values != "")]:
                before = self.closes_around(other, day)[0]
                # A vendor may have copied the history to the new identifier.
                if self.next_close(other, stopped) == day and (math.isnan(before) or before == last):
                    found.append(other)
            if len(found) == 1:
                return found[0], likeness
        return None

    def closes_around(self, name: str, day: date) -> tuple[float, float, float]:
        days, closes = self._closes(name)
        at = int(days.searchsorted(np.datetime64(day)))
        before, on, after = (float(closes[row]) if 0 <= row < len(days) else math.nan for row in (at - 1, at, at + 1))
        return before, on, after

    def session_after(self, name: str, day: date) -> date:
        following: date = self._sessions(name, day + timedelta(1), day + timedelta(45))[0].item()
        return following

    def sessions_between(self, name: str, first: date, last: date) -> int:
        return len(self._sessions(name, first + timedelta(1), last - timedelta(1)))

    def count_growth(self, name: str, day: date, implied: float) -> float | None:
        """The ratio of the share count after that day to the count before it, if that is known.

        Vendors lag by a month or two, and some raise a count before the ex-date. So the earlier count used is the one
        that best fits the ratio that the price implies.
        """
        counts = self._market.shares[self._market.shares["security_id"] == name].dropna(subset="shares")
        since = (counts["as_of"] - pd.Timestamp(day)).dt.days.to_numpy()
        shares = counts["shares"].to_numpy()[since <= 70]
        earlier = shares[max((since < -EARLIEST_COUNT.days).sum() - 1, 0) : min((since < 0).sum(), len(shares) - 1)]
        if not len(earlier):
            return None
        growth = float(min(shares[-1] / earlier, key=lambda each: abs(math.log(each / implied))))
        is_level = abs(math.log(growth)) < _SPLIT_SLACK
        return None if is_level and since[len(shares) - 1] < 0 else growth

    def _sessions(self, name: str, first: date, last: date) -> np.ndarray:
        exchange = self._exchanges.get(name, WEEKDAYS)
        return self._market.calendars.sessions(exchange if has_calendar(exchange) else WEEKDAYS, first, last)

    def _closes(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        prices = self._prices
        if name not in prices.security_ids:
            return prices.days[:0], np.empty(0)
        closes = prices.close[:, prices.security_ids.get_loc(name)]
        priced = ~np.isnan(closes)
        return prices.days[priced], closes[priced]
