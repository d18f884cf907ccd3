"""The inputs that a rulebook needs, and what for."""

from collections.abc import Iterator
from typing import NamedTuple

from index_core.rules.model.fields import BUILT_IN_FIELDS
from index_core.rules.model.rulebook import Rulebook


class Need(NamedTuple):
    dataset: str
    purpose: str
    # Within the dataset: the column that names what is needed, and that name.
    named: tuple[str, str] | None = None

    def __str__(self) -> str:
        return f"{self.dataset}: {self.named[1]}" if self.named else self.dataset


def needs_of(rulebook: Rulebook) -> list[Need]:
    return list({str(need): need for rules in rulebook.every_edition() for need in _needs(rules)}.values())


def _needs(rules: Rulebook) -> Iterator[Need]:
    calculation = rules.calculation
    has_volume = any(
        "traded" in rules.measures[name].kind or "volume" in rules.measures[name].kind for name in rules.measures_used
    )
    yield Need("securities", "each listing's exchange, currency and type")
    yield Need(
        "prices", f"unadjusted closes{' and volumes' * has_volume}, from {rules.history_days} days before a review"
    )
    reinvests = set(calculation.series) != {"price"}
    yield Need("corporate_actions", f"{'dividends, ' * reinvests}splits, mergers and the like")
    fixing = ("fixing", calculation.fx_fixing) if calculation.fx_fixing else None
    table = ("table", calculation.withholding_table) if calculation.withholding_table else None
    yield Need("fx", f"rates, if a security or a series is not in {rules.currency}", fixing)
    if rules.reads_share_counts or calculation.share_changes or rules.weighting.column == "cap_factor":
        yield Need("shares", "shares outstanding and free float")
    if "net" in calculation.series or calculation.special_dividend_tax == "price_and_net_series":
        yield Need("withholding_tax", "the tax on dividends, by country", table)
    for name in sorted(rules.fields_used & rules.attributes.keys()):
        yield Need("attributes", f"a {rules.attributes[name]} that reviews read", ("attribute", name))
    for name in sorted(calculation.attribute_names - BUILT_IN_FIELDS.keys()):
        yield Need("attributes", "a flag that deletes a constituent between reviews", ("attribute", name))
    if (groups := rules.weighting.groups) and groups.weight not in ("equal", "members_market_cap"):
        yield Need("country_attributes", "the countries' weights", ("attribute", groups.country_attribute))
    if rules.weighting.column:
        yield Need("baskets", "the supplied portfolios", ("index", rules.code))
    if rules.selection.method == "decisions":
        yield Need("decisions", "the committee's additions and deletions", ("index", rules.code))
    for name, series in calculation.derived.items():
        if series.kind == "hedged":
            yield Need("fx_forwards", f"one-month forward rates, for {name}")
        if rate := getattr(series, "interest", None):
            yield Need("interest_rates", f"the cash rate of {name}", ("rate_id", rate))
