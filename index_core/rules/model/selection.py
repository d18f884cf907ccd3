"""The `selection:` section: which eligible names are taken."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.rules.model.conditions import Condition, check_countries
from index_core.rules.model.fields import Fraction, Name, Use


class _Method(StrictModel):
    def uses(self) -> Iterator[Use]:
        yield from ()


class TopUp(StrictModel):
    """Further names, taken until there are enough and no group has too many of them."""

    take_from: tuple[Condition, ...] = Field(min_length=1)
    """Who may be taken. Each condition's names are used up before the next one's."""
    rank_by: Name
    """Within each, the highest on this field come first."""
    min_count: int = Field(default=1, ge=1)
    max_share: dict[Name, Fraction] = Field(default={})
    """By text field, such as `sector`: the largest share of the names that one value may have."""


class AllEligible(_Method):
    """Every eligible name, or those that meet a condition."""

    method: Literal["all"]
    when: Condition | None = None
    """Only these are taken outright. The other eligible names are there for `top_up`."""
    top_up: TopUp | None = None

    @model_validator(mode="after")
    def _leaves_some_to_take(self) -> Self:
        if self.top_up and not self.when:
            raise ValueError("`top_up` has nothing to take unless `when` says who is taken outright; add it")
        return self

    def uses(self) -> Iterator[Use]:
        if self.when:
            yield from self.when.uses("selection.when")
        if self.top_up:
            yield Use("selection.top_up.rank_by", self.top_up.rank_by, "number")
            yield from (Use("selection.top_up.max_share", field, "text") for field in self.top_up.max_share)
            for condition in self.top_up.take_from:
                yield from condition.uses("selection.top_up.take_from")


class Decisions(_Method):
    """Only `add` and `delete` decisions change the members, though one that fails a screen leaves."""

    method: Literal["decisions"]


class Supplied(_Method):
    """The names in the `baskets` dataset. It goes with supplied weighting."""

    method: Literal["supplied"]


class Committee(_Method):
    """Decisions set the members, passing incumbents stay, and vacancies are filled to the previous count."""

    method: Literal["committee"]
    fill_by: Name = "market_cap"
    """Vacancies go to the eligible outsiders that are highest on this field."""
    fill_in_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] | None = None
    """The review months in which vacancies are filled. Every review, if left out."""
    refill_deletions: bool = True
    """If false, a `delete` decision at a review removes the seat with the name."""
    opening_count: int | None = Field(default=None, ge=1)
    """Seats at a first review for which no decision names a member. Left out, that is an error."""

    def uses(self) -> Iterator[Use]:
        yield Use("selection.fill_by", self.fill_by, "number")


class Top(_Method):
    """The best `count` names on one field, with an optional rank buffer."""

    method: Literal["top"]
    count: int = Field(ge=1)
    rank_by: Name = "market_cap"
    order: Literal["highest_first", "lowest_first"] = "highest_first"
    enter_rank: int | None = Field(default=None, ge=0)
    """Names at this rank or better are taken first. Left out, incumbents within `keep_rank` come first."""
    keep_rank: int | None = Field(default=None, ge=1)
    """Incumbents at this rank or better are taken next, ahead of better-ranked outsiders."""
    keep_once: bool = False
    """Whether `keep_rank` spares a member only if it was within `count` at the last selection, or has joined since."""
    per: Name | None = None
    """A text field, such as `issuer_id`. Its eligible lines are summed, ranked, counted and taken as one."""
    from_rank: int = Field(default=1, ge=1)
    """The first rank that is taken. `count`, `enter_rank` and `keep_rank` are counted from it."""
    band: Fraction | None = None
    """Instead of `keep_rank`: a name that was ranked last time keeps its side of a boundary while its cumulative
    share of `rank_by` is within this much of the boundary's. The count then floats."""
    max_per: dict[Name, Annotated[int, Field(ge=1)]] = Field(default={})
    """By text field, such as `sector`: the most seats that one value may have."""

    @model_validator(mode="after")
    def _buffer_straddles_count(self) -> Self:
        if (self.enter_rank or 0) > self.count or (self.keep_rank or self.count) < self.count:
            raise ValueError("`enter_rank` must be at most `count`, and `keep_rank` at least `count`")
        if self.enter_rank is not None and self.keep_rank is None:
            raise ValueError("`enter_rank` has no effect without `keep_rank`; give both")
        if self.keep_once and self.keep_rank is None:
            raise ValueError("`keep_once` has no effect without `keep_rank`; give both")
        if self.band and (self.keep_rank or self.max_per or self.order == "lowest_first"):
            raise ValueError("with `band` the count floats, so leave out `keep_rank`, `max_per` and `order`")
        return self

    def uses(self) -> Iterator[Use]:
        yield Use("selection.rank_by", self.rank_by, "number")
        if self.per:
            yield Use("selection.per", self.per, "text")
        yield from (Use("selection.max_per", field, "text") for field in self.max_per)


class Group(StrictModel):
    name: str
    """How explanations name the group."""
    when: Condition
    """Who belongs to it."""


class GroupMinimum(Group):
    count: int = Field(ge=1)


