"""The `weighting:` section: raw weights, caps, and the scale of index shares."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.rules.model.conditions import Group
from index_core.rules.model.fields import Fraction, Name, Use
from index_core.rules.model.limits import Limit


class Groups(StrictModel):
    """Gives each group a weight, which its names share."""

    by: Name = "country"
    weight: Literal["equal", "country_attribute", "members_market_cap"] = "equal"
    """Groups are equal, or in proportion to a country attribute, or to their selected names' capitalisation."""
    country_attribute: Name = "market_cap_usd"
    within: Name | None = None
    """A number field, in proportion to which a group's names share its weight. Left out, they share equally."""


class GroupCap(StrictModel):
    by: Name
    """The text field that forms the groups, such as `sector` or `country`."""
    cap: Fraction
    """The most that one group may weigh."""


class Largest(StrictModel):
    """A second stage: the largest names keep the weight that `cap` left them, and the rest are capped lower."""

    count: int = Field(ge=1)
    others_cap: Fraction
    if_infeasible: Literal["stop", "relax_others"] = "stop"
    """`relax_others` raises `others_cap` just enough when there are too few names."""


class Tier(Group):
    """A group whose largest names have their own caps, and which has a minimum total weight."""

    ranked_caps: tuple[Fraction, ...] = ()
    """Caps for the tier's largest names by raw weight, in order. Everyone else has `cap`."""
    min_weight: float = Field(default=0, ge=0, le=1)
    """The least that the tier weighs, as far as its names' caps allow."""
    scale_first: bool = False
    """Whether a tier under `min_weight` is scaled up to it before any name is capped, as well as afterwards."""


class Concentration(StrictModel):
    """A limit on the total of the large names."""

    per: Name | None = None
    """A text field whose lines count as one name. Left out, `issuer_id` if there is an `issuer_cap`."""
    threshold: Fraction
    inclusive: bool = True
    """Whether a name exactly at `threshold` is large."""
    limit: Fraction
    """The most that the large names may total."""
    cut_to: Fraction
    """The weight to which the smallest large name is cut, until the limit holds."""
    prefer_same: Name | None = None
    """A text field, such as `country`. Names that share its value receive the cut weight first."""
    keep_equal: Name | None = None
    """A text field, such as `country`. Names that share its value are cut or raised together, or not at all."""

    @model_validator(mode="after")
    def _cut_leaves_the_group(self) -> Self:
        if self.cut_to > self.threshold or (self.inclusive and self.cut_to == self.threshold):
            raise ValueError(
                "`cut_to` must be under `threshold`, or a name that is cut would still be large; to cut to the "
                "threshold itself, set `inclusive: false`"
            )
        if self.prefer_same and self.keep_equal:
            raise ValueError("give only one of `prefer_same` and `keep_equal`")
        return self


