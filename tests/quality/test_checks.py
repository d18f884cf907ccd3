"""Every shipped check trips just past its limit and not just inside it, through real Great Expectations.

The index is that of `tests/lifecycle/five.py`. A check of the data gets made-up data that breaks it. A check of the
arithmetic, which no data can break, gets its measure spoiled.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from index_core.lifecycle.steps import StepRunner
from index_core.quality import review_measures
from index_core.quality.gate import run_gate, run_gates
from index_core.quality.results import Gate
from index_core.quality.suites import suite_definitions
from index_core.rules.model.operations import QualityLimits
from tests.in_memory import MemoryIndex
from tests.lifecycle.five import MARCH, RULEBOOK, decided, e_entering, five

START = "2023-11-20"


class Watcher(StepRunner):
    """Keeps the last measures of one suite, and lets everything through."""

    def __init__(self, suite):
        self.suite, self.last = suite, None

    def gate(self, session, gate_input):
        if gate_input.suite == self.suite:
            self.last = gate_input
        return Gate(gate_input.suite, ())


class Watched(MemoryIndex):
    def __init__(self, suite, sketch, rulebook=RULEBOOK):
        super().__init__(rulebook, sketch.market())
        self.watcher = Watcher(suite)

    def session(self, actor="alice"):
        return super().session(actor).derived(steps=self.watcher)

    def rows(self, check):
        seen = self.watcher.last
        return rows_of(run_gate(seen.suite, seen.measures(), seen.limits), check)


def rows_of(gate, check):
    return [offender.row for each in gate.checks if each.name == check for offender in each.offenders]


def steps(day, price):
    return {START: 100, day: price}


def gap(first, resumes="2030-01-01"):
    return {START: 100, first: np.nan, resumes: 100}


def in_euros(rate):
    return five().add("F", 9e8, 100, currency="EUR").fx("EUR", rate)


def on_nasdaq(closes):
    sketch = five().add("N", 9e8, closes, exchange="XNAS")
    return sketch.add("O", 1e6, gap("2023-12-19", "2023-12-20"), exchange="XNAS").add(
        "P", 1e6, gap("2023-12-19", "2023-12-20"), exchange="XNAS"
    )


def crowd(count, closes):
    """Ten candidates in all, of which `count` outsiders have these closes."""
    sketch = five()
    for number in range(5):
        sketch.add(f"X{number}", 1e6, closes if number < count else 100)
    return sketch


def all_move(price):
    return five(**dict.fromkeys("ABCD", steps("2023-12-19", price)))


def halted(sessions_end):
    return five(D=gap("2023-12-19", sessions_end)).action("2023-12-19", "D", "halt")


def absent(names, day, back):
    return five(**dict.fromkeys(names, gap(day, back)))


def with_f(sketch):
    return sketch.add("F", 1e6, 100)


def shrunk(*names):
    return five(**dict.fromkeys(names, steps("2024-01-10", 95)))


SCREENED = RULEBOOK + "eligibility: {screens: {dear: {field: price, at_least: 99}}}\n"
D19 = "2023-12-19"
# By suite and check: the data that trips it, the rows that it names, and the data just inside the limit.
DATA = {
    ("close", "price_jump"): (lambda: five(D=steps(D19, 140.1)), [f"D@{D19}"], lambda: five(D=steps(D19, 139.9))),
    ("close", "split_like"): (lambda: five(D=steps(D19, 69.3)), [f"D@{D19}"], lambda: five(D=steps(D19, 69.4))),
    ("close", "large_move"): (lambda: five(D=steps(D19, 79.9)), [f"D@{D19}"], lambda: five(D=steps(D19, 80.1))),
    ("close", "stale_price"): (
        lambda: five(D=gap(D19, "2023-12-28")),
        ["D@2023-12-27"],
        lambda: five(D=gap(D19, "2023-12-27")),
    ),
    ("close", "missing_price"): (lambda: five(D=gap(D19, "2023-12-20")), [f"D@{D19}"], lambda: halted("2023-12-20")),
    ("close", "unpriced_share"): (
        lambda: absent("BCD", D19, "2023-12-20"),
        [f"index@{D19}"],
        lambda: absent("CD", D19, "2023-12-20"),
    ),
    ("close", "exchange_missing"): (lambda: on_nasdaq(gap(D19, "2023-12-20")), [f"XNAS@{D19}"], lambda: on_nasdaq(100)),
    ("close", "missing_fx"): (
        lambda: in_euros({START: 1, D19: np.nan, "2023-12-20": 1}),
        [f"EUR@{D19}"],
        lambda: in_euros(1),
    ),
    ("close", "fx_jump"): (
        lambda: in_euros({START: 1, D19: 0.849}),
        [f"EUR@{D19}"],
        lambda: in_euros({START: 1, D19: 1.149}),
    ),
    ("close", "long_halt"): (lambda: halted("2024-02-20"), ["D@2024-02-16"], lambda: halted("2024-02-16")),
    ("close", "level_move"): (lambda: all_move(125.1), [f"index@{D19}"], lambda: all_move(75.1)),
    ("snapshot", "unpriced_share"): (
        lambda: with_f(absent("BCDE", "2024-02-29", "2024-03-01")),
        ["index@2024-03"],
        lambda: with_f(absent("CDE", "2024-02-29", "2024-03-01")),
    ),
    ("snapshot", "universe_shrunk"): (
        lambda: crowd(4, gap("2024-02-15")),
        ["index@2024-03"],
        lambda: crowd(2, gap("2024-02-15")),
    ),
    ("snapshot", "stale_price"): (
        lambda: five(D=gap("2024-02-22", "2024-03-01")),
        ["D@2024-02-29"],
        lambda: five(D=gap("2024-02-23", "2024-03-01")),
    ),
    ("snapshot", "price_jump"): (
        lambda: five(E=steps("2024-02-20", 59.9)),
        ["E@2024-02-20"],
        lambda: five(E=steps("2024-02-20", 60.1)),
    ),
    ("snapshot", "split_like"): (
        lambda: five(E=steps("2024-02-20", 64.1)),
        ["E@2024-02-20"],
        lambda: five(E=steps("2024-02-20", 63.9)),
    ),
    ("screen", "has_eligible"): (lambda: shrunk(*"ABCDE"), ["index@2024-03"], lambda: shrunk(*"ABCD")),
    ("screen", "eligible_shrunk"): (lambda: with_f(shrunk(*"BCDE")), ["index@2024-03"], lambda: with_f(shrunk(*"CDE"))),
    ("screen", "incumbents_failing"): (lambda: shrunk(*"CD"), ["index@2024-03"], lambda: shrunk(*"DE")),
    ("select", "rule_warning"): (lambda: shrunk(*"DE"), ["index@2024-03"], lambda: shrunk("E")),
    ("weight", "missing_price"): (
        lambda: five(D=gap("2024-03-05", "2024-03-06")),
        ["D@2024-03-05"],
        lambda: five(D=gap("2024-03-04", "2024-03-05")),
    ),
    ("weight", "price_jump"): (
        lambda: e_entering(E=steps("2024-03-04", 140.1)),
        ["E@2024-03-04"],
        lambda: e_entering(E=steps("2024-03-04", 139.9)),
    ),
    ("weight", "split_like"): (
        lambda: e_entering(E=steps("2024-03-04", 66)),
        ["E@2024-03-04"],
        lambda: e_entering(E=steps("2024-03-04", 66)).action("2024-03-04", "E", "split", 3, 2),
    ),
    ("weight", "shares_jump"): (
        lambda: five().count("D", 1.51e6, as_of="2024-02-01"),
        ["D@2024-03"],
        lambda: (
            five(D=steps("2024-01-10", 50))
            .action("2024-01-10", "D", "split", 2, 1)
            .count("D", 2.99e6, as_of="2024-02-01")
        ),
    ),
    # E takes D's seat at x / (9 + x), and that is the turnover.
    ("weight", "turnover"): (
        lambda: five().count("E", 82e6, as_of="2024-02-01"),
        ["index@2024-03"],
        lambda: five().count("E", 80e6, as_of="2024-02-01"),
    ),
    ("weight", "high_turnover"): (
        lambda: five().count("E", 3.9e6, as_of="2024-02-01"),
        ["index@2024-03"],
        lambda: five().count("E", 3.8e6, as_of="2024-02-01"),
    ),
    ("weight", "rule_warning"): (
        lambda: five().action("2024-03-05", "D", "delisting"),
        ["D@2024-03"],
        lambda: five().action("2024-03-06", "D", "delisting"),
    ),
    ("implement", "missing_price"): (
        lambda: e_entering(E=gap("2024-03-15", "2024-03-18")),
        ["E@2024-03-15"],
        lambda: e_entering(E=gap("2024-03-14", "2024-03-15")),
    ),
    ("implement", "price_jump"): (
        lambda: e_entering(E=steps("2024-03-12", 59.9)),
        ["E@2024-03-12"],
        lambda: e_entering(E=steps("2024-03-12", 60.1)),
    ),
    ("implement", "split_like"): (
        lambda: e_entering(E=steps("2024-03-12", 66)),
        ["E@2024-03-12"],
        lambda: e_entering(E=steps("2024-03-12", 70)),
    ),
}
# By check: its measure, a value that trips it, and one just inside.
SPOILED = {
    "level_reproducible": ("value_gap", 2e-9, 0.9e-9),
    "level_continuity": ("level_jump", -2e-7, -0.9e-7),
    "has_candidates": ("priced_count", 0, 1),
    "has_members": ("selected_count", 0, 1),
    "weights_positive": ("smallest", 0, 1e-300),
    "over_cap": ("over_cap", 2e-12, 0.9e-12),
    "has_reason": ("unexplained", "no reason", None),
    "basket_altered": ("altered", "its digest differs", None),
    "weights_sum": ("weight", 1 + 2e-9, 1 + 0.9e-9),
}
TESTED_APART = {"decision_ignored", "inputs_corrected"}


def rows_found(suite, check, sketch):
    run = Watched(suite, sketch, SCREENED if suite in ("screen", "select") else RULEBOOK)
    if suite == "close":
        return run.run("2024-02-21" if check == "long_halt" else "2023-12-29").rows(check)
    run.run("2023-12-15")
    for stage in ("snapshot", "screen", "select", "weight"):
        run.stage(MARCH, stage)
        if stage == suite:
            return run.rows(check)
    run.implement(MARCH)
    return run.rows(check)


@pytest.mark.slow
@pytest.mark.parametrize(("suite", "check"), DATA)
def test_a_check_of_the_data(suite, check):
    trips, rows, inside = DATA[suite, check]
    assert (rows_found(suite, check, trips()), rows_found(suite, check, inside())) == (rows, [])


@cache
def sound_measures(suite):
    run = Watched(suite, five()).run("2023-12-18")
    return run.watcher.last.measures().reset_index(drop=True)


def shipped():
    return [
        (suite, each["meta"]["check"]) for suite, whole in suite_definitions().items() for each in whole["expectations"]
    ]


@pytest.mark.parametrize(("suite", "check"), [pair for pair in shipped() if pair[1] in SPOILED])
def test_a_check_of_the_arithmetic_which_no_waiver_clears(suite, check):
    column, trips, inside = SPOILED[check]
    sound = sound_measures(suite)
    spoiled = [
        sound.assign(**{column: pd.Series({0: value}, dtype=None if value else object)}) for value in (trips, inside)
    ]
    spoiled = [frame.astype({column: float}) if inside is not None else frame for frame in spoiled]
    waivers = {(check, f"{name}@{when}") for name in ("index", *"ABCD") for when in ("2023-12", "2023-12-18")}
    gates = run_gates(suite, [sound, *spoiled], QualityLimits(), waivers)
    assert [[each.name for each in gate.failures] for gate in gates] == [[], [check], []]


@pytest.mark.parametrize("suite", ["announce", "implement"])
@pytest.mark.parametrize(("name", "rows"), [("C", ["C@2024-03"]), ("E", [])])
def test_a_late_delete_is_ignored_only_if_the_basket_holds_the_name(suite, name, rows):
    run = Watched(suite, five()).run("2024-03-05")
    run.announce(MARCH) if suite == "implement" else (run.prepare(MARCH), run.answer(MARCH))
    run.load(decided(five(), "delete", name, "2024-03-18").market())
    found = []
    run.watcher.gate = lambda session, seen: (
        found.append(seen.measures()) or Gate(seen.suite, ()) if seen.suite == suite else Gate(seen.suite, ())
    )
    run.stage(MARCH, suite)
    assert rows_of(run_gate(suite, found[0], QualityLimits()), "decision_ignored") == rows


@pytest.mark.parametrize(("day", "rows"), [("2024-03-05", ["prices@2024-03"]), ("2024-03-06", [])])
def test_a_price_corrected_after_the_weighting_warns_if_the_weighting_could_see_it(day, rows):
    run = Watched("announce", five()).run("2024-03-05")
    run.prepare(MARCH)
    run.answer(MARCH)
    run.load(five(E=steps(day, 101)).market())
    run.stage(MARCH, "announce")
    assert run.rows("inputs_corrected") == rows


def test_a_halt_excuses_only_the_gap_that_it_began():
    sketch = five(D={START: 100, D19: np.nan, "2023-12-20": 100, "2024-03-05": np.nan, "2024-03-06": 100})
    assert rows_found("weight", "missing_price", sketch.action(D19, "D", "halt")) == ["D@2024-03-05"]


def test_an_unexplained_choice_and_an_altered_basket_are_measured():
    choices = pd.DataFrame({"selected": [True, False], "reason": ["Large.", None]}, ["A", "B"])
    assert rows_of(
        run_gate("select", review_measures.select_measures(choices, {}, MARCH), QualityLimits()), "has_reason"
    ) == ["B@2024-03"]
    run = Watched("announce", five()).run("2023-12-15")
    run.frame("2023-12").loc["A", "index_shares"] += 1
    assert run.rows("basket_altered") == ["index@2023-12"]


def test_no_shipped_check_is_left_untested():
    here = {check for _, check in DATA} | SPOILED.keys() | TESTED_APART
    elsewhere = "".join(path.read_text() for path in Path(__file__).parents[1].rglob("test_*.py"))
    assert [check for _, check in shipped() if check not in here and check not in elsewhere] == []
