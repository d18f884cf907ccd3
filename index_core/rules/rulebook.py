"""An index as data: the whole rulebook, its cross-checks, and the version in force on a day."""

from collections.abc import Iterator
from datetime import date
from difflib import get_close_matches
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from index_core.calculation import revisions
from index_core.calculation.settings import CalculationRules
from index_core.common.strict_model import StrictModel
from index_core.common.text import counted
from index_core.rules.model.conditions import check_countries, check_listed
from index_core.rules.model.eligibility import Eligibility
from index_core.rules.model.fields import BUILT_IN_FIELDS, RESERVED_NAMES, FieldInfo, Kind, Measure, Name, Use
from index_core.rules.model.problems import describe_problems
from index_core.rules.model.schedule import Schedule, check_calendar
from index_core.rules.model.selection import AllEligible, CountryMomentum, SelectionRules
from index_core.rules.model.weighting import WeightingRules
from index_core.rules.operations import ApprovalRules, QualityLimits

# A halted name's last close is looked for this far back at least.
_CARRY_DAYS = 190
# Room before the oldest window, to find the close and the rate that are carried into it.
_MARGIN_DAYS = 31


class Version(StrictModel):
    """Changes to the rules before it. Mappings merge key by key, lists are replaced and `null` removes a key.
    A section whose `method` changes is replaced whole."""

    effective_from: date
    """Reviews whose effective date is this day or later follow the changes."""
    note: str = ""
    """What changed, in words."""
    eligibility: dict[str, Any] = Field(default={})
    selection: dict[str, Any] = Field(default={})
    weighting: dict[str, Any] = Field(default={})
    quality: dict[str, Any] = Field(default={})
    approval: dict[str, Any] = Field(default={})


class _Edition(StrictModel):
    """The sections that a version may change."""

    eligibility: Eligibility = Eligibility()
    selection: SelectionRules = AllEligible(method="all")
    weighting: WeightingRules
    quality: QualityLimits = QualityLimits()
    approval: ApprovalRules = ApprovalRules()

    def uses(self) -> Iterator[Use]:
        yield from self.eligibility.uses()
        yield from self.selection.uses()
        yield from self.weighting.uses()


