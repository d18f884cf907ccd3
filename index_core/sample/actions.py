"""The made-up corporate actions. Each moves the later closes as a real one would."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from index_core.sample.listings import Cast, Register
from index_core.sample.story import STORY_DAYS
from index_core.sample.tape import Tape

# How often each kind happens to an ordinary company in a year.
_RATES = {
    "split": 0.02, "reverse_split": 0.003, "stock_dividend": 0.01, "treasury_stock_dividend": 0.004,
    "special_dividend": 0.02, "rights": 0.01, "worthless_rights": 0.002, "spin_off": 0.005, "distribution": 0.003,
    "halt": 0.006, "cash_merger": 0.008, "stock_merger": 0.004, "delisting": 0.003, "bankruptcy": 0.003,
}  # fmt: skip
_ENDINGS = ("cash_merger", "stock_merger", "delisting", "bankruptcy")
_RATIOS = {"split": (3, 1), "reverse_split": (1, 4), "stock_dividend": (1, 10), "treasury_stock_dividend": (1, 25)}
_YEAR = 261
_QUARTER = 65
_NOTICE = 45
_APART = 30


@dataclass
class Happening:
    """A corporate action that is planned for a listing and a row of the price matrix."""

    at: int  # the listing
    row: int
    kind: str
    other: int | None = None


@dataclass
class Actions:
    rows: list[dict[str, Any]] = field(default_factory=list)
    # By listing: the rows from which its share count is multiplied.
    growth: dict[int, list[tuple[int, float]]] = field(default_factory=lambda: defaultdict(list))
    halts: list[tuple[int, slice]] = field(default_factory=list)
    # `(listing, row, attribute)` for a flag that is raised.
    flags: list[tuple[int, int, str]] = field(default_factory=list)


def plan_happenings(random: np.random.Generator, register: Register, days: int, launch: int) -> list[Happening]:
    """Plans the corporate actions of the first `days` weekdays, and registers the companies that are spun off."""
    planned: list[Happening] = []
    casts: tuple[Cast, ...] = ("owner_run", "capital_markets", "alternatives")
    followed = {listing.follows for listing in register.listings}
    for cast in casts:
        # Every kind happens to a likely constituent of each index.
        names = [at for at in register.of(cast) if at not in followed and not register.listings[at].first]
        if cast == "owner_run":
            names = [at for at in names if register.listings[at].country in ("IT", "CH", "SE", "NL", "ES", "AU")]
        rows = random.permutation(np.linspace(launch + _NOTICE, days - 15, len(_RATES)).astype(int))
        for at, row, kind in zip(names[1:], rows, _RATES, strict=False):
            planned.append(Happening(at, int(row), kind, names[0]))

    ordinary = register.of("ordinary")
    acquirers = {register.listings[at].exchange: at for at in reversed(ordinary) if not register.listings[at].first}
    for at in ordinary:
        listing = register.listings[at]
        row = register.listings[at].first + _NOTICE
        while (row := row + _APART + int(random.exponential(_YEAR / sum(_RATES.values())))) < days + 5:
            kind = str(random.choice(list(_RATES), p=np.array(list(_RATES.values())) / sum(_RATES.values())))
            if at not in acquirers.values():
                planned.append(Happening(at, min(row, days - 6), kind, acquirers[listing.exchange]))
            if kind in _ENDINGS:
                break
    for each in planned:
        if each.kind in ("spin_off", "distribution"):
            parent = register.listings[each.at]
            listed = {"exchange": parent.exchange, "currency": parent.currency, "parent": each.at}
            register.add(parent.country, parent.cast, parent.size * 0.15, first=each.row, **listed)
            each.other = len(register.listings) - 1
    return sorted(planned, key=lambda each: each.row)


def plan_sequel(random: np.random.Generator, register: Register, story: list[Happening], days: int) -> list[Happening]:
    """Plans ordinary companies' actions after `STORY_DAYS`. None is announced before then or makes a new company."""
    ended = {each.at for each in story if each.kind in _ENDINGS}
    acquirers = {each.other for each in story}
    kinds = [kind for kind in _RATES if kind not in ("spin_off", "distribution", "stock_merger")]
    rates = np.array([_RATES[kind] for kind in kinds])
    planned = []
    companies = [at for at in register.of("ordinary") if at not in ended and at not in acquirers]
    for at, stream in zip(companies, random.spawn(len(companies)), strict=True):
        row = STORY_DAYS + _NOTICE
        while (row := row + _APART + int(stream.exponential(_YEAR / rates.sum()))) < days - _APART:
            planned.append(Happening(at, row, str(stream.choice(kinds, p=rates / rates.sum()))))
            if planned[-1].kind in _ENDINGS:
                break
    return sorted(planned, key=lambda each: each.row)


