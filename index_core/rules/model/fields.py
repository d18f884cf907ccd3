"""What a rule can look at: built-in fields, the attributes a rulebook declares, and its measures."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from index_core.common.strict_model import StrictModel

Kind = Literal["text", "number", "flag", "date"]
Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]*$")]
Fraction = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True)
class FieldInfo:
    kind: Kind
    label: str
    source: str  # what to load when the value is missing
    readings: int = 1


def _described(column: str, label: str) -> FieldInfo:
    return FieldInfo("text", label, f"its `{column}` in `securities`")


BUILT_IN_FIELDS = {
    "name": _described("name", "name"),
    "security_type": _described("security_type", "security type"),
    "exchange": _described("exchange", "exchange"),
    "segment": _described("segment", "exchange segment"),
    "currency": _described("currency", "listing currency"),
    "country": _described("country", "country of incorporation"),
    "hq_country": _described("hq_country", "country of headquarters"),
    "listing_country": FieldInfo("text", "country of listing", "its exchange's operating MIC in `securities`"),
    "sector": _described("sector", "sector"),
    "issuer_id": _described("issuer_id", "issuer"),
    "listing_origin": FieldInfo("text", "origin of the listing", "`corporate_actions`"),
    "home_listing": FieldInfo("flag", "home listing", "its `country` and `exchange` in `securities`"),
    "exit_announced": FieldInfo("flag", "announced exit", "`corporate_actions`"),
    "has_country_index": FieldInfo("flag", "listed country", "its `country` in `securities`"),
    "price": FieldInfo("number", "last close", "a close in `prices`"),
    "days_since_price": FieldInfo("number", "days since the last close", "a close in `prices`"),
    "months_listed": FieldInfo("number", "months listed", "its `listed_on` in `securities`"),
    "shares": FieldInfo("number", "shares outstanding", "a count in `shares`"),
    "free_float": FieldInfo("number", "free float", "`free_float` in `shares`"),
    "market_cap": FieldInfo("number", "market capitalisation", "a count in `shares`"),
    "float_market_cap": FieldInfo("number", "float capitalisation", "`shares` with `free_float`"),
    "issuer_market_cap": FieldInfo("number", "issuer capitalisation", "a count in `shares`"),
}
# Snapshot columns that the steps pass to each other.
RESERVED_NAMES = frozenset({"security_id", "fx", "priced_on", "first_priced_on", "listed_on", "ended_on", "barred"})

MONTHS_BETWEEN_READINGS = 3


class Measure(StrictModel):
    """A number worked out from prices and volumes up to the cut-off, or from attributes."""

    kind: Literal["average_close", "average_volume", "monthly_volume", "average_traded_value", "highest"]
    """`average_close` and `average_traded_value` are in the index currency. `average_volume` is shares a
    session and `monthly_volume` shares a month. `highest` is the largest of the attributes in `of`."""
    label: str | None = None
    """How explanations name the measure."""
    months: int | None = Field(default=None, ge=1, le=60)
    """The window in calendar months, ending on the cut-off."""
    days: int | None = Field(default=None, ge=1, le=1830)
    """The window in calendar days, instead of `months`."""
    trim: float = Field(default=0, ge=0, lt=1)
    """The share of sessions left out, half from each tail, rounded down."""
    times: float = Field(default=1, gt=0)
    """A multiplier, such as 22 to turn a daily volume into a monthly rate."""
    monthly: Literal["mean", "lowest"] = "mean"
    """For `monthly_volume`: the mean month of the window, or the quietest."""
    readings: int = Field(default=1, ge=1, le=8)
    """How many quarterly readings to take: at the cut-off, then at the month ends 3, 6, ... months before."""
    whole_window: bool = False
    """Whether a window that starts before the security was listed reads as zero."""
    of: tuple[Name, ...] = ()
    """For `highest`: number attributes, of which at least one must be given."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind == "highest":
            if not self.of or self.model_fields_set - {"kind", "label", "of"}:
                raise ValueError("`highest` takes a list of attributes in `of`, and no window settings")
            return self
        if (self.months is None) == (self.days is None):
            raise ValueError("give the window as either `months` or `days`")
        if self.of:
            raise ValueError("`of` belongs only to the kind `highest`")
        if self.kind == "monthly_volume" and self.months is None:
            raise ValueError("`monthly_volume` needs its window in `months`")
        if self.kind != "monthly_volume" and self.monthly != "mean":
            raise ValueError("`monthly` belongs only to the kind `monthly_volume`")
        return self

    @property
    def reach_days(self) -> int:
        """Calendar days from the start of the oldest window to the cut-off, at most."""
        return (self.days or 0) + 31 * ((self.months or 0) + MONTHS_BETWEEN_READINGS * (self.readings - 1))


def reading_columns(name: str, readings: int) -> list[str]:
    """The snapshot columns of a field, newest first."""
    return [name, *(f"{name}@-{MONTHS_BETWEEN_READINGS * back}m" for back in range(1, readings))]


@dataclass(frozen=True)
class Use:
    """A rule's reference to a field, which the rulebook checks once all fields are known."""

    key: str
    field: str
    kind: Kind
    readings: int | None = None
