"""A test of a security's fields. Screens, tiers, sleeves and listing preferences are all written as one."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.data.datasets import SECURITY_TYPES
from index_core.rules.model.fields import Code, Kind, Name, Use, membership_field

_COUNTRY_FIELDS = ("country", "hq_country", "listing_country")
_LISTING_ORIGINS = ("offering", "spin_off", "merger")


class Condition(StrictModel):
    """One field with one test (or a lower and an upper bound), or a combination of conditions."""

    field: Name | None = None
    """A built-in field, a declared attribute or a measure."""
    one_of: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The text must be one of these."""
    none_of: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The text must be none of these."""
    must_be: bool | None = None
    """The flag must have this value."""
    at_least: float | Literal["smallest_incumbent"] | None = None
    """An inclusive lower bound: a number, or `smallest_incumbent` for the lowest value among the constituents."""
    above: float | None = None
    """A strict lower bound."""
    at_most: float | None = None
    """An inclusive upper bound."""
    below: float | None = None
    """A strict upper bound."""
    in_readings: int | None = Field(default=None, ge=1)
    """For a measure with several readings: how many must pass. All, if left out."""
    member_of: Code | None = None
    """Instead of `field`: the code of an index that must hold the security on this review's effective date."""
    not_member_of: Code | None = None
    """Instead of `field`: the code of an index that must not hold the security on this review's effective date."""
    any_of: tuple["Condition", ...] | None = Field(default=None, min_length=1)
    """At least one of these conditions must hold."""
    all_of: tuple["Condition", ...] | None = Field(default=None, min_length=1)
    """All of these conditions must hold."""

    @property
    def parts(self) -> tuple["Condition", ...]:
        return self.any_of or self.all_of or ()

    @property
    def bounds(self) -> dict[str, float | str]:
        given = {key: getattr(self, key) for key in ("at_least", "above", "at_most", "below")}
        return {key: bound for key, bound in given.items() if bound is not None}

    def leaves(self) -> Iterator["Condition"]:
        if not self.parts:
            yield self
        for part in self.parts:
            yield from part.leaves()

    def uses(self, key: str) -> Iterator[Use]:
        for leaf in self.leaves():
            kind: Kind = "text" if leaf.one_of or leaf.none_of else "number"
            kind = "flag" if leaf.must_be is not None else kind
            index = leaf.member_of or leaf.not_member_of
            values = leaf.one_of or leaf.none_of or ()
            yield Use(key, str(leaf.field), kind, leaf.in_readings, index, values)

    def _tests(self) -> list[object]:
        return [self.one_of, self.none_of, self.must_be, self.bounds or None, self.any_of, self.all_of]

    @model_validator(mode="after")
    def _is_one_test(self) -> Self:
        if code := self.member_of or self.not_member_of:
            spelt_out = {"field": membership_field(code), "must_be": bool(self.member_of)}
            if (self.member_of and self.not_member_of) or self.field not in (None, spelt_out["field"]):
                raise ValueError("`member_of` and `not_member_of` each stand alone, with no `field`")
            vars(self).update(spelt_out)
        if sum(test is not None for test in self._tests()) != 1:
            raise ValueError(
                "give exactly one test: `one_of`, `none_of`, `must_be`, `member_of`, `any_of`, `all_of`, or bounds "
                "(`at_least`, `above`, `at_most`, `below`)"
            )
        if self.parts and (self.field or self.in_readings):
            raise ValueError("with `any_of` or `all_of`, put `field` and `in_readings` in each condition")
        if not self.parts and self.field is None:
            raise ValueError("name the `field` to test")
        for pair in ({"at_least", "above"}, {"at_most", "below"}):
            if pair <= self.bounds.keys():
                raise ValueError(f"give only one of `{'` and `'.join(sorted(pair))}`")
        check_listed(self.field, self.one_of or self.none_of or ())
        return self


class Group(StrictModel):
    """A named group of securities."""

    name: str
    """The group's name in explanations."""
    when: Condition
    """The condition that a security must meet to belong to the group."""


def check_listed(field: str | None, listed: tuple[str, ...]) -> None:
    """Refuses an unknown country, type or origin, which would match nothing and so quietly change the index."""
    if field in _COUNTRY_FIELDS:
        check_countries(listed)
    if field == "security_type" and (unknown := sorted(set(listed) - set(SECURITY_TYPES))):
        raise ValueError(f"{unknown[0]!r} is not a security type; use {', '.join(SECURITY_TYPES)}")
    if field == "listing_origin" and (unknown := sorted(set(listed) - set(_LISTING_ORIGINS))):
        raise ValueError(f"{unknown[0]!r} is not an origin of a listing; use {', '.join(_LISTING_ORIGINS)}")


def check_countries(codes: tuple[str, ...]) -> tuple[str, ...]:
    import pycountry

    for code in codes:
        if not code.isupper() or pycountry.countries.get(alpha_2=code) is None:
            raise ValueError(f"{code!r} is not a country code; use ISO 3166 codes such as GB or US")
    return codes
