"""Weights, their limits, and the index shares that hold them."""

# ruff: noqa: RUF001  # formulas use the signs of mathematics

from collections.abc import Iterator

from index_core.reporting.methodology import words
from index_core.reporting.methodology.blocks import Blocks, Formula, Heading, Step
from index_core.reporting.methodology.words import condition, label, listed, number, percent
from index_core.rules.model.limits import Limit
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.model.weighting import Concentration, Groups, Tier

_SUPPLIED = {
    "index_shares": "The file gives each constituent's index shares.",
    "weight": "The file gives each constituent's weight, which is turned into index shares at the previous close.",
    "cap_factor": "The file gives each constituent's cap factor, which multiplies its free-float shares.",
}
_RETEST = {
    False: "Weights then drift with prices, and may exceed these limits before or after the implementation.",
    True: "The limits are tested again at the implementation close. A breach is reported, and the index shares stand.",
    "cap_again": "If weights have drifted past the limits by the implementation close, the limits are applied again on "
    "that close's prices.",
}


def weighting(book: Rulebook) -> Blocks:
    rules = book.weighting
    yield {
        "equal": "Every constituent starts with the same weight.",
        "price": "Weights start in proportion to share prices.",
        "market_cap": "Weights start in proportion to full market capitalisation on the weighting date.",
        "float_market_cap": "Weights start in proportion to float capitalisation on the weighting date.",
        "attribute": f"Weights start in proportion to {label(book, rules.attribute or '')} on the reference date.",
        "groups": _groups(book, rules.groups) if rules.groups else "",
        "supplied": _SUPPLIED[rules.column] if rules.column else "",
    }[rules.method]
    if rules.column:
        return
    yield Heading("Limits")
    if limits := list(_limits(book)):
        yield from map(Step, limits)
        yield (
            "Unless a limit says otherwise, the weight that it removes goes to the other constituents in proportion to "
            "their weights. The limits are applied in order, and repeated until all of them hold. If no weights can "
            "meet them, the review stops."
        )
        yield _RETEST[rules.retest_at_implementation]
    else:
        yield "Weights are not capped."
    yield Heading("Index shares")
    yield "Index shares are fixed at the close of the weighting date, and adjusted for later corporate actions."
    if rules.scale == "cap_factors":
        counted = {"price": "1", "market_cap": "shares outstanding"}.get(
            rules.method, "shares outstanding × free float"
        )
        yield Formula(f"index shares = {counted} × cap factor")
        yield "The cap factor is the final weight divided by the starting weight, scaled so that the largest is 1."
    else:
        yield Formula("index shares = weight × V / (closing price × exchange rate)")
        if isinstance(rules.index_shares, float) or rules.scale != "members_value":
            yield f"V is {book.currency} {number(float(rules.scale))}."
        else:
            yield "V is the constituents' combined capitalisation."


def _groups(book: Rulebook, groups: Groups) -> str:
    size = {
        "equal": "the same weight",
        "country_attribute": f"a weight in proportion to the country's {words.quoted(groups.country_attribute)}",
        "members_market_cap": "a weight in proportion to its constituents' market capitalisation",
    }[groups.weight]
    within = f"in proportion to {label(book, groups.within)}" if groups.within else "equally"
    return (
        f"The constituents are grouped by {label(book, groups.by)}. Each group starts with {size}, which its "
        f"constituents share {within}."
    )


def _limits(book: Rulebook) -> Iterator[str]:
    """In the order in which they are applied."""
    rules = book.weighting
    if rules.tier:
        yield from _tier(book, rules.tier, rules.cap)
    elif rules.cap:
        yield _limit(book, Limit(cap=rules.cap))
    if rules.issuer_cap:
        yield _limit(book, Limit(per="issuer_id", cap=rules.issuer_cap))
    if rules.group_cap:
        yield _limit(book, Limit(per=rules.group_cap.by, cap=rules.group_cap.cap))
    if largest := rules.largest:
        too_few = {"stop": "the review stops", "relax_others": "this cap is raised just enough"}[largest.if_infeasible]
        yield (
            f"The {largest.count} largest constituents by starting weight keep the weights that they now have. Each "
            f"of the others is capped at {percent(largest.others_cap)}, and the excess is shared among those others; "
            f"the largest take only what they cannot hold. If there are too few constituents for both caps, {too_few}."
        )
    if rules.concentration:
        yield _concentration(book, rules.concentration, rules.concentration_per)
    yield from (_limit(book, step) for step in rules.limits)


def _tier(book: Rulebook, tier: Tier, cap: float | None) -> Iterator[str]:
    belongs = f"A constituent belongs to {tier.name} if {condition(book, tier.when)}."
    least = percent(tier.min_weight)
    scaled = f" If {tier.name} weighs less than {least}, it is scaled up to that, and the rest are scaled down."
    yield belongs + scaled * bool(tier.scale_first and tier.min_weight)
    if tier.ranked_caps:
        yield (
            f"The largest constituents of {tier.name} by starting weight are capped, in order, at "
            f"{listed(map(percent, tier.ranked_caps))}."
        )
    if cap:
        yield f"Each {'other ' * bool(tier.ranked_caps)}constituent is capped at {percent(cap)}."
    if tier.min_weight:
        yield f"{tier.name} must then weigh at least {least}, as far as its constituents' caps allow."


def _concentration(book: Rulebook, rule: Concentration, per: str | None) -> str:
    large = f"{percent(rule.threshold)} or more" if rule.inclusive else f"more than {percent(rule.threshold)}"
    text = (
        f"The constituents that each weigh {large} may total at most {percent(rule.limit)}. The smallest of them is "
        f"cut to {percent(rule.cut_to)}, and then the next, until that holds. What is cut goes first to the "
        f"constituents under {percent(rule.cut_to)}, up to that weight."
    )
    if rule.prefer_same:
        text += f" Of those, the ones with the same {label(book, rule.prefer_same)} come first."
    if whole := rule.per or per:
        text += f" Securities of the same {label(book, whole)} count as one."
    if rule.keep_equal:
        text += (
            f" Constituents with the same {label(book, rule.keep_equal)} are cut or raised together, and stay equal."
        )
    return text


def _limit(book: Rulebook, step: Limit) -> str:
    unit = label(book, step.per) if step.per else "constituent"
    parts = []
    if step.ranked_caps:
        caps = listed(map(percent, step.ranked_caps))
        parts.append(f"Taking each {unit} by starting weight, the largest are capped, in order, at {caps}.")
    if step.cap:
        cap = f"its {label(book, step.cap)} on the reference date" if isinstance(step.cap, str) else percent(step.cap)
        trigger = (
            f"If any {unit} weighs more than {percent(step.if_above)}, each"
            if step.if_above and not step.total
            else "Each"
        )
        parts.append(f"{trigger} {'other ' * bool(step.ranked_caps)}{unit} is capped at {cap}.")
    if step.total:
        whose = f"the {step.largest} largest" if step.largest else f"those above {percent(step.over or 0)}"
        others = f"{percent(step.others_cap)} or " if step.others_cap else ""
        parts.append(
            f"Counting each {unit} as one, if {whose} total more than {percent(step.if_above or step.total)}, they are "
            f"scaled down to {percent(step.total)}. None of the others may then exceed {others}the smallest of them."
        )
    if step.months:
        parts.append(f"This applies only at the reviews of {words.months(step.months)}.")
    return " ".join(parts)
