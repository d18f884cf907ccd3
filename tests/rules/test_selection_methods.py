"""A selection method is one class, which may be defined outside the package. All data here is made up."""

import subprocess
import sys
from typing import ClassVar, Literal

import pytest

from index_core.errors import RulebookError
from index_core.rules.model.fields import Use
from index_core.rules.model.methods.base import SelectionMethod
from index_core.rules.model.selection import METHODS, register
from tests.five_companies import five, top
from tests.rules.reviewing import QUARTERLY, Review, rulebook

YEARLY = QUARTERLY | {"selection_months": [12]}


class Smallest(SelectionMethod):
    memory_keys: ClassVar = ("smallest",)
    shared_keys: ClassVar = ("count",)

    method: Literal["smallest"]
    count: int
    by: str = "market_cap"

    def uses(self):
        yield Use("selection.by", self.by, "number")

    @property
    def history_days(self):
        return 900

    def select(self, pool):
        order = pool.rank_by(self.by, lowest_first=True)
        pool.take(order, "Small.", self.count)
        pool.pass_over(order, "Large.")
        pool.memory["smallest"] = order[0]


@pytest.fixture(autouse=True)
def registered():
    yield register(Smallest)
    del METHODS["smallest"]


def test_a_registered_method_selects_and_is_checked_as_the_others_are():
    book = rulebook(selection={"method": "smallest", "count": 2})
    assert (Review(book, five()).selected, book.history_days) == ({"D", "E"}, 900)
    with pytest.raises(RulebookError, match=r"selection\.count: this key is required"):
        rulebook(selection={"method": "smallest"})
    with pytest.raises(RulebookError, match=r"selection\.by: `size` is not a field"):
        rulebook(selection={"method": "smallest", "count": 2, "by": "size"})


def test_versions_can_switch_to_it_and_change_its_keys():
    versions = [
        {"effective_from": "2023-01-01", "selection": {"method": "smallest"}},
        {"effective_from": "2024-01-01", "selection": {"by": "shares"}},
    ]
    assert Review(rulebook(selection=top(3), versions=versions), five()).selected == set("CDE")


@pytest.mark.parametrize("selection", [{"method": "smallest", "count": 2}, top(2)])
def test_its_memory_outlasts_a_review_that_only_reweights_under_any_method(selection):
    review = Review(rulebook(schedule=YEARLY, selection=selection), five(), incumbents="DE", memory={"smallest": "E"})
    assert review.selection.memory["smallest"] == "E"


def test_memory_that_it_has_not_declared_is_refused(monkeypatch):
    monkeypatch.setattr(Smallest, "memory_keys", ())
    with pytest.raises(RulebookError, match="`memory_keys`"):
        _ = Review(rulebook(selection={"method": "smallest", "count": 2}), five()).selection


def test_a_built_in_method_cannot_be_replaced():
    class Other(Smallest):
        method: Literal["top"]

    with pytest.raises(RulebookError, match="already a selection method called `top`"):
        register(Other)


def test_reading_a_rulebook_does_not_import_the_compiler():
    check = "import sys, index_core.rules.catalog as c; c.shipped_rulebooks(); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)