class Rulebook(_Edition):
    """One index: all its numbers, dates and choices."""

    code: str = Field(pattern=r"^[A-Z][A-Z0-9_]*$", max_length=40)
    """Upper case letters, digits and underscores."""
    name: str = Field(min_length=1)
    description: str = ""
    currency: str = Field(default="USD", pattern=r"^[A-Z]{3}$")
    """The currency of levels, and of capitalisations and traded values in the rules."""
    base_date: date
    base_value: float = Field(gt=0)
    live_from: date | None = None
    """Levels before this day are back-tested."""
    assumptions: tuple[str, ...] = ()
    """Short sentences for the factsheet."""
    schedule: Schedule | None = None
    """Left out, there are no scheduled reviews."""
    attributes: dict[Name, Kind] = Field(default={})
    """The security attributes that the rules read, each with its type."""
    measures: dict[Name, Measure] = Field(default={})
    """Numbers that the rules can use by name."""
    calculation: CalculationRules = CalculationRules()
    versions: tuple[Version, ...] = ()
    """Later changes to the rules, oldest first."""

    _source: str = PrivateAttr(default="")
    _revision: int = PrivateAttr(default=revisions.CURRENT)
    _editions: tuple[tuple[date, _Edition], ...] = PrivateAttr(default=())

    @property
    def source(self) -> str:
        """The YAML text from which the rulebook was read."""
        return self._source

    @property
    def revision(self) -> int:
        """Of the code's rules. It is an earlier one only for a stored result; see `calculation/revisions.py`."""
        return self._revision

    def at_revision(self, revision: int) -> "Rulebook":
        copy = self.model_copy()
        copy._revision = revision
        return copy

    def in_force(self, effective_date: date) -> "Rulebook":
        """The rules for a review that takes effect on that day."""
        edition = [edition for start, edition in self._editions if start <= effective_date][-1]
        return self.model_copy(update=dict(edition))

    @property
    def history_days(self) -> int:
        """Calendar days of prices and FX that a review needs before its cut-off, under any version."""
        return max(self._lookback(edition) for _, edition in self._editions)

    @property
    def carry_days(self) -> int:
        """How far back a last close is looked for."""
        return _CARRY_DAYS

    @property
    def measured_days(self) -> int:
        """Calendar days that this version's measures read, so that a later one cannot change earlier reviews."""
        return self._measured(self)

    @property
    def fields_used(self) -> frozenset[str]:
        """The fields that this version's rules read, and the attributes behind its measures."""
        named = {use.field for use in self.uses()}
        return frozenset(named.union(*(measure.of for name, measure in self.measures.items() if name in named)))

    @property
    def attribute_names(self) -> frozenset[str]:
        """Every security attribute that a review or the calculation reads."""
        return frozenset(self.attributes) | self.calculation.attribute_names

    @property
    def fields(self) -> dict[str, FieldInfo]:
        """Everything that a rule may name."""
        known = dict(BUILT_IN_FIELDS)
        for name, kind in self.attributes.items():
            known[name] = FieldInfo(kind, name.replace("_", " "), f"`{name}` in `attributes`")
        for name, measure in self.measures.items():
            source = f"`{'` or `'.join(measure.of)}` in `attributes`"
            if not measure.of:
                inputs = "closes" if measure.kind == "average_close" else "closes and volumes"
                source = f"{inputs} in `prices`, with rates in `fx`, for the {measure.reach_days} days before"
            known[name] = FieldInfo("number", measure.label or name.replace("_", " "), source, measure.readings)
        return known

    def _measured(self, edition: _Edition) -> int:
        used = {use.field for use in edition.uses()}
        reaches = [measure.reach_days for name, measure in self.measures.items() if name in used]
        return max([_CARRY_DAYS, *(reach + _MARGIN_DAYS for reach in reaches)])

    def _lookback(self, edition: _Edition) -> int:
        charted = 366 * edition.selection.charts.years if isinstance(edition.selection, CountryMomentum) else 0
        return max(self._measured(edition), charted)

    @field_validator("calculation")
    @classmethod
    def _codes_exist(cls, calculation: CalculationRules) -> CalculationRules:
        for name in (*calculation.calendars, *(calculation.live.only_when_open or ())):
            check_calendar(name)
        check_countries(calculation.true_up_countries or ())
        for field, allowed in calculation.exit_unless.items():
            check_listed(field, allowed.one_of or allowed.none_of or ())
        return calculation

    @model_validator(mode="wrap")
    @classmethod
    def _complete(cls, given: Any, validate: Any, info: Any) -> Self:
        rulebook = validate(given)
        if isinstance(given, cls):
            return rulebook
        rulebook._check_names()
        rulebook._source = (info.context or {}).get("source", "")
        rulebook._editions = tuple(rulebook._build_editions())
        if rulebook.weighting.method == "price":
            calculation = rulebook.calculation.with_price_weighted_defaults()
            return rulebook.model_copy(update={"calculation": calculation})
        return rulebook

    def _check_names(self) -> None:
        for section, names in (("attributes", self.attributes), ("measures", self.measures)):
            taken = BUILT_IN_FIELDS.keys() | RESERVED_NAMES | {"count"}
            taken |= self.attributes.keys() if section == "measures" else set()
            if clash := sorted(names.keys() & taken):
                raise ValueError(f"{section}.{clash[0]}: another field has this name; choose a different one")
        for name, measure in self.measures.items():
            for attribute in measure.of:
                if self.attributes.get(attribute) != "number":
                    raise ValueError(f"measures.{name}.of: declare `{attribute}: number` under `attributes`")

    def _build_editions(self) -> Iterator[tuple[date, _Edition]]:
        first = _Edition.model_construct(**{name: getattr(self, name) for name in _Edition.model_fields})
        self._check_uses(first, "")
        yield date.min, first
        start, edition = date.min, first
        for number, version in enumerate(self.versions, 1):
            key = f"versions[{number}]."
            if version.effective_from <= start:
                raise ValueError(f"{key}effective_from: list versions oldest first, each on its own day")
            start = version.effective_from
            changes = {name: getattr(version, name) for name in _Edition.model_fields}
            merged = _merge(edition.model_dump(exclude_unset=True), changes)
            try:
                edition = _Edition.model_validate(merged)
            except ValidationError as error:
                raise ValueError("\n".join(key + line for line in describe_problems(error, merged))) from None
            if (edition.weighting.method == "price") != (first.weighting.method == "price"):
                raise ValueError(
                    f"{key}weighting.method: price weighting changes how levels are calculated, which a "
                    "version cannot do; start a new index instead"
                )
            self._check_uses(edition, key)
            yield start, edition

    def _check_uses(self, edition: _Edition, prefix: str) -> None:
        fields = self.fields
        for use in edition.uses():
            where = f"{prefix}{use.key}: `{use.field}`"
            if use.field not in fields:
                close = get_close_matches(use.field, fields, 1)
                hint = f"did you mean `{close[0]}`? Otherwise " if close else ""
                raise ValueError(f"{where} is not a field; {hint}declare it under `attributes` or `measures`")
            info = fields[use.field]
            if info.kind != use.kind:
                raise ValueError(f"{where} is a {info.kind} field, but this rule needs a {use.kind} field")
            if (use.readings or 1) > info.readings:
                raise ValueError(f"{where} has {counted(info.readings, 'reading')}; lower `in_readings`")


def _merge(old: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(old) if changes.get("method", old.get("method")) == old.get("method") else {}
    for key, change in changes.items():
        if change is None:
            if key not in merged:
                raise ValueError(f"versions: `{key}: null` removes nothing; check the key's spelling")
            del merged[key]
        elif isinstance(change, dict) and isinstance(merged.get(key), dict):
            merged[key] = _merge(merged[key], change)
        else:
            merged[key] = change
    return merged
