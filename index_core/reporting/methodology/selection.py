"""How the constituents are chosen. Each selection method registers its own description."""

from functools import singledispatch
from inspect import getdoc

from index_core.common.text import counted
from index_core.reporting.methodology import words
from index_core.reporting.methodology.blocks import Blocks, Row, Step
from index_core.reporting.methodology.words import condition, label, listed, number, percent
from index_core.reporting.rendering import country_name
from index_core.rules.model.methods.all_eligible import AllEligible
from index_core.rules.model.methods.base import SelectionMethod
from index_core.rules.model.methods.committee import Committee
from index_core.rules.model.methods.country_momentum import CountryMomentum
from index_core.rules.model.methods.coverage import Coverage
from index_core.rules.model.methods.decisions import Decisions
from index_core.rules.model.methods.sector_seats import SectorSeats
from index_core.rules.model.methods.supplied import Supplied
from index_core.rules.model.methods.top import Top
from index_core.rules.model.rulebook import Rulebook

_TIES = "Ties in a ranking go to the larger market capitalisation, and then by identifier."


def selection(book: Rulebook) -> Blocks:
    yield from describe(book.selection, book)


@singledispatch
def describe(rules: SelectionMethod, book: Rulebook) -> Blocks:
    """A team's own method is described by its docstrings and its settings."""
    yield getdoc(rules) or ""
    for key, value in rules.model_dump(mode="json").items():
        yield Row(("Setting", "Value", "Meaning"), (key, str(value), type(rules).model_fields[key].description or ""))


@describe.register
def _all(rules: AllEligible, book: Rulebook) -> Blocks:
    if rules.when is None:
        yield "The index holds every eligible security. It has no fixed number of constituents."
        return
    yield Step(f"An eligible security is selected if {condition(book, rules.when)}.")
    if top_up := rules.top_up:
        sources = "; then if ".join(condition(book, test) for test in top_up.take_from)
        yield Step(
            f"Others are added until the index has {counted(top_up.min_count, 'constituent')}, highest "
            f"{label(book, top_up.rank_by)} first. A security is drawn on first if {sources}."
        )
        for field, share in top_up.max_share.items():
            yield Step(
                f"While any {label(book, field)} has more than {percent(share)} of the constituents by number, more "
                "are added in the same order from the others, as far as any are left."
            )
        yield _TIES


@describe.register
def _decisions(rules: Decisions, book: Rulebook) -> Blocks:
    yield (
        "Securities are added and deleted by committee decision. A constituent that is no longer eligible at a review "
        "leaves, and its place is filled only by a decision."
    )


@describe.register
def _supplied(rules: Supplied, book: Rulebook) -> Blocks:
    yield "The constituents are supplied in a file. Each file is the whole portfolio from the open of its date."


@describe.register
def _committee(rules: Committee, book: Rulebook) -> Blocks:
    yield Step("The committee's additions and deletions are applied. Every other constituent stays if it is eligible.")
    when = f" at the reviews of {words.months(rules.fill_in_months)}" if rules.fill_in_months else ""
    yield Step(
        f"Vacancies are filled{when} by the eligible non-constituents with the highest {label(book, rules.fill_by)}, "
        "until the index has as many constituents as after the previous review."
    )
    yield "A selected security that drops out by the weighting date leaves a vacancy at that same review."
    if not rules.refill_deletions:
        yield "A deletion by the committee at a review leaves no vacancy, so the index has one constituent fewer."
    if rules.opening_count:
        yield f"If the committee names no constituents for the first review, the top {rules.opening_count:,} are taken."
    yield _TIES


@describe.register
def _top(rules: Top, book: Rulebook) -> Blocks:
    order = {"highest_first": "highest first", "lowest_first": "lowest first"}[rules.order]
    by = label(book, rules.rank_by)
    above = rules.from_rank - 1
    yield Step(f"The eligible securities are ranked by {by}, {order}.")
    if rules.per:
        yield Step(f"Securities of the same {label(book, rules.per)} are added up, ranked and selected as one.")
    if above:
        yield Step(f"The first {above:,} are left out.")
    if rules.band:
        yield Step(f"Ranks {rules.from_rank:,} to {above + rules.count:,} are selected.")
        yield Step(
            "Buffer: a security that was ranked at the previous selection stays on its side of a boundary while its "
            f"cumulative share of the total {by} is within {number(round(100 * rules.band, 10))} percentage points of "
            "the boundary's. The number of constituents therefore varies."
        )
    else:
        if rules.enter_rank:
            yield Step(f"Those down to rank {above + rules.enter_rank:,} are selected.")
        if rules.keep_rank:
            once = f" One that is below rank {above + rules.count:,} at two selections in a row loses this protection."
            yield Step(
                f"Buffer: current constituents down to rank {above + rules.keep_rank:,} are selected in order of rank, "
                "while there is room." + once * rules.keep_once
            )
        remaining = "remaining " * bool(rules.keep_rank or above)
        yield Step(f"The best-ranked {remaining}securities are selected until the index has {rules.count:,}.")
    for field, most in rules.max_per.items():
        yield f"A security is passed over if its {label(book, field)} already has {counted(most, 'constituent')}."
    yield _TIES


