"""Renders a stored gate result as a Great Expectations Data Docs page."""

import html
import re
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from index_core.errors import name_some
from index_core.quality.gate import warm_up
from index_core.quality.results import Check

_ROWS_SHOWN = 200
# The library's own page loads scripts, styles and fonts from other sites, so only its sections are taken.
_SECTIONS = "{% for section in sections %}{% set section_loop = loop %}{% include 'section.j2' %}{% endfor %}"
_UNRECORDED: dict[str, Any] = {"type": "expect_column_values_to_be_null", "kwargs": {"column": "findings"}}
# In the order in which they are shown.
_LEADS = {"failed": "blocks", "warned": "warns", "waived": "is waived", "passed": "is met"}


def validation_html(suite: str, checked_at: datetime, checks: Sequence[Check]) -> str:
    """The body of a page, in which users' text has been escaped."""
    warm_up()
    from great_expectations.core import ExpectationSuiteValidationResult
    from great_expectations.render.renderer import ValidationResultsPageRenderer
    from great_expectations.render.view import DefaultJinjaPageView

    texts = _Texts()
    checks = sorted(checks, key=lambda check: (not check.standing, _gravity(check)))  # the library's order too
    results = [_result(check, texts) for check in checks]
    met = sum(result.success for result in results)
    validation = ExpectationSuiteValidationResult(
        success=all(check.outcome != "failed" for check in checks),
        results=results,
        suite_name=suite,
        statistics={
            "evaluated_expectations": len(results),
            "successful_expectations": met,
            "unsuccessful_expectations": len(results) - met,
            "success_percent": 100 * met / len(results) if results else None,
        },
        meta={"run_id": {"run_name": suite, "run_time": checked_at.isoformat()}, "expectation_suite_name": suite},
    )
    document = ValidationResultsPageRenderer().render(validation).to_json_dict()
    overview, *by_column = document["sections"]
    gravest = {}
    for section in by_column:
        table = section["content_blocks"][-1]
        table["header_row"].append("Check")
        columns = (result.expectation_config.kwargs.get("column", "Table-Level Expectations") for result in results)
        own = [check for check, column in zip(checks, columns, strict=True) if column == section["section_name"]]
        for row, check in zip(table["table"], own, strict=True):
            row.append(texts.hide(_in_words(check)))
        gravest[section["section_name"]] = min(map(_gravity, own))
    document["sections"] = [overview, *sorted(by_column, key=lambda section: gravest[section["section_name"]])]
    overview["content_blocks"] = overview["content_blocks"][1:2]  # the statistics; the rest links to a site of its own
    return texts.put_back(DefaultJinjaPageView().env.from_string(_SECTIONS).render(document))


class _Texts:
    """Replaces users' text with placeholders during rendering, since the library escapes it only in some places."""

    def __init__(self) -> None:
        self._mark = f"text{secrets.token_hex(8)}n"
        self._numbers: dict[str, int] = {}

    def hide(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self.hide(key): self.hide(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [self.hide(inner) for inner in value]
        if isinstance(value, str) and re.search(r"[<>&\"'$]", value):
            return f"{self._mark}{self._numbers.setdefault(value, len(self._numbers))}x"
        return value

    def put_back(self, page: str) -> str:
        hidden = list(self._numbers)
        return re.sub(rf"{self._mark}(\d+)x", lambda found: html.escape(hidden[int(found[1])]), page)


def _result(check: Check, texts: _Texts) -> Any:
    from great_expectations.core import ExpectationValidationResult
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    known = check.expectation or _UNRECORDED | {"rows": len(check.offenders)}
    rows = [f"{failing}{', waived' * failing.waived}" for failing in check.offenders]
    result: dict[str, Any] = {"observed_value": name_some(rows)} if rows else {}
    if known["rows"] is not None:
        result = {
            "element_count": known["rows"],
            "unexpected_count": len(rows),
            "unexpected_percent": 100 * len(rows) / max(known["rows"], 1),
            "partial_unexpected_list": rows[:_ROWS_SHOWN],
        }
    kwargs = {key: texts.hide(value) if key.startswith("column") else value for key, value in known["kwargs"].items()}
    return ExpectationValidationResult(
        not check.standing, ExpectationConfiguration(known["type"], kwargs), texts.hide(result)
    )


def _gravity(check: Check) -> int:
    return list(_LEADS).index(check.outcome)


def _in_words(check: Check) -> str:
    return f"{check.name} {_LEADS[check.outcome]}." + (
        f" {check.description} {check.remedy}" if check.offenders else ""
    )
