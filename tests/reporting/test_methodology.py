"""The methodology document, of rulebooks alone."""

import html
import re
import sys
from datetime import date
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from index_core.common.strict_model import StrictModel
from index_core.data.action_kinds import ACTIONS
from index_core.reporting import methodology
from index_core.reporting.methodology.actions import corporate_actions
from index_core.reporting.methodology.blocks import Row
from index_core.reporting.methodology.document import methodology_html
from index_core.reporting.methodology.selection import describe
from index_core.rules import catalog
from index_core.rules.model.methods.base import SelectionMethod
from index_core.rules.model.rulebook import Rulebook

pytestmark = pytest.mark.usefixtures("home")
PACKAGE = Path(methodology.__file__).parent
DAY = date(2026, 1, 5)
NOT_READ = {
    # How the team runs the index, and what it keeps to itself.
    "Rulebook": {"quality"},
    "QualityLimits": "all",
    "ApprovalRules": {"approvers", "notify", "remind_hours", "short_notice_reason"},
    "Deadline": {"not_before"},
    # Merged into the rules by `in_force`, and described as the difference that they make.
    "MonthRules": "all",
    "Version": {
        "reason",
        "calculation",
        "schedule",
        "eligibility",
        "selection",
        "weighting",
        "quality",
        "approval",
        "by_month",
    },
}
# Read by the template, or through `identifiers`.
READ_ELSEWHERE = {"Rulebook": {"code", "name", "unofficial", "by_month"}, "SeriesRules": {"ticker", "isin", "codes"}}


@pytest.fixture(scope="module")
def books():
    examples = [catalog.find_rulebook(str(path)) for path in catalog.examples_folder().glob("*.yaml")]
    texts = Path(__file__).with_name("every_rule.yaml").read_text().split("---\n")
    made_up = [catalog.parse_rulebook(text, "every_rule.yaml") for text in texts]
    return {book.code: book for book in (*catalog.shipped_rulebooks(), *examples, *made_up)}


def text_of(book, day=DAY):
    page = methodology_html(book, day).partition("<main>")[2]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


def parts_of(annotation, seen):
    """Every model and every `Literal` that a rulebook can hold."""
    if isinstance(annotation, type) and issubclass(annotation, StrictModel):
        if annotation not in seen:
            seen.append(annotation)
            for field in annotation.model_fields.values():
                parts_of(field.annotation, seen)
    elif get_origin(annotation) is Literal:
        seen.append(annotation)
    else:
        for inner in get_args(annotation):
            parts_of(inner, seen)
    return seen


def owner_of(model, key):
    """The class that declares a key. `Rulebook` stands for `Edition` too."""
    name = next(each for each in model.__mro__ if key in vars(each).get("__annotations__", ())).__name__
    return "Rulebook" if name == "Edition" else name


def test_every_rulebook_key_is_described(books, monkeypatch):
    """If this fails, give the key a sentence in `reporting/methodology/`, and use it in `every_rule.yaml`."""
    read = set()

    def noting(model, key):
        if key in type(model).__pydantic_fields__ and Path(sys._getframe(1).f_code.co_filename).parent == PACKAGE:
            read.add((owner_of(type(model), key), key))
        return object.__getattribute__(model, key)

    with monkeypatch.context() as patch:
        patch.setattr(StrictModel, "__getattribute__", noting, raising=False)
        for book in books.values():
            methodology_html(book, DAY)
    models = [part for part in parts_of(Rulebook, []) if isinstance(part, type)]
    keys = {(owner_of(model, key), key) for model in models for key in model.model_fields}
    left_out = [
        (owner, key)
        for owner, key in sorted(keys - read)
        if NOT_READ.get(owner) != "all" and key not in {*NOT_READ.get(owner, ()), *READ_ELSEWHERE.get(owner, ())}
    ]
    selections = [model for model in models if issubclass(model, SelectionMethod)]
    assert [model for model in selections if model not in describe.registry] == []
    assert sorted(set(left_out) - {(model.__name__, "method") for model in selections}) == []


