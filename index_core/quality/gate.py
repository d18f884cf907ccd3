"""Runs one suite on one frame of measures.

A frame has a row for each thing measured, named by its `name` and `when` columns, and a column for each
measure. A blank means that the measure does not apply to that row.
"""

import logging
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache
from numbers import Real
from typing import Any

import pandas as pd

from index_core.common.process import exempt_loaded_objects_from_collection
from index_core.errors import InputError, name_some
from index_core.quality.batches import SUM, Measures, row_by_row
from index_core.quality.own_suites import OwnCheck
from index_core.quality.results import Check, FailingRow, Gate
from index_core.quality.suites import SHOWN, remedy_message, suite_definitions, suite_parameters
from index_core.rules.model.operations import QualityLimits

# Expectations whose result for a row depends on the other rows.
_NOT_ROW_BY_ROW = re.compile("_(unique|increasing|decreasing|of_type|in_type_list)$|z_scores")


def run_gate(
    suite: str, measures: pd.DataFrame, limits: QualityLimits, waivers: Collection[tuple[str, str]] = ()
) -> Gate:
    return run_gates(suite, [measures], limits, waivers)[0]


def run_gates(
    suite: str, parts: Sequence[pd.DataFrame], limits: QualityLimits, waivers: Collection[tuple[str, str]] = ()
) -> list[Gate]:
    """One gate result for each frame. They are validated together, since many rows cost about the same as a few."""
    expectations = suite_definitions()[suite]["expectations"]
    parameters = suite_parameters(limits)
    measures = Measures(parts)
    found = defaultdict(list)
    for frame, checks in measures.batches(expectations):
        validation = _batch(frame).validate(
            _suite(suite, tuple(checks)), expectation_parameters=parameters, result_format="COMPLETE"
        )
        for result in validation.results:
            name = result.expectation_config.meta["check"]
            expectation, rows = checks[name]
            if result.success:
                continue
            places = pd.DataFrame({"name": rows, "when": rows})
            for subject, row, value in _found(row_by_row(expectation), result, frame, places):
                at, own, when = measures.label(row)
                is_whole = expectation["type"] == SUM or subject == "index"
                found[name, at].append(("index" if is_whole else own, when, value))
    return [
        Gate(
            suite,
            tuple(
                _check(e, found[e["meta"]["check"], at], len(part), measures.counts[at], parameters, waivers)
                for e in expectations
            ),
        )
        for at, part in enumerate(parts)
    ]


def run_own_checks(
    checks: Iterable[OwnCheck], table: pd.DataFrame, limits: QualityLimits, waivers: Collection[tuple[str, str]] = ()
) -> tuple[Check, ...]:
    """Runs a team's own checks on a table whose index gives each row's subject and its review or day.

    A table may cover many reviews or days. A check of a whole column, such as its sum, runs separately for each.
    """
    parameters = suite_parameters(limits)
    done = []
    frame = table.reset_index(drop=True)
    labels = table.index.to_frame(index=False).set_axis(["name", "when"], axis="columns")
    for own in checks:
        expectation = _built(own, frame, parameters)
        found = []
        for rows in _parts(expectation, frame, labels["when"]):
            result = _batch(rows).validate(expectation, result_format="COMPLETE")
            if said := _why_it_could_not_run(result):
                raise InputError(f"{own.file}: the check {own.name} could not run: {said} Mend the suite.")
            found += _found(own.expectation, result, rows, labels.loc[rows.index])
        counts = {str(column): count for column, count in frame.count().items()}
        done.append(_check(own.expectation, found, len(frame), counts, parameters, waivers))
    return tuple(done)


def require_valid(own: OwnCheck) -> None:
    _built(own, None, suite_parameters(QualityLimits()))


def warm_up() -> None:
    """Imports Great Expectations now, so that the first gate does not wait for it."""
    _batches()


def _built(own: OwnCheck, frame: pd.DataFrame | None, parameters: dict[str, float]) -> Any:
    warm_up()
    from great_expectations.exceptions import GreatExpectationsError
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    try:
        built = ExpectationConfiguration(
            own.expectation["type"], _arguments(own.expectation, parameters)
        ).to_domain_obj()
    except KeyError as error:
        raise InputError(
            f"{own.file}: the check {own.name} asks for {error}. Use one of {', '.join(parameters)}."
        ) from None
    except (GreatExpectationsError, ValueError, TypeError) as error:
        said = " ".join(str(error).split())
        raise InputError(f"{own.file}: the check {own.name} is not valid: {said}. Mend the suite.") from None
    if frame is not None and (lacking := [name for name in _columns_of(own.expectation) if name not in frame]):
        raise InputError(
            f"{own.file}: the check {own.name} needs the column {name_some(lacking)}. "
            f"The columns of {own.target} are {', '.join(frame.columns)}."
        )
    return built


