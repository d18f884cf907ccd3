"""The `measures:` section: numbers worked out from prices, dividends and other fields."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from index_core.common.strict_model import StrictModel
from index_core.rules.model.fields import MONTHS_BETWEEN_READINGS, Name
from index_core.rules.model.formula import Call, parse, walk

_WINDOW = ("months", "days", "times", "readings", "whole_window")
# The keys that each kind takes, and what it reads.
_KINDS = {
    "average_close": ((*_WINDOW, "trim", "monthly"), "closes"),
    "average_volume": ((*_WINDOW, "trim", "monthly"), "closes and volumes"),
    "monthly_volume": ((*_WINDOW, "trim", "monthly"), "closes and volumes"),
    "average_traded_value": ((*_WINDOW, "trim", "monthly"), "closes and volumes"),
    "return": ((*_WINDOW, "skip_months"), "closes"),
    "volatility": ((*_WINDOW, "skip_months"), "closes"),
    "dividend_yield": (("months", "days", "times"), "closes"),
    "dividend_growth_years": ((), ""),
    "highest": (("of",), ""),
    "formula": (("formula",), ""),
    "z_score": (("of", "clip"), ""),
}


class Measure(StrictModel):
    """A number worked out from prices, volumes or dividends up to the cut-off, or from other fields."""

    model_config = ConfigDict(serialize_by_alias=True)

    kind: Literal[
        "average_close",
        "average_volume",
        "monthly_volume",
        "average_traded_value",
        "return",
        "volatility",
        "dividend_yield",
        "dividend_growth_years",
        "highest",
        "formula",
        "z_score",
    ]
    """`average_close`, `average_traded_value`, `return` and `volatility` (annualised) are in the index currency.
    `average_volume` is shares a session and `monthly_volume` shares a month. `dividend_yield` is the window's
    ordinary dividends over the last close, and `dividend_growth_years` counts the calendar years in a row in which
    they rose. `highest` is the largest of the fields in `of`, and `z_score` the mean of their z-scores."""
    label: str | None = None
    """The measure's name in explanations."""
    months: int | None = Field(default=None, ge=1, le=60)
    """The window in calendar months, ending on the cut-off."""
    days: int | None = Field(default=None, ge=1, le=1830)
    """The window in calendar days, instead of `months`."""
    skip_months: int = Field(default=0, ge=0, le=12)
    """For `return` and `volatility`: the whole window lies this many months earlier."""
    trim: float = Field(default=0, ge=0, lt=1)
    """The fraction of sessions left out of an average: half of it the highest and half the lowest, rounded down."""
    times: float = Field(default=1, gt=0)
    """A multiplier, such as 22 to turn a daily volume into a monthly rate."""
    monthly: Literal["mean", "lowest"] = "mean"
    """For `monthly_volume`: the mean month of the window, or the quietest."""
    readings: int = Field(default=1, ge=1, le=8)
    """How many quarterly readings to take: at the cut-off, then at the month ends 3, 6, ... months before."""
    whole_window: bool = False
    """Whether a window that starts before the security was listed reads as zero, or for `return` and `volatility`
    as missing."""
    of: tuple[Name, ...] = ()
    """The number fields to combine. `highest` needs a value for at least one of them, and `z_score` for all."""
    clip: float | None = Field(default=None, gt=0)
    """For `z_score`: each score is winsorised at this many standard deviations."""
    formula: str | None = Field(default=None, alias="is")
    """For `formula`: numbers, fields, `+ - * /`, comparisons, and `min`, `max`, `abs`, `sqrt`, `log`, `if`, `sum`."""

    @field_validator("formula")
    @classmethod
    def _parses(cls, formula: str | None) -> str | None:
        parse(formula or "0")
        return formula

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        keys = _KINDS[self.kind][0]
        given = {key for key in self.model_fields_set if getattr(self, key) != Measure.model_fields[key].default}
        if stray := sorted(given - {"kind", "label", *keys}):
            raise ValueError(
                f"`{stray[0].replace('formula', 'is')}` does not go with the kind `{self.kind}`; remove it"
            )
        if "of" in keys and not self.of:
            raise ValueError(f"`{self.kind}` takes a list of fields in `of`")
        if self.kind == "formula" and not self.formula:
            raise ValueError("give the formula under `is`")
        if "months" in keys and (self.months is None) == (self.days is None):
            raise ValueError("give the window as either `months` or `days`")
        if self.kind == "monthly_volume" and self.months is None:
            raise ValueError("`monthly_volume` needs its window in `months`")
        if self.kind != "monthly_volume" and self.monthly != "mean":
            raise ValueError("`monthly` belongs only to the kind `monthly_volume`")
        return self

    @property
    def inputs(self) -> tuple[str, ...]:
        """The fields that it is worked out from."""
        return self.of or tuple(dict.fromkeys(n for n in walk(parse(self.formula or "0")) if isinstance(n, str)))

    @property
    def compares(self) -> bool:
        """Whether one security's value depends on the others'."""
        calls = (node for node in walk(parse(self.formula or "0")) if isinstance(node, Call))
        return self.kind == "z_score" or any(call.operation == "sum" for call in calls)

    @property
    def reach_days(self) -> int:
        """Calendar days from the start of the oldest window to the cut-off, at most."""
        months = (self.months or 0) + self.skip_months + MONTHS_BETWEEN_READINGS * (self.readings - 1)
        return (self.days or 0) + 31 * months

    @property
    def source(self) -> str:
        """What to load when the value is missing."""
        if self.kind == "highest":
            return f"`{'` or `'.join(self.of)}` in `attributes`"
        if self.inputs:
            return f"what `{'`, `'.join(self.inputs)}` need (a zero divisor leaves no value either)"
        if prices := _KINDS[self.kind][1]:
            return f"{prices} in `prices`, with rates in `fx`, for the {self.reach_days} days before"
        return "its dividends in `corporate_actions`, with rates in `fx`"


def behind(measures: Mapping[str, Measure], name: str) -> Iterator[str]:
    """A field and every field from which it is calculated, each once, inputs first."""
    seen: set[str] = set()

    def visit(field: str) -> Iterator[str]:
        if field not in seen:
            seen.add(field)
            for part in measures[field].inputs if field in measures else ():
                yield from visit(part)
            yield field

    return visit(name)


def refuse_cycles(measures: Mapping[str, Measure]) -> None:
    try:
        TopologicalSorter({name: measure.inputs for name, measure in measures.items()}).prepare()
    except CycleError as cycle:
        names = cycle.args[1][::-1]
        raise ValueError(f"measures.{names[0]}: `{'` needs `'.join(names)}`; break the circle") from None