class WeightingRules(StrictModel):
    method: Literal["equal", "price", "market_cap", "float_market_cap", "attribute", "groups", "supplied"]
    """What raw weights are proportional to."""
    attribute: Name | None = None
    """For `attribute`: a number field, read at the cut-off."""
    column: Literal["index_shares", "weight", "cap_factor"] | None = None
    """For `supplied`: the column of `baskets` that sizes each name."""
    groups: Groups | None = None
    """For `groups`."""
    cap: Fraction | None = None
    """The most that one name may weigh. Excess goes to the others pro rata."""
    issuer_cap: Fraction | None = None
    """The most that one issuer's lines may weigh together."""
    group_cap: GroupCap | None = None
    largest: Largest | None = None
    tier: Tier | None = None
    concentration: Concentration | None = None
    limits: tuple[Limit, ...] = ()
    """Further limits, applied in order after those above. All are repeated until none acts."""
    retest_at_implementation: bool | Literal["cap_again"] = False
    """If the weights have drifted past the limits by the implementation close, `true` reports it,
    and `cap_again` applies the limits once more, on that close's prices."""
    index_shares: Literal["cap_factors", "members_value"] | Annotated[float, Field(gt=0)] | None = None
    """`cap_factors` holds each name's shares (floating shares, or one share, as `method` counts them) times a
    cap factor, of which the largest is 1. `members_value` scales the basket to the members' combined
    capitalisation, and a number to that value. Defaults: `cap_factors` for price and float weighting,
    `members_value` for capitalisation, otherwise one billion."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.method == "supplied") != (self.column is not None):
            raise ValueError("`column` and `method: supplied` go together; give both or neither")
        if self.column and self.model_dump(exclude_defaults=True).keys() > {"method", "column"}:
            raise ValueError("a supplied basket is held as it is given, so `weighting` takes only `column`")
        for key in ("attribute", "groups"):
            if (self.method == key) != (getattr(self, key) is not None):
                raise ValueError(f"`{key}` and `method: {key}` go together; give both or neither")
        if self.concentration and self.concentration.keep_equal not in (None, self.groups and self.groups.by):
            raise ValueError("`concentration.keep_equal` needs `method: groups`, with the same field in `groups.by`")
        if self.concentration and self.concentration.keep_equal and (self.concentration_per or self.weights_within):
            raise ValueError(
                "`concentration.keep_equal` needs equal names: drop `per`, `issuer_cap` and `groups.within`"
            )
        if self.cap and any(cap > self.cap for step in self.limits if not step.per for cap in step.ranked_caps):
            raise ValueError("`cap` would overrule the higher `ranked_caps`; move it into their step of `limits`")
        if self.largest and (self.cap is None or self.cap < self.largest.others_cap):
            raise ValueError("`largest` needs a `cap` no lower than `largest.others_cap`")
        sized = self.method in ("price", "market_cap", "float_market_cap")
        if isinstance(self.index_shares, str) and not sized:
            raise ValueError(f"with `method: {self.method}`, `index_shares` must be a number")
        if self.method == "price" and self.index_shares not in (None, "cap_factors"):
            raise ValueError("price weighting holds one share a name, so leave out `index_shares`")
        return self

    @property
    def scale(self) -> str | float:
        defaults = {"price": "cap_factors", "float_market_cap": "cap_factors", "market_cap": "members_value"}
        return self.index_shares or defaults.get(self.method) or 1e9

    @property
    def highest_cap(self) -> float:
        """The most that any one name may weigh."""
        return max([self.cap or 1.0, *(self.tier.ranked_caps if self.tier else ())])

    @property
    def holds_shares(self) -> bool:
        """Whether index shares are, caps aside, the companies' own counts."""
        return self.method in ("market_cap", "float_market_cap") and isinstance(self.scale, str)

    @property
    def weights_within(self) -> str | None:
        return self.groups.within if self.groups else None

    @property
    def concentration_per(self) -> str | None:
        return (self.concentration and self.concentration.per) or ("issuer_id" if self.issuer_cap else None)

    @property
    def shorthand_caps(self) -> dict[str, Limit]:
        """The steps that these keys stand for. A tier applies `cap` itself."""
        steps = {
            "cap": Limit(cap=self.cap) if self.cap and not self.tier else None,
            "issuer_cap": Limit(per="issuer_id", cap=self.issuer_cap) if self.issuer_cap else None,
            "group_cap": Limit(per=self.group_cap.by, cap=self.group_cap.cap) if self.group_cap else None,
        }
        return {key: step for key, step in steps.items() if step}

    def limits_in(self, month: int | None) -> dict[str, Limit]:
        """By key. With no month, those of every review."""
        listed = {f"limits[{number}]": step for number, step in enumerate(self.limits, 1)}
        return {key: step for key, step in listed.items() if step.months is None or month in step.months}

    def uses(self) -> Iterator[Use]:
        for number, step in enumerate(self.limits, 1):
            yield from step.uses(f"weighting.limits[{number}]")
        if self.weights_within:
            yield Use("weighting.groups.within", self.weights_within, "number")
        if self.concentration and self.concentration.per:
            yield Use("weighting.concentration.per", self.concentration.per, "text")
        if self.attribute:
            yield Use("weighting.attribute", self.attribute, "number")
        if self.groups:
            yield Use("weighting.groups.by", self.groups.by, "text")
        if self.group_cap:
            yield Use("weighting.group_cap.by", self.group_cap.by, "text")
        if self.tier:
            yield from self.tier.when.uses("weighting.tier.when")
        if self.concentration and self.concentration.prefer_same:
            yield Use("weighting.concentration.prefer_same", self.concentration.prefer_same, "text")
        if self.concentration and self.concentration.keep_equal:
            yield Use("weighting.concentration.keep_equal", self.concentration.keep_equal, "text")