def _columns_of(expectation: dict[str, Any]) -> list[str]:
    kwargs = expectation["kwargs"]
    listed = [] if expectation["type"].startswith("expect_table") else kwargs.get("column_list", [])
    return [kwargs[key] for key in ("column", "column_A", "column_B") if key in kwargs] + list(listed)


def _parts(expectation: Any, frame: pd.DataFrame, when: pd.Series) -> Iterator[pd.DataFrame]:
    row_by_row = getattr(expectation, "mostly", None) == 1 and not _NOT_ROW_BY_ROW.search(expectation.expectation_type)
    if row_by_row and len(frame):
        yield frame
    else:
        yield from (rows for _, rows in frame.groupby(when, sort=False))


def _found(
    expectation: dict[str, Any], result: Any, frame: pd.DataFrame, labels: pd.DataFrame | None = None
) -> list[tuple[Any, Any, Any]]:
    """The name, the review or day, and the value of each row that fails."""
    labels = frame if labels is None else labels
    if result.success:
        return []
    if at := result.result.get("unexpected_index_list"):
        values = frame.loc[at, _columns_of(expectation)].itertuples(index=False)
        shown = (row[0] if len(row) == 1 else " / ".join(map(str, row)) for row in values)
        return list(zip(labels.loc[at, "name"], labels.loc[at, "when"], shown, strict=True))
    if said := _why_it_could_not_run(result):  # a check that did not run must not pass
        raise RuntimeError(f"the check {expectation['meta']['check']} could not run: {said}")
    return [("index", labels["when"].iloc[0], result.result.get("observed_value", "not met"))]


def _why_it_could_not_run(result: Any) -> str | None:
    """The error that a check raised, if any. The library reports either one, or one for each metric."""
    info = result.exception_info or {}
    failures = [info] if "raised_exception" in info else info.values()
    return next((str(each["exception_message"]) for each in failures if each["raised_exception"]), None)


def _check(
    expectation: dict[str, Any],
    found: list[tuple[Any, Any, Any]],
    rows: int,
    counts: Mapping[str, int],
    parameters: dict[str, float],
    waivers: Collection[tuple[str, str]],
) -> Check:
    meta = expectation["meta"]
    offenders = []
    for name, when, value in found:
        row = f"{name}@{when.date() if isinstance(when, datetime) else when}"
        waived = (meta["check"], row) in waivers and meta.get("waivable", True)
        offenders.append(FailingRow(row, _written(value, meta["show"]), waived))
    return Check(
        meta["check"],
        expectation["description"],
        remedy_message(meta["remedy"]),
        "block" if expectation["severity"] == "critical" else "warn",
        tuple(offenders),
        {
            "type": expectation["type"],
            "kwargs": _arguments(expectation, parameters),
            "rows": _rows_checked(expectation, rows, counts),
        },
    )


def _rows_checked(expectation: dict[str, Any], rows: int, counts: Mapping[str, int]) -> int | None:
    """How many rows the check covered; None for a check of a whole column or table."""
    if not re.match("expect_(column_(pair_)?value|multicolumn|compound|select)", expectation["type"]):
        return None
    return rows if "null" in expectation["type"] else max(int(counts.get(name, 0)) for name in _columns_of(expectation))


def _arguments(expectation: dict[str, Any], parameters: dict[str, float]) -> dict[str, Any]:
    return {
        key: parameters[value["$PARAMETER"]] if isinstance(value, dict) and "$PARAMETER" in value else value
        for key, value in expectation["kwargs"].items()
    }


def _written(value: Any, show: str) -> str:
    if isinstance(value, Real) and not isinstance(value, bool):
        return "blank" if pd.isna(value) else SHOWN["number" if show == "text" else show].format(value)
    return "blank" if value is None or value is pd.NaT or value is pd.NA else str(value)


def _batch(frame: pd.DataFrame) -> Any:
    return _batches().get_batch({"dataframe": frame})


@cache
def _batches() -> Any:
    # Imported here because it takes seconds.
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    for chatty in ("great_expectations", "great_expectations._docs_decorators"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    show_warning = warnings.showwarning
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    if warnings.showwarning is not show_warning:  # it has sent all of the program's warnings to a silent logger
        logging.captureWarnings(False)
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("index_core").add_dataframe_asset("measures")
    exempt_loaded_objects_from_collection()
    return asset.add_batch_definition_whole_dataframe("all")


@cache
def _suite(name: str, checks: tuple[str, ...]) -> Any:
    import great_expectations as gx

    whole = map(row_by_row, suite_definitions()[name]["expectations"])
    return gx.ExpectationSuite(name, [each for each in whole if each["meta"]["check"] in checks])