def apply_happenings(happenings: list[Happening], register: Register, tape: Tape) -> Actions:
    actions = Actions()
    for each in happenings:
        listing = register.listings[each.at]
        each.row = min(tape.session_from(listing, each.row), len(tape.days) - 1)
        terms = _terms(each, register, tape, actions)
        notice = _NOTICE if each.kind.endswith("merger") else 0 if each.kind in ("halt", "bankruptcy") else 10
        dates = {"ex_date": tape.days[each.row], "announced_on": tape.days[each.row - notice]}
        actions.rows.append({"security_id": listing.security_id, "action": each.kind} | dates | terms)
        if each.kind.endswith("merger"):
            actions.flags.append((each.at, each.row - notice, "pending_deal"))
        if each.kind in _ENDINGS:
            listing.end = each.row
    return actions


def dividends(random: np.random.Generator, register: Register, tape: Tape, others: list[Happening]) -> pd.DataFrame:
    """Quarterly, from three companies in four. Some British ones declare in dollars; Australian ones are franked."""
    taken = {(each.at, each.row) for each in others}
    paid = []
    for at, listing in enumerate(register.listings):
        rate = random.uniform(-0.003, 0.009)
        offset = int(random.integers(5, _QUARTER))
        in_dollars = listing.currency == "GBp" and at % 3 == 0
        for start in range(listing.first + offset, len(tape.days), _QUARTER) if rate > 0.001 else ():
            row = tape.session_from(listing, start)
            if row < min(listing.end, len(tape.days)) and (at, row) not in taken:
                amount = tape.close[row - 1, at] * rate * (tape.usd_rates["GBp"][row - 1] if in_dollars else 1)
                franked = 0.7 if listing.exchange == "XASX" else np.nan
                paid.append(
                    (tape.days[row], listing.security_id, round(amount, 4), "USD" if in_dollars else None, franked)
                )
    table = pd.DataFrame(paid, columns=["ex_date", "security_id", "amount", "currency", "untaxed_share"])
    return table.assign(action="cash_dividend")


def _terms(each: Happening, register: Register, tape: Tape, actions: Actions) -> dict[str, Any]:
    kind = each.kind
    later = tape.close[each.row :, each.at]
    close = float(tape.close[each.row - 1, each.at])
    if kind in _RATIOS:
        new, old = _RATIOS[kind]
        multiplier = new / old + (not kind.endswith("split"))
        later /= multiplier
        if kind != "treasury_stock_dividend":
            actions.growth[each.at].append((each.row, multiplier))
        return {"action": kind.removeprefix("reverse_"), "new_shares": new, "old_shares": old}
    if kind == "special_dividend":
        later *= 0.93
        return {"amount": round(close * 0.07, 2)}
    if kind == "rights":
        later *= (4 + 0.7) / 5
        actions.growth[each.at].append((each.row, 1.25))
        return {"new_shares": 1, "old_shares": 4, "price": round(close * 0.7, 2)}
    if kind == "worthless_rights":
        return {"action": "rights", "new_shares": 1, "old_shares": 4, "price": round(close * 1.3, 2)}
    if kind == "halt":
        actions.halts.append((each.at, slice(each.row, each.row + 8)))
    if kind == "cash_merger":
        return {"action": "merger", "amount": round(close, 2)}
    if each.other is None or kind not in ("stock_merger", "spin_off", "distribution"):
        return {}
    other = register.listings[each.other]
    if kind == "stock_merger":
        rates = tape.usd_rates[register.listings[each.at].currency] / tape.usd_rates[other.currency]
        ratio = round(close * rates[each.row - 1] / tape.close[each.row - 1, each.other], 4)
        actions.growth[each.other].append((each.row, 1 + register.listings[each.at].size / other.size))
        return {"action": "merger", "new_shares": ratio, "old_shares": 1, "other_security_id": other.security_id}
    later *= 0.85
    other.first = each.row
    price = round(close * 0.3, 2)
    tape.close[:, each.other] *= price / tape.close[each.row - 1, each.other]
    tape.shares[each.other] = tape.shares[each.at] * np.prod([by for _, by in actions.growth[each.at]]) / 2
    return {"new_shares": 1, "old_shares": 2, "price": price, "other_security_id": other.security_id}
