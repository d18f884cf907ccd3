"""The fields that a rule can read: the built-in ones, and the types of those that a rulebook declares."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

Kind = Literal["text", "number", "flag", "date"]
Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]*$")]
Code = Annotated[str, StringConstraints(pattern=r"^[A-Z][A-Z0-9_]*$", max_length=40)]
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


def membership_field(code: str) -> str:
    """The name of the flag that says whether another index will hold a security."""
    return f"member_of_{code.lower()}"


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
    index: str | None = None  # the other index, if the field is membership of one
    values: tuple[str, ...] = ()  # the texts that it is compared with
