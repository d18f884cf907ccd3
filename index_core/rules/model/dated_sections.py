"""The `calculation` and `schedule` sections, as each version leaves them."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from index_core.calculation.settings import CalculationRules
from index_core.rules.model.changes import MonthRules, Version, merge
from index_core.rules.model.problems import describe_problems
from index_core.rules.model.schedule import Schedule

Section = TypeVar("Section", bound=BaseModel)


class DatedSections(NamedTuple):
    start: date
    calculation: CalculationRules
    schedule: Schedule | None


def dated_sections(
    calculation: CalculationRules,
    schedule: Schedule | None,
    by_month: Sequence[MonthRules],
    versions: Sequence[Version],
) -> Iterator[DatedSections]:
    """Oldest first. A section that a version leaves alone stays the same object."""
    monthly = _with_months(schedule, by_month)
    yield DatedSections(date.min, calculation, monthly)
    for number, version in enumerate(versions, 1):
        key = f"versions[{number}]."
        if version.calculation:
            changed = _changed(calculation, version.calculation, f"{key}calculation")
            if fixed := [name for name, value in _fixed(changed).items() if value != _fixed(calculation)[name]]:
                raise ValueError(
                    f"{key}calculation: a version cannot change {fixed[0]}; edit `calculation` itself, where a new "
                    "series can have a `base_date` of its own"
                )
            calculation = changed
        if version.schedule:
            if schedule is None:
                raise ValueError(f"{key}schedule: the index has no `schedule` to change; give it one first")
            schedule = _changed(schedule, version.schedule, f"{key}schedule")
            monthly = _with_months(schedule, by_month)
        if version.calculation or version.schedule:
            yield DatedSections(version.effective_from, calculation, monthly)


def _changed(section: Section, changes: dict[str, Any], key: str) -> Section:
    old = section.model_dump(exclude_unset=True)
    if isinstance(section, Schedule):  # half of one date's rule seldom goes with half of another's
        old = {name: value for name, value in old.items() if not isinstance(changes.get(name), dict)}
    merged = merge(old, changes, key)
    try:
        return type(section).model_validate(merged)
    except ValidationError as error:
        raise ValueError("\n".join(f"{key}.{line}" for line in describe_problems(error, merged))) from None


def _fixed(rules: CalculationRules) -> dict[str, object]:
    """What the stored closes, or other indexes, rely on staying the same."""
    return {
        "`days`": rules.calendars,
        "which series there are, or their bases": {
            name: (series.base_date, series.base_value) for name, series in rules.published.items()
        },
        "what a derived series follows": {name: rules.identity_of(name) for name in rules.derived},
        "`follow_exits`": rules.follow_exits,
    }


def _with_months(schedule: Schedule | None, by_month: Sequence[MonthRules]) -> Schedule | None:
    for number, entry in enumerate(by_month, 1):
        try:
            schedule = schedule.with_dates(entry.months, entry.schedule) if schedule and entry.schedule else schedule
        except ValidationError as error:
            raise ValueError(f"by_month[{number}].schedule: {describe_problems(error, {})[0]}") from None
    return schedule
