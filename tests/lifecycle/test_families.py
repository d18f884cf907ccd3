"""Rulebooks that extend others, lists that replace each other, and indexes that read other indexes."""

import pytest

from index_core.errors import GateError, NotYetError, RulebookError
from index_core.lifecycle.workflows.review import run_stage
from index_core.rules.catalog import all_rulebooks, dependencies, find_rulebook, own_folder, parse_rulebook
from tests.five_companies import five, screens, text, top
from tests.in_memory import MemoryIndex
from tests.markets import day
from tests.rules.reviewing import Review, rulebook


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setenv("INDEX_CORE_HOME", str(tmp_path))
    own_folder().mkdir()
    return lambda code, content: (own_folder() / f"{code.lower()}.yaml").write_text(content)


def test_what_is_stored_of_an_extending_rulebook_stands_alone(write):
    write(
        "BIG",
        text(
            "BIG",
            {"series": {"price": {"ticker": "BIGP"}}},
            selection=top(4),
            weighting={"method": "equal", "cap": 0.5},
        ),
    )
    write("SMALL", "extends: BIG\ncode: SMALL\nname: Small\nselection: {count: 2}\nweighting: {cap: null}\n")
    source = find_rulebook("SMALL").source
    write("BIG", text("BIG"))
    book = parse_rulebook(source, "stored")
    assert (book.selection.count, book.weighting.method, book.weighting.cap) == (2, "equal", None)
    assert book.calculation.series["price"].ticker is None


def test_a_file_may_extend_the_shipped_rulebook_that_it_replaces(write):
    shipped = find_rulebook("MVAALT")
    write("MVAALT", "extends: MVAALT\ncode: MVAALT\nname: Ours\napproval: {required: 2}\n")
    ours = find_rulebook("MVAALT")
    assert (ours.approval.required, ours.eligibility, ours.weighting) == (2, shipped.eligibility, shipped.weighting)


def test_circles_and_unknown_indexes_are_refused(write):
    write("X", "extends: Y\ncode: X\nname: X\n")
    write("Y", "extends: X\ncode: Y\nname: Y\n")
    with pytest.raises(RulebookError, match="break the circle"):
        find_rulebook("X")
    for code, other in ("PQ", "QP", "RS"):
        write(code, text(code, eligibility=screens(parent={"member_of": other})))
    with pytest.raises(RulebookError, match="P reads Q reads P"):
        dependencies(find_rulebook(str(own_folder() / "p.yaml")))
    assert {"P", "Q"}.isdisjoint(book.code for book in all_rulebooks()[0])
    with pytest.raises(RulebookError, match="no rulebook has that code"):
        MemoryIndex(find_rulebook("R").source, five().market()).run()


def test_only_the_latest_whole_list_counts():
    sketch = five()
    for as_of, names in {"2023-11-30": "ABCD", "2024-02-29": "BCDE"}.items():
        for name in names:
            sketch.attribute(name, "listed", True, as_of)
    sections = {
        "eligibility": screens(parent={"field": "listed", "must_be": True}),
        "weighting": {"method": "market_cap"},
    }
    weights = Review(rulebook(attributes={"listed": {"kind": "flag", "whole_list": True}}, **sections), sketch).weights
    assert weights.to_dict() == pytest.approx({"B": 0.4615, "C": 0.3077, "D": 0.1538, "E": 0.0769}, abs=5e-5)
    assert Review(rulebook(attributes={"listed": "flag"}, **sections), sketch).weights["A"] == pytest.approx(
        0.381, abs=5e-5
    )


MIDDLE = text("MID", eligibility=screens(parent={"member_of": "TOP4"}, not_large={"not_member_of": "TOP1"}))


def test_run_takes_parents_first_and_reads_their_coming_baskets(write):
    write("TOP4", text("TOP4", selection=top(4)))
    write("TOP1", text("TOP1", selection=top(1), base_date="2001-03-16"))
    index = MemoryIndex(MIDDLE, five(E={"price": {"2023-11-01": 10, "2024-02-01": 100}}).market()).run()
    assert set(index.weights("2024-03-15")) == {"B", "C", "D"}
    assert set(index.weights("2024-03-18")) == {"A", "B", "C"}
    verdicts = index.frame("2024-03", "screen", "verdicts").set_index(["security_id", "rule"])
    assert verdicts.loc[("E", "not_large"), ["description", "value"]].tolist() == ["Membership of TOP1", "yes"]
    assert index.verify() == []


def test_between_its_reviews_a_parent_is_read_at_the_cut_off_with_the_decisions_since(write):
    yearly = {
        "calendar": "XNYS",
        "months": [12],
        "reference": {"month": -1, "day": "last"},
        "implementation": {"day": 15},
    }
    write("TOP4", text("TOP4", selection=top(4), schedule=yearly))
    sketch = five().decide("2024-01-10", "TOP4", "B", "delete").decide("2024-03-12", "TOP4", "E", "add", weight=0.1)
    index = MemoryIndex(text(eligibility=screens(parent={"member_of": "TOP4"})), sketch.market()).run()
    assert set(index.weights("2024-03-18")) == {"A", "C", "D", "E"}


def test_a_review_waits_for_its_parents_approval_and_notices_an_amendment():
    parent = MemoryIndex(text("TOP4", selection=top(4)), five().market()).run("2024-03-01")
    index = MemoryIndex(text(eligibility=screens(parent={"member_of": "TOP4"})), None, gated=True, beside=parent)
    index.run("2024-03-01")
    parent.prepare("2024-03")
    with pytest.raises(NotYetError, match="constituents of TOP4, and is waiting for its 2024-03 review to be approved"):
        index.prepare("2024-03")
    parent.announce("2024-03")
    index.prepare("2024-03")

    parent.markets.load(five().decide("2024-03-18", "TOP4", "A", "delete").market())
    parent.amend("2024-03")
    parent.announce("2024-03")
    assert index.verify() == []
    index.answer("2024-03")
    with pytest.raises(GateError, match=r"(?s)It leaves TOP4 after all.*other_index_changed"):
        run_stage(index.session(), "2024-03", "announce")
    index.implement("2024-03")
    assert set(index.frame("2024-03").index) == {"B", "C", "D", "E"}
    assert index.ledger.index().closed_through == day("2024-03-15")
