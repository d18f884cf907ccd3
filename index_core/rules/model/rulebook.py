"""An index as data: the whole rulebook, its cross-checks, and the version in force on a day."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from index_core.calculation import revisions
from index_core.calculation.settings import CalculationRules
from index_core.common.text import counted
from index_core.rules.model.attributes import without_list_marks
from index_core.rules.model.changes import MonthRules, Version, merge
from index_core.rules.model.conditions import check_countries, check_listed
from index_core.rules.model.dated_sections import DatedSections, dated_sections
from index_core.rules.model.edition import Edition
from index_core.rules.model.eligibility import Eligibility
from index_core.rules.model.fields import BUILT_IN_FIELDS, RESERVED_NAMES, FieldInfo, Kind, Name, Use, membership_field
from index_core.rules.model.measures import Measure, behind, refuse_cycles
from index_core.rules.model.operations import USUAL_DEADLINE, CorrectionPolicy, Deadline
from index_core.rules.model.problems import describe_problems
from index_core.rules.model.schedule import Schedule, check_calendar

if TYPE_CHECKING:
    from index_core.rules.results import ReviewDates

# A halted security's last close is looked for at least this far back.
_CARRY_DAYS = 190
# Room before the oldest window, to find the close and the rate that are carried into it.
_MARGIN_DAYS = 31
# The assumption that marks a reading of another provider's index in a text from before `unofficial` was a key.
_UNRECONCILED = "Levels have not been reconciled with the official ones."


class Rulebook(Edition):
    """The methodology of one index: its schedule, screens, selection, weighting and calculation.

    A rulebook is validated as it is read, and is immutable. In Python, `load_rulebook` reads one or makes a variant.
    """

    code: str = Field(pattern=r"^[A-Z][A-Z0-9_]*$", max_length=40)
    """The index's identifier in commands and files: upper case letters, digits and underscores."""
    name: str = Field(min_length=1)
    """The index's full name."""
    description: str = ""
    """A sentence on what the index holds, for pages and documents."""
    currency: str = Field(default="USD", pattern=r"^[A-Z]{3}$")
    """The currency of levels, and of capitalisations and traded values in the rules."""
    base_date: date
    """The day on which the index closes at `base_value`."""
    base_value: float = Field(gt=0)
    """The level on `base_date`."""
    live_from: date | None = None
    """Levels before this day are back-tested."""
    assumptions: tuple[str, ...] = ()
    """Short sentences for the factsheet and the methodology document."""
    unofficial: bool = False
    """Whether this is a reading of another provider's index. Its documents then say that their values are not the
    official ones. A rulebook that extends it inherits this."""
    benchmark: str | None = None
    """The loaded security that the factsheet shows beside the index. It affects no level or weight."""
    schedule: Schedule | None = None
    """The review calendar. Left out, there are no scheduled reviews."""
    attributes: dict[Name, Kind] = Field(default={})
    """The security attributes that the rules read, each with its type. Of one written as
    `{kind: flag, whole_list: true}`, only the rows of the latest `as_of` count."""
    whole_lists: SkipJsonSchema[tuple[Name, ...]] = ()
    measures: dict[Name, Measure] = Field(default={})
    """Numbers that are calculated from prices, dividends or other fields, and that the rules can use by name."""
    calculation: CalculationRules = CalculationRules()
    """How levels are calculated, and how corporate actions are treated."""
    publish_by: Deadline = USUAL_DEADLINE
    """The index's daily deadline. Left out, a day's work starts at 21:15 UTC and is late from 03:15 UTC."""
    corrections: CorrectionPolicy = CorrectionPolicy()
    """Which corrections are too small to republish."""
    by_month: tuple[MonthRules, ...] = ()
    """Changes to the rules and dates of some months' reviews."""
    versions: tuple[Version, ...] = ()
    """Later changes to the rules, oldest first."""

    _source: str = PrivateAttr(default="")
    _folder: Path | None = PrivateAttr(default=None)
    _revision: int = PrivateAttr(default=revisions.CURRENT)
    _editions: tuple[tuple[date, dict[int | None, Edition]], ...] = PrivateAttr(default=())
    _dated: tuple[DatedSections, ...] = PrivateAttr(default=())
    _review_month: int | None = PrivateAttr(default=None)
    _screened_on: frozenset[str] = PrivateAttr(default=frozenset())

    @property
    def source(self) -> str:
        """The YAML text from which the rulebook was read."""
        return self._source

    @property
    def folder(self) -> Path | None:
        """The folder of its file, in which the rulebooks that it names are looked for first."""
        return self._folder

    @property
    def revision(self) -> int:
        """The revision of the engine's rules. Only a stored result's is not current; see `calculation/revisions.py`."""
        return self._revision

    def at_revision(self, revision: int) -> "Rulebook":
        """This rulebook as an earlier release applied it, for verifying a stored result.

        Args:
            revision: A revision from `calculation/revisions.py`.

        Returns:
            A copy at that revision.
        """
        copy = self.model_copy()
        copy._revision = revision
        if revision != self._revision and (self.versions or self.by_month):
            copy._editions = tuple(copy._build_editions())
        return copy

    @property
    def review_month(self) -> int | None:
        """The month for which `in_force` made these rules."""
        return self._review_month

    def in_force(self, effective_date: date, month: int | None = None) -> "Rulebook":
        """The rules for a review that takes effect on a given day.

        Args:
            effective_date: The review's effective date, which decides which `versions` apply.
            month: The review's month, from 1 to 12. If given, that month's `by_month` changes apply too.

        Returns:
            A copy with those changes merged in.
        """
        editions = [by_month for start, by_month in self._editions if start <= effective_date][-1]
        dated = [each for each in self._dated if each.start <= effective_date][-1]
        sections = {"calculation": dated.calculation, "schedule": dated.schedule}
        copy = self.model_copy(update=dict(editions.get(month, editions[None])) | sections)
        copy._review_month = month
        return copy

    @property
    def calculations(self) -> list[tuple[date, CalculationRules]]:
        """Each version of the `calculation` section, oldest first, with the day from which it applies."""
        return [(each.start, each.calculation) for each in self._changing("calculation")]

    @property
    def schedules(self) -> list[tuple[date, Schedule]]:
        """Each version of the `schedule` section, oldest first, with the day from which it applies."""
        return [(each.start, each.schedule) for each in self._changing("schedule") if each.schedule]

    def _changing(self, section: str) -> list[DatedSections]:
        first, *later = self._dated
        pairs = zip(self._dated, later, strict=False)
        return [first, *(each for before, each in pairs if getattr(each, section) is not getattr(before, section))]

    @property
    def exit_attributes(self) -> frozenset[str]:
        """The attributes that the daily calculation reads, under any version."""
        return frozenset().union(*(each.calculation.attribute_names for each in self._dated))

    def for_review(self, dates: "ReviewDates") -> "Rulebook":
        """The rules in force at one review.

        Args:
            dates: The review's name and dates.

        Returns:
            A copy with the `versions` and `by_month` changes that apply to it.
        """
        return self.in_force(dates.effective_date, int(dates.review[-2:]))

    def every_edition(self) -> Iterator["Rulebook"]:
        """Yields the rules of each version, and of each month that has its own under that version."""
        return (self.in_force(start, month) for start, by_month in self._editions for month in by_month)

    @property
    def history_days(self) -> int:
        """Calendar days of prices and FX that a review needs before its cut-off, under any version."""
        return max(self._lookback(edition) for _, by_month in self._editions for edition in by_month.values())

    @property
    def carry_days(self) -> int:
        """How many calendar days back a review looks for a last close."""
        return _CARRY_DAYS

    @property
    def measured_days(self) -> int:
        """Calendar days of history that this version's measures read. A later version does not change it."""
        return self._measured(self)

    @property
    def fields_used(self) -> frozenset[str]:
        """The fields that this version's rules read, and those from which its measures are calculated."""
        return frozenset(self._read_by(self))

    @property
    def measures_used(self) -> list[str]:
        """The measures that this version's rules read: those of screens first, and each after its inputs."""
        return [name for name in self._read_by(self) if name in self.measures]

    @property
    def reads_all_dividends(self) -> bool:
        """Whether a measure needs the whole dividend history."""
        return any(measure.kind == "dividend_growth_years" for measure in self.measures.values())

    @property
    def reads_share_counts(self) -> bool:
        """Whether this version's rules select or weight by size."""
        return any("market_cap" in name or name == "shares" for name in (*self.fields_used, self.weighting.method))

    @property
    def indexes_screened_on(self) -> list[str]:
        """The codes of the other indexes whose constituents this version's rules read."""
        return sorted({use.index for use in self.uses() if use.index})

    @property
    def depends_on(self) -> list[str]:
        """Every other index that its reviews or its closes read."""
        return sorted(self._screened_on.union(self.calculation.other_indexes))

    def compares(self, field: str) -> bool:
        """Whether one security's value of a field depends on other securities', as a z-score does.

        Args:
            field: The name of a field or a measure.

        Returns:
            True if it, or any measure from which it is calculated, compares securities.
        """
        parts = behind(self.measures, field)
        return any(self.measures[part].compares for part in parts if part in self.measures)

    @property
    def attribute_names(self) -> frozenset[str]:
        """Every security attribute that a review or the calculation reads."""
        return frozenset(self.attributes) | self.exit_attributes

    @property
    def fields(self) -> dict[str, FieldInfo]:
        """Every field that a rule may name: the built-in ones, the attributes and the measures."""
        known = dict(BUILT_IN_FIELDS)
        for name, kind in self.attributes.items():
            known[name] = FieldInfo(kind, name.replace("_", " "), f"`{name}` in `attributes`")
        for name, measure in self.measures.items():
            known[name] = FieldInfo("number", measure.label or name.replace("_", " "), measure.source, measure.readings)
        for code in self._screened_on:
            known[membership_field(code)] = FieldInfo("flag", f"membership of {code}", f"the constituents of {code}")
        return known

    def _read_by(self, edition: Edition) -> dict[str, None]:
        return dict.fromkeys(part for use in edition.uses() for part in behind(self.measures, use.field))

    def _measured(self, edition: Edition) -> int:
        reaches = [self.measures[name].reach_days for name in self._read_by(edition) if name in self.measures]
        return max([_CARRY_DAYS, *(reach + _MARGIN_DAYS for reach in reaches)])

    def _lookback(self, edition: Edition) -> int:
        return max(self._measured(edition), edition.selection.history_days)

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
        rulebook = validate(without_list_marks(given))
        if isinstance(given, cls):
            return rulebook
        if "unofficial" not in rulebook.model_fields_set and _UNRECONCILED in rulebook.assumptions:
            rulebook = rulebook.model_copy(update={"unofficial": True})
        calculation = rulebook.calculation
        if rulebook.weighting.method == "price":
            calculation = calculation.with_price_weighted_defaults()
        rulebook._dated = tuple(dated_sections(calculation, rulebook.schedule, rulebook.by_month, rulebook.versions))
        for _, later in rulebook.calculations[1:]:
            cls._codes_exist(later)
        rulebook._check_names()
        rulebook._source = (info.context or {}).get("source", "")
        rulebook._folder = (info.context or {}).get("folder")
        rulebook._editions = tuple(rulebook._build_editions())
        rulebook._check_other_indexes()
        return rulebook.model_copy(update={"calculation": calculation, "schedule": rulebook._dated[0].schedule})

    def _check_names(self) -> None:
        for section, names in (("attributes", self.attributes), ("measures", self.measures)):
            taken = BUILT_IN_FIELDS.keys() | RESERVED_NAMES | {"count"}
            taken |= self.attributes.keys() if section == "measures" else set()
            if clash := sorted(names.keys() & taken):
                raise ValueError(f"{section}.{clash[0]}: another field has this name; choose a different one")
        fields = self.fields
        for name, measure in self.measures.items():
            for part in measure.inputs:
                is_flag = measure.formula and part in fields and fields[part].kind == "flag"
                self._check_use(Use(f"measures.{name}", part, "flag" if is_flag else "number"), "")
        refuse_cycles(self.measures)
        for name in self.whole_lists:
            if name not in self.attributes or name in self.exit_attributes:
                raise ValueError(
                    f"attributes.{name}: a whole list is read only at reviews, so declare it and keep it out of "
                    "`exit_when`; between reviews, load a flag for each security"
                )

    def _build_editions(self) -> Iterator[tuple[date, dict[int | None, Edition]]]:
        first = Edition.model_construct(**{name: getattr(self, name) for name in Edition.model_fields})
        self._check_edition(first, "")
        start = date.min
        edition = first
        by_month = self.by_month
        yield start, self._with_months(edition, by_month, "")
        for number, version in enumerate(self.versions, 1):
            key = f"versions[{number}]."
            if version.effective_from <= start:
                raise ValueError(f"{key}effective_from: list versions oldest first, each on its own day")
            if any(entry.schedule for entry in version.by_month or ()):
                raise ValueError(f"{key}by_month: a version cannot change dates; edit them in the top `by_month`")
            start = version.effective_from
            edition = self._changed(edition, version, key)
            by_month = by_month if version.by_month is None else version.by_month
            yield start, self._with_months(edition, by_month, key)

    def _with_months(self, edition: Edition, entries: tuple[MonthRules, ...], key: str) -> dict[int | None, Edition]:
        editions: dict[int | None, Edition] = {None: edition}
        for number, entry in enumerate(entries, 1):
            where = f"{key}by_month[{number}]."
            self._check_months(entry.months, where)
            if editions.keys() & set(entry.months):
                raise ValueError(f"{where}months: an earlier entry has one of these; give each month one entry")
            if self.schedule and (entry.eligibility or entry.selection):
                self._check_months(entry.months, where, self.schedule.selection_months)
            editions |= dict.fromkeys(entry.months, self._changed(edition, entry, where))
        return editions

    def _changed(self, edition: Edition, changes: Version | MonthRules, key: str) -> Edition:
        if self._revision >= revisions.LIMITS_OUTLIVE_METHOD:
            try:
                return self._merged(edition, changes, key, new_method_keeps_keys=True)
            except ValueError as contradiction:
                # Where a new method comes with limits that contradict the old ones, they take their place.
                with suppress(ValueError):
                    return self._merged(edition, changes, key, new_method_keeps_keys=False)
                raise contradiction
        return self._merged(edition, changes, key, new_method_keeps_keys=False)

    def _merged(self, edition: Edition, changes: Version | MonthRules, key: str, **how: bool) -> Edition:
        sections = {name: getattr(changes, name, {}) for name in Edition.model_fields}
        merged = merge(edition.model_dump(exclude_unset=True), sections, key.rstrip("."), **how)
        try:
            edition = Edition.model_validate(merged)
        except ValidationError as error:
            raise ValueError("\n".join(key + line for line in describe_problems(error, merged))) from None
        if (edition.weighting.method == "price") != (self.weighting.method == "price"):
            raise ValueError(
                f"{key}weighting.method: price weighting changes how levels are calculated, which a "
                "version cannot do; start a new index instead"
            )
        self._check_edition(edition, key)
        return edition

    def _check_other_indexes(self) -> None:
        rules = self.calculation
        if self.code in rules.other_indexes:
            raise ValueError(f"calculation: {self.code} is this index; name its own series without a code")
        if rules.follow_exits and rules.follow_exits not in self._screened_on:
            raise ValueError(f"calculation.follow_exits: add a screen with `member_of: {rules.follow_exits}`")

    def _check_months(self, months: tuple[int, ...], key: str, selecting: tuple[int, ...] | None = None) -> None:
        if unused := sorted(set(months) - set(selecting or (m for _, each in self.schedules for m in each.months))):
            listed = "selection_months" if selecting else "months"
            raise ValueError(f"{key}months: {unused[0]} is not in `schedule.{listed}`, so this would never apply")

    def _check_edition(self, edition: Edition, key: str) -> None:
        self._screened_on = self._screened_on.union(use.index for use in edition.uses() if use.index)
        for use in edition.uses():
            self._check_use(use, key)
        for number, step in enumerate(edition.weighting.limits, 1):
            self._check_months(step.months or (), f"{key}weighting.limits[{number}].")
        if (edition.selection.method == "supplied") != bool(edition.weighting.column):
            raise ValueError(f"{key}selection.method: `supplied` goes with `weighting.method: supplied`; give both")
        if edition.weighting.column and (self.schedule or self.versions or edition.eligibility != Eligibility()):
            raise ValueError(
                f"{key}weighting.method: supplied baskets bring their own dates and constituents, so leave out "
                "`schedule`, `eligibility` and `versions`"
            )
        if (
            any(rules.replacement.size == "own" for _, rules in self.calculations)
            and not edition.weighting.holds_shares
        ):
            raise ValueError(
                f"{key}weighting: `calculation.replacement.size: own` needs an index that holds companies' share "
                "counts; weight by `market_cap` or `float_market_cap`, or use `leavers_weight`"
            )
        for name in edition.eligibility.between_reviews:
            if any(self.compares(use.field) for use in edition.eligibility.screens[name].uses(name)):
                raise ValueError(f"{key}eligibility: `{name}` compares securities, so take it out of `between_reviews`")

    def _check_use(self, use: Use, prefix: str) -> None:
        fields = self.fields
        where = f"{prefix}{use.key}: `{use.field}`"
        if use.index == self.code:
            raise ValueError(f"{prefix}{use.key}: an index cannot read itself; for its constituents use `applies_to`")
        if use.field not in fields:
            close = get_close_matches(use.field, fields, 1)
            hint = f"did you mean `{close[0]}`? Otherwise " if close else ""
            raise ValueError(f"{where} is not a field; {hint}declare it under `attributes` or `measures`")
        info = fields[use.field]
        if info.kind != use.kind:
            raise ValueError(f"{where} is a {info.kind} field, but this rule needs a {use.kind} field")
        if (use.readings or 1) > info.readings:
            raise ValueError(f"{where} has {counted(info.readings, 'reading')}; lower `in_readings`")
