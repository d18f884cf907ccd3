"""The `weighting:` section: raw weights, caps, and the scale of index shares."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.rules.model.conditions import Group
from index_core.rules.model.fields import Fraction, Name, Use
from index_core.rules.model.limits import Limit


class Groups(StrictModel):
    """Gives each group a weight, which its constituents share."""

    by: Name = "country"
    """The text field that forms the groups, such as `country` or `sector`."""
    weight: Literal["equal", "country_attribute", "members_market_cap"] = "equal"
    """Groups weigh the same, or in proportion to a country attribute, or to their constituents' capitalisation."""
    country_attribute: Name = "market_cap_usd"
    """For `weight: country_attribute`: the attribute in `country_attributes` that sizes each country."""
    within: Name | None = None
    """A number field, in proportion to which a group's constituents share its weight. Left out, they share equally."""


class GroupCap(StrictModel):
    """A cap on the total weight of each group."""

    by: Name
    """The text field that forms the groups, such as `sector` or `country`."""
    cap: Fraction
    """The most that one group may weigh."""


class Largest(StrictModel):
    """A second cap: the largest constituents keep the weight that `cap` left them, and the rest are capped lower."""

    count: int = Field(ge=1)
    """How many of the largest constituents are exempt from `others_cap`."""
    others_cap: Fraction
    """The most that each of the other constituents may weigh."""
    if_infeasible: Literal["stop", "relax_others"] = "stop"
    """With too few constituents for both caps, `stop` is an error and `relax_others` raises `others_cap` just
    enough."""


class Tier(Group):
    """A group that has a minimum total weight, and whose largest constituents have their own caps."""

    ranked_caps: tuple[Fraction, ...] = ()
    """Caps for the tier's largest constituents by raw weight, in order. All others have `weighting.cap`."""
    min_weight: float = Field(default=0, ge=0, le=1)
    """The least that the tier may weigh, as far as its constituents' caps allow."""
    scale_first: bool = False
    """Whether a tier under `min_weight` is scaled up to it before capping, as well as afterwards."""


class Concentration(StrictModel):
    """A limit on the total weight of the large constituents, as in the 10/40 and 25/50 rules."""

    per: Name | None = None
    """A text field. Securities that share its value count as one. Left out, `issuer_id` if there is an `issuer_cap`."""
    threshold: Fraction
    """The weight from which a constituent counts as large."""
    inclusive: bool = True
    """Whether a constituent exactly at `threshold` is large."""
    limit: Fraction
    """The most that the large constituents may weigh together."""
    cut_to: Fraction
    """The weight to which the smallest large constituent is cut, one after another, until the limit holds."""
    prefer_same: Name | None = None
    """A text field, such as `country`. Weight that is cut goes first to constituents with the same value."""
    keep_equal: Name | None = None
    """A text field, such as `country`. Constituents that share its value are cut or raised together, or not at all."""

    @model_validator(mode="after")
    def _cut_leaves_the_group(self) -> Self:
        if self.cut_to > self.threshold or (self.inclusive and self.cut_to == self.threshold):
            raise ValueError(
                "`cut_to` must be under `threshold`, or a constituent that is cut would still be large; to cut to "
                "the threshold itself, set `inclusive: false`"
            )
        if self.prefer_same and self.keep_equal:
            raise ValueError("give only one of `prefer_same` and `keep_equal`")
        return self


class WeightingRules(StrictModel):
    """How the constituents are weighted and capped."""

    method: Literal["equal", "price", "market_cap", "float_market_cap", "attribute", "groups", "supplied"]
    """What the weights are proportional to before any cap. `attribute` uses a number field, `groups` weights groups
    first, and `supplied` reads the `baskets` dataset."""
    attribute: Name | None = None
    """For `attribute`: a number field, read at the cut-off."""
    column: Literal["index_shares", "weight", "cap_factor"] | None = None
    """For `supplied`: the column of `baskets` that sizes each constituent."""
    groups: Groups | None = None
    """For `groups`: how the groups are formed and weighted."""
    cap: Fraction | None = None
    """The most that one constituent may weigh: 0.08 for 8%. The excess goes to the others pro rata."""
    issuer_cap: Fraction | None = None
    """The most that one issuer's securities may weigh together."""
    group_cap: GroupCap | None = None
    """A cap on each sector, country or other group."""
    largest: Largest | None = None
    """A lower cap for all but the largest constituents."""
    tier: Tier | None = None
    """A group with a minimum total weight, and with its own caps for its largest constituents."""
    concentration: Concentration | None = None
    """A limit on the total weight of the large constituents."""
    limits: tuple[Limit, ...] = ()
    """Further limits, applied in order after those above. All are repeated until none acts."""
    retest_at_implementation: bool | Literal["cap_again"] = False
    """If the weights have drifted past the limits by the implementation close, `true` reports it,
    and `cap_again` applies the limits once more, on that close's prices."""
    index_shares: Literal["cap_factors", "members_value"] | Annotated[float, Field(gt=0)] | None = None
    """The scale of the index shares. `cap_factors` holds each constituent's shares (floating shares, or one share, as
    `method` counts them) times a cap factor, of which the largest is 1. `members_value` scales the holdings to the
    constituents' combined capitalisation, and a number scales them to that value. Defaults: `cap_factors` for price and
    float weighting, `members_value` for capitalisation, otherwise one billion."""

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
                "`concentration.keep_equal` needs equal weights: drop `per`, `issuer_cap` and `groups.within`"
            )
        if self.cap and any(cap > self.cap for step in self.limits if not step.per for cap in step.ranked_caps):
            raise ValueError("`cap` would overrule the higher `ranked_caps`; move it into their step of `limits`")
        if self.largest and (self.cap is None or self.cap < self.largest.others_cap):
            raise ValueError("`largest` needs a `cap` no lower than `largest.others_cap`")
        sized = self.method in ("price", "market_cap", "float_market_cap")
        if isinstance(self.index_shares, str) and not sized:
            raise ValueError(f"with `method: {self.method}`, `index_shares` must be a number")
        if self.method == "price" and self.index_shares not in (None, "cap_factors"):
            raise ValueError("price weighting holds one share of each constituent, so leave out `index_shares`")
        return self

    @property
    def scale(self) -> str | float:
        defaults = {"price": "cap_factors", "float_market_cap": "cap_factors", "market_cap": "members_value"}
        return self.index_shares or defaults.get(self.method) or 1e9

    @property
    def highest_cap(self) -> float:
        """The most that any one constituent may weigh."""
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
        """`cap`, `issuer_cap` and `group_cap` as steps of `limits`. A tier applies `cap` itself."""
        steps = {
            "cap": Limit(cap=self.cap) if self.cap and not self.tier else None,
            "issuer_cap": Limit(per="issuer_id", cap=self.issuer_cap) if self.issuer_cap else None,
            "group_cap": Limit(per=self.group_cap.by, cap=self.group_cap.cap) if self.group_cap else None,
        }
        return {key: step for key, step in steps.items() if step}

    def limits_in(self, month: int | None) -> dict[str, Limit]:
        """The steps of `limits` that apply in a month, by key. With no month, those that apply at every review."""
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
