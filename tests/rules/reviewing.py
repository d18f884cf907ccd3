"""Runs a review's rules on a sketch, with no database."""

from functools import cached_property

import yaml

from index_core.rules import review as rules
from index_core.rules.catalog import find_rulebook, parse_rulebook
from index_core.rules.results import ReviewContext
from index_core.rules.schedule import review_dates

QUARTERLY = {
    "calendar": "XNYS",
    "months": [3, 6, 9, 12],
    "reference": {"month": -1, "day": "last"},
    "implementation": {"day": "third friday"},
}


def rulebook(**sections):
    given = {"code": "T", "name": "T", "base_date": "2020-01-02", "base_value": 100, "schedule": QUARTERLY}
    return parse_rulebook(yaml.safe_dump(given | {"weighting": {"method": "equal"}} | sections, sort_keys=False), "T")


def edited(code, old, new):
    source = find_rulebook(code).source
    assert source.count(old) == 1
    return parse_rulebook(source.replace(old, new), code)


class Review:
    def __init__(self, index, sketch, review="2024-03", incumbents=(), count=None, memory=None, unreviewed=()):
        book = find_rulebook(index) if isinstance(index, str) else index
        dates = review_dates(book, review)
        self.book = book.for_review(dates)
        self.market = sketch.market() if hasattr(sketch, "market") else sketch
        self.context = ReviewContext(dates, frozenset(incumbents), count, memory or {}, frozenset(unreviewed))

    @cached_property
    def facts(self):
        return rules.take_snapshot(self.book, self.market, self.context)

    @cached_property
    def screening(self):
        return rules.screen(self.book, self.facts, self.context)

    @cached_property
    def selection(self):
        return rules.select(self.book, self.market, self.facts, self.screening, self.context)

    @cached_property
    def weighting(self):
        return rules.weigh(self.book, self.market, self.facts, self.selection, self.context)

    @property
    def eligible(self):
        return set(self.screening.eligible.index[self.screening.eligible])

    @property
    def selected(self):
        return set(self.selection.choices.index[self.selection.choices["selected"]])

    @property
    def weights(self):
        return self.weighting.basket["weight"]

    @property
    def memory(self):
        return self.screening.memory | self.selection.memory

    def failed(self, name):
        verdicts = self.screening.verdicts
        return set(verdicts.loc[(verdicts["security_id"] == name) & ~verdicts["passed"], "rule"])


def around(sketch, make, value, step):
    """Adds UNDER, AT and OVER, built by `make(sketch, name, value)`."""
    for name, offset in (("UNDER", -step), ("AT", 0), ("OVER", step)):
        make(sketch, name, round(value + offset, 9))
    return sketch


INCLUSIVE, STRICT, TRIO = {"AT", "OVER"}, {"OVER"}, {"UNDER", "AT", "OVER"}
