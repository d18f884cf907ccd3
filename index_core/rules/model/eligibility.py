"""The `eligibility:` section: who may be in the index."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.rules.model.conditions import Condition
from index_core.rules.model.fields import Fraction, Name, Use

# Verdicts that every review gives without being asked.
BUILT_IN_RULES = ("trading", "priced", "not_barred", "reviewed", "one_per_issuer")


class Screen(Condition):
    """A condition that a security must meet."""

    description: str | None = None
    """The rule in words, for explanations."""
    applies_to: Literal["all", "incumbents", "entrants", "seasoned_entrants", "seasoned_incumbents", "new_listings"] = (
        "all"
    )
    """Entrants are all non-members. With `fast_track`, both sorts divide into new listings and seasoned ones."""
    membership: Literal["line", "issuer"] = "line"
    """For `applies_to`: with `issuer`, every line of a member's company counts as an incumbent."""
    if_missing: Literal["stop", "fail", "pass"] = "stop"
    """When the value is not loaded. `stop` is an error if the name could otherwise be eligible. `fail` leaves
    an entrant out, for fields that define the universe. `pass` suits flags given only when true. An
    incumbent's missing value is an error unless this is `pass`."""
    grace_reviews: int = Field(default=0, ge=0)
    """An incumbent stays through this many failures in a row, and leaves on the next."""
    largest: int | None = Field(default=None, ge=1)
    """Instead of a bound: the field must be among this many largest."""
    coverage: Fraction | None = None
    """Instead of a bound: the largest names, as many as come nearest to this share of the field's total."""
    within: Name | None = None
    """For `largest` and `coverage`: a text field, such as `sector`, each value of which is ranked apart."""
    among: tuple[Name, ...] = ()
    """For `largest` and `coverage`: earlier screens that a security must pass to be ranked."""

    @property
    def ranks(self) -> bool:
        return bool(self.largest or self.coverage)

    def uses(self, key: str) -> Iterator[Use]:
        yield from super().uses(key)
        if self.within:
            yield Use(f"{key}.within", self.within, "text")

    def _tests(self) -> list[object]:
        return [*super()._tests(), self.largest, self.coverage]

    @model_validator(mode="after")
    def _among_needs_largest(self) -> Self:
        if (self.among or self.within) and not self.ranks:
            raise ValueError("`among` and `within` go with `largest` or `coverage`")
        return self


class FastTrack(StrictModel):
    """Gives a recent listing one review at which the `new_listings` screens replace the seasoned ones."""

    lead_months: int = Field(default=2, ge=1)
    """It must have listed by the end of the month this long before the review's."""
    window_months: int = Field(default=6, ge=1)
    """... and no more than this many months before then. Set it to the gap between selections."""


class Listings(StrictModel):
    """Chooses one exchange for a share class that trades on several."""

    prefer: tuple[Condition, ...] = ()
    """Kinds of listing, best first."""
    then_by: Name
    """The liquidity measure that decides among equals, and among listings of no preferred kind."""
    class_attribute: Name | None = None
    """A text attribute that tells an issuer's classes apart. Without a value, lines on different exchanges
    are taken for listings of one class, and lines on one exchange for different classes."""


class OnePerIssuer(StrictModel):
    """Keeps one line of each issuer, among those that pass the screens."""

    by: Name
    """The field on which the highest line wins."""
    before: tuple[Name, ...] = ()
    """Screens that are applied only to the winner, so that failing one does not let another line in."""
    incumbent: Literal["competes", "stays"] = "competes"
    """`stays` never replaces a member by another line of its issuer."""
    switch_margin: float | None = Field(default=None, gt=0)
    """A competing incumbent is replaced only by a line that is at least this fraction higher."""
    listings: Listings | None = None
    """Applied first, where an issuer trades on several exchanges."""


class Eligibility(StrictModel):
    screens: dict[Name, Screen] = Field(default={})
    """Screens by name, in the order in which explanations list them."""
    one_per_issuer: OnePerIssuer | None = None
    fast_track: FastTrack | None = None
    relisted_on: Name | None = None
    """A date attribute that replaces `listed_on`, such as the day on which a shell company merged."""
    between_reviews: tuple[Name, ...] = ()
    """The screens that a spun-off company or an outside acquirer must pass to hold a seat between reviews.
    If there are none, no such company qualifies."""

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        earlier: list[str] = []
        for name, screen in self.screens.items():
            if name in BUILT_IN_RULES:
                raise ValueError(f"`{name}` is the name of a built-in rule; call the screen something else")
            _check_screens(f"screens.{name}.among", screen.among, earlier)
            if screen.applies_to not in ("all", "incumbents", "entrants") and self.fast_track is None:
                raise ValueError(f"`screens.{name}` applies to {screen.applies_to}, so add `fast_track`")
            earlier.append(name)
        _check_screens("between_reviews", self.between_reviews, earlier)
        if self.one_per_issuer:
            _check_screens("one_per_issuer.before", self.one_per_issuer.before, earlier)
        for name in self.between_reviews:
            screen = self.screens[name]
            if any(use.index for use in screen.uses(name)):
                raise ValueError(f"`{name}` reads another index at a review, so take it out of `between_reviews`")
            if screen.ranks or any(leaf.at_least == "smallest_incumbent" for leaf in screen.leaves()):
                raise ValueError(f"`{name}` compares securities, so take it out of `between_reviews`")
        return self

    def uses(self) -> Iterator[Use]:
        for name, screen in self.screens.items():
            yield from screen.uses(f"eligibility.screens.{name}")
        if self.relisted_on:
            yield Use("eligibility.relisted_on", self.relisted_on, "date")
        if self.one_per_issuer:
            yield Use("eligibility.one_per_issuer.by", self.one_per_issuer.by, "number")
        if self.one_per_issuer and (listings := self.one_per_issuer.listings):
            key = "eligibility.one_per_issuer.listings"
            yield Use(f"{key}.then_by", listings.then_by, "number")
            for condition in listings.prefer:
                yield from condition.uses(f"{key}.prefer")
            if listings.class_attribute:
                yield Use(f"{key}.class_attribute", listings.class_attribute, "text")


def _check_screens(key: str, names: tuple[str, ...], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"`{key}` names `{name}`; use a screen defined before it: {', '.join(known)}")
