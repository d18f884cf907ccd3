"""Runs one suite on one frame of measures.

A frame has a row for each thing measured, named by its `name` and `when` columns, and a column for each
measure. A blank means that the measure does not apply to that row.
"""

import gc
import logging
import os
from collections.abc import Collection
from functools import cache
from typing import Any

import pandas as pd

from index_core.quality.results import Check, Gate, Offender
from index_core.quality.suites import suite_definitions, suite_parameters, waivable_checks
from index_core.rules.operations import QualityLimits

_SHOWN = {
    "number": "{:.12g}",
    "percent": "{:.2%}",
    "move": "{:+.1%}",
    "sessions": "{:.0f} sessions",
    "text": "{}",
}


def run_gate(
    suite: str, measures: pd.DataFrame, limits: QualityLimits, waivers: Collection[tuple[str, str]] = ()
) -> Gate:
    frame = measures.reset_index(drop=True)
    expectations = suite_definitions()[suite]["expectations"]
    needed = tuple(e["meta"]["check"] for e in expectations if _has_rows_to_check(e, frame))
    validation = (
        _batches()
        .get_batch({"dataframe": frame})
        .validate(_suite(suite, needed), expectation_parameters=suite_parameters(limits), result_format="COMPLETE")
    )
    results = {result.expectation_config.meta["check"]: result for result in validation.results}
    found = {check: results[check] for check in needed}
    return Gate(suite, tuple(_check(e, found.get(e["meta"]["check"]), frame, waivers) for e in expectations))


def warm_up() -> None:
    """Pays now for what the first gate would."""
    _batches()


def _has_rows_to_check(expectation: dict[str, Any], frame: pd.DataFrame) -> bool:
    """These two kinds pass on blanks, so on a column of nothing else they would cost time and find nothing."""
    by_row = expectation["type"] in ("expect_column_values_to_be_between", "expect_column_values_to_be_null")
    return not by_row or bool(frame[expectation["kwargs"]["column"]].notna().any())


def _check(
    expectation: dict[str, Any], result: Any, frame: pd.DataFrame, waivers: Collection[tuple[str, str]]
) -> Check:
    meta = expectation["meta"]
    if result is None or result.success:
        found = []
    elif "unexpected_index_list" in result.result:
        rows = frame.loc[result.result["unexpected_index_list"]]
        found = list(zip(rows["name"], rows["when"], rows[expectation["kwargs"]["column"]], strict=True))
    elif "observed_value" in result.result:
        found = [("index", frame["when"].iloc[0], result.result["observed_value"])]
    else:
        # A check that could not run has not passed.
        raise RuntimeError(f"the check {meta['check']} could not run: {result.exception_info}")
    offenders = []
    for name, when, value in found:
        row = f"{name}@{when.date() if isinstance(when, pd.Timestamp) else when}"
        waived = (meta["check"], row) in waivers and meta["check"] in waivable_checks()
        offenders.append(Offender(row, _SHOWN[meta["show"]].format(value), waived))
    return Check(
        meta["check"],
        expectation["description"],
        meta["remedy"],
        "block" if expectation["severity"] == "critical" else "warn",
        tuple(offenders),
    )


@cache
def _batches() -> Any:
    # Imported here because it takes seconds.
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    for chatty in ("great_expectations", "great_expectations._docs_decorators"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("index_core").add_dataframe_asset("measures")
    # Its classes would otherwise be walked by every full collection, which costs a fifth of a back-test.
    gc.freeze()
    return asset.add_batch_definition_whole_dataframe("all")


@cache
def _suite(name: str, checks: tuple[str, ...]) -> Any:
    import great_expectations as gx

    whole = suite_definitions()[name]
    return gx.ExpectationSuite(name, [each for each in whole["expectations"] if each["meta"]["check"] in checks])
