"""The `eligibility:` section: which securities may be in the index."""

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
    """Which securities are tested. `incumbents` are the current constituents, and `entrants` all the others. With
    `fast_track`, both divide into `new_listings` and seasoned securities."""
    membership: Literal["line", "issuer"] = "line"
    """For `applies_to`: `line` counts only a constituent itself as an incumbent, `issuer` every security of its
    issuer."""
    if_missing: Literal["stop", "fail", "pass"] = "stop"
    """What happens when the value is not loaded. `stop` is an error if the security could otherwise be eligible. `fail`
    leaves an entrant out, which suits fields that define the universe. `pass` suits flags that are given only when
    true. A constituent's missing value is an error unless this is `pass`."""
    grace_reviews: int = Field(default=0, ge=0)
    """A constituent may fail this screen at this many reviews in a row, and leaves if it fails the next."""
    largest: int | None = Field(default=None, ge=1)
    """Instead of a bound: the field must be among this many largest."""
    coverage: Fraction | None = None
    """Instead of a bound: the largest securities pass, as many as come nearest to this share of the field's total."""
    within: Name | None = None
    """For `largest` and `coverage`: a text field, such as `sector`, within each value of which securities are
    ranked."""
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
    """A new listing must have listed by the end of the month that is this many months before the review's."""
    window_months: int = Field(default=6, ge=1)
    """It must have listed no more than this many months before that deadline. Set it to the gap between selections."""


class Listings(StrictModel):
    """Chooses one exchange for a share class that trades on several."""

    prefer: tuple[Condition, ...] = ()
    """Conditions that describe the preferred kinds of listing, best first."""
    then_by: Name
    """The liquidity measure that decides among equals, and among listings of no preferred kind."""
    class_attribute: Name | None = None
    """A text attribute that tells an issuer's share classes apart. Without a value, securities on different exchanges
    count as listings of one class, and those on one exchange as different classes."""


class OnePerIssuer(StrictModel):
    """Keeps one security of each issuer, among those that pass the screens."""

    by: Name
    """A number field. The issuer's security with the highest value is kept."""
    before: tuple[Name, ...] = ()
    """Screens that come after this choice, so that failing one does not let in another security of the issuer."""
    incumbent: Literal["competes", "stays"] = "competes"
    """`competes` lets another security of the issuer replace a constituent. `stays` never does."""
    switch_margin: float | None = Field(default=None, gt=0)
    """A competing constituent is replaced only by a security whose value is at least this fraction higher."""
    listings: Listings | None = None
    """Chooses among a share class's listings on several exchanges, before the classes are compared."""


class Eligibility(StrictModel):
    """Which securities may be in the index."""

    screens: dict[Name, Screen] = Field(default={})
    """Screens by name, in the order in which explanations list them."""
    one_per_issuer: OnePerIssuer | None = None
    """Keeps one security of each issuer. Left out, an issuer may have several in the index."""
    fast_track: FastTrack | None = None
    """Lets recent listings be screened apart from seasoned securities."""
    relisted_on: Name | None = None
    """A date attribute that replaces `listed_on`, such as the day on which a shell company merged."""
    between_reviews: tuple[Name, ...] = ()
    """The screens that a spun-off company or an outside acquirer must pass to be a constituent between reviews. If
    there are none, no spun-off company passes and any acquirer does."""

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
