"""What every shipped and example rulebook must do when an event meets a review.

A seeded sample of the grid runs by default. INDEX_CORE_CONTRACT=all runs every kind of event, on each day, on each
role; a number runs that many for each review.
"""

import os
import random
from functools import lru_cache
from itertools import product
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from index_core.errors import InputError, MissingDataError
from index_core.rules.catalog import find_rulebook, shipped_rulebooks
from tests.rules.contract import EVENTS, NEW, StillIndex, days_around, reviews_of

EXAMPLES = sorted((Path(__file__).resolve().parents[2] / "examples").glob("*.yaml"))
SHIPPED = {book.code: book for book in shipped_rulebooks()}
BOOKS = SHIPPED | {book.code: book for book in map(find_rulebook, map(str, EXAMPLES))}
SLACK = 1e-9


def grid():
    size = os.environ.get("INDEX_CORE_CONTRACT")
    for code, book in BOOKS.items():
        for dates in reviews_of(book):
            cells = list(product(EVENTS, ("member", "entrant", "leaver"), days_around(book, dates)))
            if size != "all":
                count = min(int(size or (4 if code in SHIPPED else 1)), len(cells))
                cells = random.Random(f"{code} {dates.review}").sample(cells, count)
            group = pytest.mark.xdist_group(f"contract {code}")
            for cell in cells:
                yield pytest.param(code, dates, *cell, id="-".join(map(str, (code, *cell))), marks=group)


@lru_cache(maxsize=1)
def still_index(code, dates):
    return StillIndex(BOOKS[code], dates)


@pytest.mark.parametrize(("code", "dates", "kind", "role", "day"), list(grid()))
def test_an_event_meets_a_review(code, dates, kind, role, day):
    index, event = still_index(code, dates), EVENTS[kind]
    name, quiet, book = index.roles[role], index.quiet, index.book.in_force(dates.effective_date)
    market = event.applied(index, name, day)
    if book.schedule is None and role == "entrant" and event.ends and day <= dates.effective_date:
        with pytest.raises((InputError, MissingDataError), match=name):
            index.run(market)
        return
    outcome = index.run(market)

    for series, level in outcome.levels.iloc[-1].items():
        if series in ("price", "gross", "net"):
            loss = share_lost(book, kind, series) * weight_before(outcome, quiet, name, day)
            assert level == approx(quiet.levels[series].iloc[0] * (1 - loss), rel=2e-6), series
    if event.ends:
        held = outcome.holdings[outcome.holdings["date"] > pd.Timestamp(day)]
        assert name not in set(held["security_id"])
        assert day > dates.announcement_date or name not in outcome.announced
    elif day > dates.cut_off:
        assert set(outcome.last.index) - {NEW} == set(quiet.last.index)
    if kind in ("split", "reverse_split", "halt") and day > dates.cut_off and book.weighting.method != "price":
        assert outcome.last.to_dict() == approx(quiet.last.to_dict(), rel=1e-4)
    if outcome.weighted is not None:
        assert_limits(book.weighting, outcome.weighted)
        if book.weighting.retest_at_implementation == "cap_again":
            assert_limits(book.weighting, outcome.implemented)


def share_lost(book, kind, series):
    """Of the name's value, what its treatment lets a series lose. No tax is withheld here."""
    rules = book.calculation
    as_cash = kind == "treasury_stock_dividend" and rules.treasury_stock_dividend == "as_cash_dividend"
    if series == "price" and (kind == "cash_dividend" or as_cash):
        return 1 - EVENTS[kind].falls_to
    return float(kind == "bankruptcy" and rules.bankruptcy == "worthless")


def weight_before(outcome, quiet, name, day):
    """The name's share of the basket that opened on the day, at its price before the event."""
    held = outcome.on(day)
    if name not in held.index:
        return 0.0
    price = held["price"].mask(held.index == name, quiet.holdings.query("security_id == @name")["price"].iloc[0])
    values = held["index_shares"] * price * held["fx"]
    return values[name] / values.sum()


def assert_limits(rules, weights):
    assert weights.sum() == approx(1) and weights.max() <= rules.highest_cap + SLACK
    if limit := rules.concentration:
        large = weights >= limit.threshold if limit.inclusive else weights > limit.threshold + SLACK
        assert weights[large].sum() <= limit.limit + SLACK
    if (limit := rules.largest) and limit.if_infeasible == "stop":
        assert (weights > limit.others_cap + SLACK).sum() <= limit.count