@describe.register
def _coverage(rules: Coverage, book: Rulebook) -> Blocks:
    yield Step(
        f"The eligible securities are ranked by {label(book, rules.rank_by)}, largest first. Those that make up the "
        f"first {percent(rules.take)} of the total are selected, including the one that crosses that line."
    )
    yield Step(
        f"Buffer: current constituents within the first {percent(rules.keep)}, counted in the same way, are kept."
    )
    for group in rules.group_minimums:
        yield Step(
            f"The largest remaining securities of {group.name} are added until it has {group.count:,}, if enough are "
            f"eligible. A security belongs to {group.name} if {condition(book, group.when)}."
        )
    yield Step(
        f"The largest remaining securities are added until the index covers {percent(rules.target)} of the total and "
        f"has at least {counted(rules.min_count, 'constituent')}. If too few are eligible, the "
        "committee names the rest."
    )
    yield _TIES


@describe.register
def _country_momentum(rules: CountryMomentum, book: Rulebook) -> Blocks:
    charts = rules.charts
    yield (
        "The relative strength of one series against another is 100 times the first's closing price divided by the "
        f"second's, in {book.currency} and adjusted for corporate actions. It is drawn as a point and figure chart "
        f"over up to {counted(charts.years, 'year')}, on a logarithmic grid through {number(charts.anchor)}, with a "
        f"{charts.reversal}-box reversal. A chart is on a buy signal from when a rising column tops the previous "
        "rising column, until a falling column drops below the previous falling column."
    )
    excepted = f" other than {listed(map(country_name, rules.except_countries))}" if rules.except_countries else ""
    yield Step(
        f"The index of each country{excepted} is charted against every other, with boxes of "
        f"{number(charts.country_box_percent)}%. Countries are ranked by their number of buy signals, then by their "
        "number of rising columns, and then by code."
    )
    against = f", and it is on a buy signal against {rules.benchmark}" if rules.benchmark else ""
    yield Step(
        {
            "matrix": "Each eligible stock is charted against every other, with boxes of "
            f"{number(charts.stock_box_percent)}%. Its score is the share of those charts that are on a buy signal. "
            f"It qualifies if its score is at least {percent(rules.min_score)}{against}.",
            "supplied": f"A stock's score is its {label(book, rules.score_attribute or '')}. It qualifies if that is "
            f"at least {number(rules.min_score)}.",
        }[rules.score]
    )
    place = {"country": "incorporation", "hq_country": "headquarters"}[rules.place_by]
    yield Step(
        f"A stock counts for its country of {place}. A country can be held only if it has at least "
        f"{counted(rules.min_stocks, 'qualifying stock')}."
    )
    too_few = {"stop": "the review stops", "hold_fewer": "the index holds those that can"}[rules.too_few_countries]
    yield Step(
        f"Buffer: a country that is held stays while it ranks in the top {rules.keep_rank}. The best-ranked other "
        f"countries are added until there are {rules.countries}. If too few can be held, {too_few}."
    )
    yield Step(f"From each country held, up to {counted(rules.max_stocks, 'qualifying stock')} are selected, by score.")


@describe.register
def _sector_seats(rules: SectorSeats, book: Rulebook) -> Blocks:
    share = "number" if rules.sector_weight == "count" else f"total {label(book, rules.sector_weight)}"
    sector = label(book, rules.sector)
    yield Step(
        f"The {rules.leaders:,} eligible securities with the highest {label(book, rules.leaders_by)} are the leaders."
    )
    yield Step(
        f"The index has {counted(rules.count, 'place')}. Each {sector} gets places in proportion to the {share} of its "
        "leaders, rounded by largest remainder."
    )
    sleeve = " and sleeve" if rules.sleeves else ""
    if sleeves := rules.sleeves:
        halving = {
            "together": f"Each {sector}'s places are halved. Half of the odd places go to the {sleeves.others} sleeve, "
            "where its next candidate has the greatest lead in score, and the rest to the other.",
            "each": "Each sleeve's places are shared out and rounded separately.",
        }[sleeves.apportion]
        yield Step(
            f"The places are divided into two sleeves of {rules.count // 2}. A security is in the "
            f"{sleeves.name} sleeve "
            f"if {condition(book, sleeves.when)}, and otherwise in the {sleeves.others} sleeve. {halving}"
        )
    score = label(book, rules.score)
    if rules.buffer_points:
        peers = {"sector_and_sleeve": sector + sleeve, "sector": sector}[rules.buffer_against]
        yield Step(
            f"Buffer: a current constituent is selected first, while there are places, if its {score} trails the best "
            f"of its {peers} by less than {number(rules.buffer_points)} points out of 100."
        )
    yield Step(f"The open places of each {sector}{sleeve} go to its eligible securities with the highest {score}.")
    yield Step(f"A place that cannot be filled goes to the best remaining security{' of its sleeve' * bool(sleeve)}.")
    sides = {
        side: [label(book, name) for name, better in rules.tie_break.items() if better == side]
        for side in ("higher", "lower")
    }
    if rules.tie_break:
        better = " ".join(
            f"{side.capitalize()} is better for {listed(names)}." for side, names in sides.items() if names
        )
        yield f"Of equal scores, the security that leads on most of the following comes first. {better}"
    yield "Any other tie goes to the larger market capitalisation, and then by identifier."
