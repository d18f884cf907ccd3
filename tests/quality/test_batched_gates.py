"""Many gates from one validation: each finding goes to its own gate and row."""

from datetime import date

import numpy as np

from index_core.quality import batches, gate
from index_core.quality.price_measures import measure
from index_core.quality.suites import suite_definitions
from index_core.rules.model.operations import QualityLimits

MONDAY, TUESDAY = date(2024, 1, 8), date(2024, 1, 9)


def found(parts):
    gates = gate.run_gates("close", parts, QualityLimits())
    return [{(check.name, offender.row) for check in each.failures for offender in check.offenders} for each in gates]


def test_long_and_short_columns(monkeypatch):
    monkeypatch.setattr(batches, "_LONG", 2)
    parts = [
        measure(["A", "B", "C"], MONDAY, move=np.array([np.nan, 0.0, -0.9])),
        measure([], MONDAY, move=np.array([])),
        measure(["A", "XLON"], TUESDAY, move=np.array([3.0, np.nan]), silent_exchange=np.array([None, "no prices"])),
    ]
    on_tuesday = {("price_jump", "A@2024-01-09"), ("exchange_missing", "XLON@2024-01-09")}
    assert found(parts) == [{("price_jump", "C@2024-01-08")}, set(), on_tuesday]


def test_a_check_that_a_blank_fails_sees_the_blanks(monkeypatch):
    suite = suite_definitions()["close"]
    first = suite["expectations"][0]
    added = {"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "move"}}
    added["meta"] = first["meta"] | {"check": "has_move"}
    monkeypatch.setitem(suite, "expectations", [*suite["expectations"], first | added])
    parts = [measure(["A"], MONDAY, move=np.array([0.0])), measure(["A", "B"], TUESDAY, move=np.array([0.0, np.nan]))]
    assert found(parts) == [set(), {("has_move", "B@2024-01-09")}]