class Coverage(_Method):
    """The largest names, until they cover a share of the eligible total."""

    method: Literal["coverage"]
    rank_by: Name = "float_market_cap"
    take: Fraction
    """Every name that starts within this coverage is taken."""
    keep: Fraction
    """Incumbents that start within this coverage stay."""
    target: Fraction
    """The largest remaining names are added until this is covered."""
    min_count: int = Field(default=1, ge=1)
    """... and until there are this many. If too few are eligible, `add` decisions must make up the rest."""
    group_minimums: tuple[GroupMinimum, ...] = ()
    """Groups that are topped up before `target` and `min_count` are."""

    @model_validator(mode="after")
    def _take_is_lowest(self) -> Self:
        if self.take > min(self.keep, self.target):
            raise ValueError("`take` must not exceed `keep` or `target`")
        return self

    def uses(self) -> Iterator[Use]:
        yield Use("selection.rank_by", self.rank_by, "number")
        for group in self.group_minimums:
            yield from group.when.uses("selection.group_minimums")


class Charts(StrictModel):
    """Point and figure relative strength charts on a logarithmic grid."""

    country_box_percent: float = Field(default=3.25, ge=0.25, le=50)
    stock_box_percent: float = Field(default=6.5, ge=0.25, le=50)
    reversal: int = Field(default=3, ge=1, le=10)
    """Boxes needed to start a new column."""
    anchor: float = Field(default=100, gt=0)
    """A reading that lies on a grid line. A reading is 100 times one price over the other."""
    years: int = Field(default=5, ge=1, le=20)
    """Charts start this long before the cut-off, or when both series do."""


class CountryMomentum(_Method):
    """The strongest countries by relative strength, then the strongest stocks of each."""

    method: Literal["country_momentum"]
    countries: int = Field(ge=1)
    """How many countries are held."""
    keep_rank: int = Field(ge=1)
    """A held country stays while it ranks this well or better."""
    min_stocks: int = Field(ge=1)
    """A country needs this many qualifying stocks."""
    max_stocks: int = Field(ge=1)
    """The most stocks taken from a country."""
    place_by: Literal["country", "hq_country"] = "country"
    """Which country a stock counts for: that of its incorporation, or of its headquarters (its domicile)."""
    except_countries: Annotated[tuple[str, ...], AfterValidator(check_countries)] = ()
    """Countries that are not ranked even if they have a country index."""
    too_few_countries: Literal["stop", "hold_fewer"] = "stop"
    score: Literal["matrix", "supplied"] = "matrix"
    """`matrix` scores a stock by its share of buy signals against all eligible stocks, from 0 to 1.
    `supplied` reads `score_attribute`."""
    score_attribute: Name | None = None
    min_score: float = 0.5
    """The lowest qualifying score, on the scale of the score in use."""
    benchmark: str | None = None
    """The `security_id` of a series against which a stock with a `matrix` score must be on a buy signal."""
    charts: Charts = Charts()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_stocks > self.max_stocks or self.keep_rank < self.countries:
            raise ValueError("`min_stocks` must not exceed `max_stocks`, nor `countries` `keep_rank`")
        if self.score == "supplied" and self.score_attribute is None:
            raise ValueError("a `supplied` score needs `score_attribute`")
        if self.score == "matrix" and not 0 <= self.min_score <= 1:
            raise ValueError("a `matrix` score runs from 0 to 1, and so must `min_score`")
        return self

    def uses(self) -> Iterator[Use]:
        yield Use("selection", "has_country_index", "flag")
        if self.score == "supplied":
            yield Use("selection.score_attribute", str(self.score_attribute), "number")


class Sleeves(Group):
    """Divides the seats equally between a group and everyone else."""

    others: str
    """The name of the sleeve for everyone else."""
    apportion: Literal["together", "each"] = "together"
    """`together` apportions all seats and halves each sector's. `each` apportions half and doubles them."""


class SectorSeats(_Method):
    """Seats by sector, in proportion to a group of leaders, filled by score."""

    method: Literal["sector_seats"]
    count: int = Field(ge=1)
    sector: Name = "sector"
    leaders: int = Field(ge=1)
    """The size of the group whose sector mix sets the seats."""
    leaders_by: Name
    sector_weight: Name = "count"
    """What a leader adds to its sector's weight: `count`, or the value of a number field."""
    sleeves: Sleeves | None = None
    score: Name
    """A percentage score. If none exceeds 1, scores are read as fractions."""
    buffer_points: float = Field(default=0, ge=0)
    """An incumbent is seated first if it trails the top score by fewer percentage points than this."""
    buffer_against: Literal["sector_and_sleeve", "sector"] = "sector_and_sleeve"
    """Whose top score the buffer is measured from."""
    tie_break: dict[Name, Literal["higher", "lower"]] = Field(default={})
    """Fields, each with its better direction. Of equal scores, the name that leads on most of them wins."""

    @model_validator(mode="after")
    def _halves_evenly(self) -> Self:
        if self.sleeves and self.count % 2:
            raise ValueError("with `sleeves`, `count` must be even")
        return self

    def uses(self) -> Iterator[Use]:
        yield Use("selection.sector", self.sector, "text")
        yield Use("selection.leaders_by", self.leaders_by, "number")
        yield Use("selection.score", self.score, "number")
        if self.sector_weight != "count":
            yield Use("selection.sector_weight", self.sector_weight, "number")
        if self.sleeves:
            yield from self.sleeves.when.uses("selection.sleeves.when")
        yield from (Use("selection.tie_break", field, "number") for field in self.tie_break)


SelectionRules = Annotated[
    AllEligible | Decisions | Supplied | Committee | Top | Coverage | CountryMomentum | SectorSeats,
    Field(discriminator="method"),
]