def test_every_choice_that_a_key_offers_has_its_words():
    source = "".join(path.read_text() for path in PACKAGE.glob("*.py"))
    parts = parts_of(Rulebook, [])
    choices = {value for part in parts if get_origin(part) is Literal for value in get_args(part)}
    # Selection methods have their own test. The names of dates and fields are shown as they are.
    choices -= {
        name
        for model in describe.registry
        if model is not object
        for name in get_args(model.model_fields["method"].annotation)
    }
    choices -= {"reference", "weighting", "announcement", "implementation", "effective", "segment", "sector"}
    assert [choice for choice in choices if isinstance(choice, str) and f'"{choice}"' not in source] == []


def test_each_kind_of_corporate_action_has_a_treatment(books):
    assert len({block for block in corporate_actions(books["KSX"]) if isinstance(block, Row)}) == len(ACTIONS)


def test_no_document_shows_a_raw_key_or_a_python_value(books):
    for code, book in books.items():
        assert re.findall(r"\b[a-z]+_[a-z_]+\b|[{}\[\]]|\bTrue\b|\d[eE][-+]\d|\.\.", text_of(book)) == [], code


@pytest.mark.parametrize(
    ("code", "passage"),
    [
        ("KSX", "The 15th of the previous month. If that is not a business day, the one before."),
        ("KSX", "Each of the others is capped at 4%"),
        ("KSX", "Index shares are multiplied by (a + b) / a"),
        ("INW", "each weigh 5% or more may total at most 50%. The smallest of them is cut to 4.5%"),
        ("INW", "is above USD 2,000,000"),
        ("INW", "150 on 6 February 2017"),
        ("MVAALT", "at least USD 200,000 at 2 or more of its 3 readings"),
        ("MVAALT", "capped, in order, at 12%, 12%, 10%, 8% and 7%"),
        ("MVAALT", "2 calendar days before the second Friday"),
        ("DWACSM", "each weigh more than 5% may total at most 25%"),
        ("DWACSM", "a price of 0.00000001"),
        ("NQIGLO", "by less than 5 points"),
        # Ranks count from 11, so 25 and 35 are ranks 35 and 45 of the whole list.
        (
            "SCREENED",
            "The first 10 are left out. Those down to rank 35 are selected. "
            "Buffer: current constituents down to rank 45",
        ),
        ("SCREENED", "above USD 0.0038 and below USD 50"),
        ("SCREENED", "In December Date: Implementation date Rule: The last Friday"),
        ("SCREENED", "Implementation date Rule: The second Friday"),
        ("SCREENED", "ISIN DE0001234567, RIC .SCR"),
        ("SCREENED", "L × g − 50 × n / 360"),  # noqa: RUF001
        ("SCREENED", "Screened <b>&</b> Co"),
    ],
)
def test_a_rule_is_stated_exactly(books, code, passage):
    assert passage in text_of(books[code])


def test_the_body_has_the_rules_of_the_day_and_the_history_has_every_change(books):
    for day, most, pending in ((date(2025, 6, 1), 6, 2), (date(2025, 6, 2), 5, 1)):
        body, _, history = text_of(books["SCREENED"], day).rpartition("Changes to the methodology")
        assert re.findall(r"already has (\d)", body) == [str(most)]
        assert re.findall(r"already has (\d)", history) == ["6", "5"]
        assert history.count("not yet in force") == pending and "Fewer in a sector." in history
        assert "(a + b) / a, and the divisor is adjusted" in history
        assert "internal reason" not in history and "Private Person" not in body


def test_a_teams_own_selection_method_is_described_by_its_docstrings(books):
    class Lottery(SelectionMethod):
        """Draws lots."""

        method: Literal["lottery"] = "lottery"
        tickets: int = 7
        """How many are drawn."""

        def select(self, pool): ...

    blocks = list(map(str, describe(Lottery(), books["KSX"])))
    assert blocks[0] == "Draws lots." and "Setting: tickets\nValue: 7\nMeaning: How many are drawn." in blocks
