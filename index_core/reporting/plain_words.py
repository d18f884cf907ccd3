"""Rewords stored text in the trade's terms, wherever it is shown.

A review's reasons and a divisor change's detail are digested with the result, so their stored wording never changes.
`PHRASES` gives the words to show instead. A phrase must match a whole text, and the first that matches is used.
`{x}` stands for text that is copied as it is, which keeps users' own words intact. `{x:kind}` stands for stored text
of that kind, perhaps empty, which is reworded in its turn.
"""

import re
from dataclasses import replace
from functools import cache, lru_cache
from string import Formatter
from typing import Literal, cast

import pandas as pd

from index_core.quality.results import Check

Kind = Literal[
    "reason",  # why a security is in or out, or a stage's warning
    "ranked",  # a reason, where the security's `{rank}` is known
    "failures",  # the eligibility rules that a security fails, inside a reason
    "rule",  # the description, value and threshold of a verdict
    "value",
    "threshold",
    "step",  # one step on the way to a weight
    "heading",  # of an exhibit, or one of its columns
    "finding",  # a gate's finding, which may quote a stage's warning
    "adjustment",  # the detail of a divisor change
    "events",  # a day's events in a reconciliation
]

# fmt: off
PHRASES: dict[Kind, dict[str, str]] = {
    "ranked": {
        "Among the best names by {by} from rank {first} for the {n} seats.":
            "Ranked {rank} by {by}; the index holds {n} from rank {first}.",
        "Among the best names by {by} for the {top} seats.": "Ranked {rank} by {by}; the index holds the top {top}.",
        "Eligible, but ranked too low by {by} from rank {first} for the {n} seats.":
            "Eligible, but ranked too low: {rank} by {by}, and the index holds {n} from rank {first}.",
        "Eligible, but ranked too low by {by} for the {n} seats.":
            "Eligible, but ranked too low: {rank} by {by}, and the index holds the top {n}.",
    },
    "reason": {
        # These quote a user, so they come first.
        "Added by decision: {why}": "Added by decision: {why}",
        "Deleted by decision: {why}": "Deleted by decision: {why}",
        "Added by decision, though it fails: {why:failures}": "Added by decision, although it is not eligible: {why}",
        "No longer eligible: {why:failures}": "No longer eligible: {why}",

        "Among the best names by {by} for the {n} seats.": "Selected on its rank by {by}; the index has {n} places.",
        "Eligible, but ranked too low by {by} for the {n} seats.":
            "Eligible, but ranked too low by {by}; the index has {n} places.",
        "A member within the first {limit}.": "An existing constituent, kept by the buffer: within the first {limit}.",
        "Within the first {limit}, but others had the first claim.":
            "Within the first {limit}, but the places went to securities that the rules give priority.",
        "Only {n} names are eligible for the {places} seats.": "Only {n} securities are eligible for {places} places.",
        "A decision adds another of its lines.": "A decision adds another security of the same company or group.",
        "Passed over: {group} already has its {n} of the seats.":
            "Not selected: {group} already has its maximum of {n} in the index.",
        "Keeps its side: the names down to it cover {share}, within {band} of the boundary.":
            "The buffer keeps it where it was: cumulative coverage at its rank is {share}, within {band} of the "
            "boundary.",
        "The index takes every eligible name.": "The index holds every eligible security.",
        "The index takes every eligible name with {test:threshold}.":
            "The index holds every eligible security with {test}.",
        "Brings the index up to {n} names, {why}": "Brings the index up to {n} constituents, {why}",
        "Brings {group} up to {n} names.": "Brings {group} up to {n} constituents.",
        "Only {n} names qualify, of the {wanted} wanted.": "Only {n} securities qualify, of the {wanted} wanted.",
        "No name is left to bring it within its share by {field}.":
            "No eligible security is left to bring it within its maximum share by {field}.",
        "Fills a vacancy, as the eligible outsider with the highest {by}.":
            "Fills a vacancy, as the eligible non-constituent with the highest {by}.",
        "{n} of {places} seats stay empty: no other name is eligible.":
            "{n} of {places} places stay vacant: no other security is eligible.",
        "A member. This review only reweights.": "An existing constituent. This review only rebalances the weights.",
        "The best name on the last selection list, taken to keep {n} names.":
            "The highest-ranked security on the last selection list, added to keep {n} constituents.",
        "On the last selection list. This review only reweights the members.":
            "On the last selection list, but this review only rebalances the existing constituents.",
        "A member that still meets the rules.": "An existing constituent that still meets the rules.",
        "Too few names are eligible to reach the minimum of {n}.":
            "Too few securities are eligible to reach the minimum of {n}.",
        "Eligible, but not needed: larger names cover {share}.":
            "Eligible, but not needed: larger securities cover {share}.",
        "A member that trails the top score by {gap} points, under {buffer}, so it keeps a seat in {sector}, which "
        "has {n}.":
            "An existing constituent that trails the top score by {gap} points, under the buffer of {buffer}, so it "
            "keeps its place in {sector}, which has {n}.",
        "Its score of {score} wins a seat in {sector}, which has {n}.":
            "Its score of {score} wins a place in {sector}, which has {n}.",
        "{sector} has 1 seat, and others had the better score or a member's claim.":
            "{sector} has 1 place, which went to a higher score or to an existing constituent within the buffer.",
        "{sector} has {n} seats, and others had the better score or a member's claim.":
            "{sector} has {n} places, which went to higher scores or to existing constituents within the buffer.",
        "{sector} has 0 seats, and no name can have one.": "{sector} has no places at this review.",
        "Takes a seat that another sector had too few names to fill.":
            "Takes a place that another sector had too few eligible securities to fill.",
        "Too few names are eligible to fill 1 seat.": "Too few securities are eligible to fill 1 place.",
        "Too few names are eligible to fill {n} seats.": "Too few securities are eligible to fill {n} places.",
        "In the basket supplied for {day}.": "In the constituent file supplied for {day}.",
        "Not in the basket supplied for {day}.": "Not in the constituent file supplied for {day}.",
        "Taken from the selection list, to keep {n} names.":
            "Added from the selection list as a replacement, to keep {n} constituents.",
        "A merger or spin-off has given it a seat, which the review keeps.":
            "It became a constituent through a merger or spin-off, and the review keeps it.",
        "It goes with its parent until it has traded and been judged.":
            "A spun-off company, held with its parent until it has traded and its eligibility has been assessed.",
        "A corporate action since the cut-off changed its standing.":
            "A corporate action since the cut-off date changed whether the index holds it.",
        "Too few names for the {cap} cap: it is raised to {raised}.":
            "There are too few constituents for the {cap} cap, so it is raised to {raised}.",
        "Its names' caps hold it to {weight}, under its {minimum} minimum.":
            "Its constituents' caps hold it to {weight}, under its {minimum} minimum.",
        "Its lines count apart. {rest}": "The issuer's securities are counted separately. {rest}",
        "No security has an `issuer_id`, so each line counts as its own issuer.":
            "No security has an `issuer_id`, so each counts as its own issuer.",
        "Baskets are loaded for {code}, which reads them only under `method: supplied`.":
            "`baskets` has rows for {code}, which reads them only under `method: supplied`.",
        "A reserve takes the leaver's weight, whatever its own size. {rest}":
            "A replacement takes the deleted constituent's weight, whatever its own size. {rest}",
    },
    "failures": {
        "{before:failures}Not barred by a decision (barred: {why}; required: not barred).{after:failures}":
            "{before}Excluded by a decision ({why}).{after}",
        "{rule:rule} ({value:value}; required: {threshold:threshold}).{after:failures}":
            "{rule} ({value}; required: {threshold}).{after}",
        "it was no candidate at the cut-off.": "it was not in the universe on the cut-off date.",
    },
    "rule": {
        "One line an issuer": "One security per issuer",
        "Not barred by a decision": "Not excluded by a decision",
    },
    "value": {
        "barred: {why}": "excluded: {why}",
        "not barred": "not excluded",
        "the issuer's only line in contention": "the issuer's only eligible security",
        "{size} as the member": "{size} as the existing constituent",
        "{size} as the member, which no line exceeds by {margin}":
            "{size} as the existing constituent, which no other security of the issuer exceeds by {margin}",
    },
    "threshold": {
        "not barred": "not excluded",
        "a close within {n} days, or any close for a member":
            "a close within {n} days, or any close for an existing constituent",
        "{test:threshold}, which a member may miss at {reviews} in a row":
            "{test}, which a constituent may miss at {reviews} in a row",
        "{before:threshold}any, as there are no members yet{after:threshold}":
            "{before}any, as there are no constituents yet{after}",
        "{before}, the smallest member's{after:threshold}": "{before}, the smallest constituent's{after}",
    },
    "step": {
        "Each of the {n} names starts with {weight}.": "Each of the {n} constituents starts with {weight}.",
        "{group} weighs {weight} by its selected names' capitalisation, {rest:step}":
            "{group} weighs {weight} by its constituents' capitalisation, {rest}",
        "{start:step}and this line has {share}": "{start}and this security has {share}",
        "{start:step}shared equally by its 1 name: {weight} each.": "{start}all of it in one constituent: {weight}.",
        "{start:step}shared equally by its {n} names: {weight} each.":
            "{start}shared equally by its {n} constituents: {weight} each.",
        "Names outside {tier} are scaled to {rest}": "Constituents outside {tier} are scaled to {rest}",
        "Names from {threshold} may total only {rest}": "Large constituents (from {threshold}) may total only {rest}",
        "The {n} largest by name may total {total}, and each other weigh {rest}":
            "The {n} largest constituents may total {total}, and each of the others may weigh {rest}",
        "Those over {threshold} by name may total {total}, and each other weigh {rest}":
            "Constituents over {threshold} may total {total}, and each of the others may weigh {rest}",
    },
    "heading": {
        "Seats by sector": "Places by sector",
        "Names in the top {n}": "Securities in the top {n}",
        "seats": "Places",
        "{sleeve} seats": "{sleeve} places",
    },
    "finding": {
        "{check} ({warning:reason})": "{check} ({warning})",
    },
    "adjustment": {
        # These may quote a user, so they come first.
        "{id} leaves at {rest}": "{id} is deleted at {rest}",
        "{id} is out, and counts in this close at {rest}": "{id} is deleted, and is valued in this close at {rest}",
        "{id} comes in at {rest}": "{id} is added at {rest}",

        "Review {review} takes effect: {n} names, {added} in, {deleted} out{rest}":
            "Review {review} takes effect: {n} constituents, {added} added, {deleted} deleted{rest}",
        "Review {review} takes effect: {n} names, {rest}": "Review {review} takes effect: {n} constituents, {rest}",
        "The supplied basket of {day} takes effect: {n} names, {added} in, {deleted} out.":
            "The constituent file of {day} takes effect: {n} constituents, {added} added, {deleted} deleted.",
        "{id} has no price, so the new basket cannot buy it.": "{id} has no price, so the rebalance cannot add it.",
        "{id} stays until it has traded and been judged.":
            "{id} stays until it has traded and its eligibility has been assessed.",
        "No reserve can replace {id}: {n} names remain until a decision adds one.":
            "No replacement is available for {id}: {n} constituents remain until a decision adds one.",
        "{id} replaces {deleted}, to keep {n} names.": "{id} replaces {deleted}, to keep {n} constituents.",
        "{acquirer} takes the seat of {target}, {terms}.": "The acquirer {acquirer} replaces {target}, {terms}.",
        "After the morning's actions, index shares are set to those supplied.":
            "After the day's corporate actions, index shares are set to those supplied.",
    },
    "events": {
        "{before:events}takes effect: {n} names, {after:events}": "{before}takes effect: {n} constituents, {after}",
        "{before:events}The supplied basket of {day}": "{before}The constituent file of {day}",
    },
}
# fmt: on


def plain(stored: str | None, kind: Kind = "reason", rank: float | None = None) -> str:
    """The words to show for a stored text. One that no phrase matches is shown as it is, and a blank as ""."""
    if not isinstance(stored, str):
        return ""
    if rank is not None and pd.notna(rank) and (found := _match(stored, "ranked")):
        template, parts = found
        # A limit on a group can let in a security from further down, which is then not one of "the top".
        if "top" not in parts or rank <= int(parts["top"]):
            return template.format(rank=ordinal(int(rank)), **parts)
    return _reworded(stored, kind)


def plain_column(stored: pd.Series, kind: Kind = "reason", ranks: pd.Series | None = None) -> pd.Series:
    """As `plain`, for each row. `ranks` is aligned by index. Blanks stay blank."""
    ranked = [None] * len(stored) if ranks is None else ranks.reindex(stored.index).tolist()
    shown = [plain(text, kind, rank) or None for text, rank in zip(stored.tolist(), ranked, strict=True)]
    return pd.Series(shown, stored.index, dtype="str", name=stored.name)


def plain_steps(stored: str | None) -> list[str]:
    """A weight's stored `steps`, a sentence each."""
    return [plain(step, "step") for step in stored.splitlines()] if isinstance(stored, str) else []


def plain_verdicts(verdicts: pd.DataFrame) -> pd.DataFrame:
    return verdicts.assign(
        description=plain_column(verdicts["description"], "rule"),
        threshold=plain_column(verdicts["threshold"], "threshold"),
        value=plain_column(verdicts["value"], "value"),
    )


def plain_finding(message: str) -> str:
    """A finding's message, which may quote a stage's warning. One that points to a command keeps it as data."""
    shown = plain(message, "finding")
    return message if shown == message else shown


def plain_check(check: Check) -> Check:
    """A gate's result, in which a failing row may quote a stage's warning."""
    return replace(check, offenders=tuple(replace(row, observed=plain(row.observed)) for row in check.offenders))


@lru_cache(maxsize=4096)
def _reworded(stored: str, kind: Kind) -> str:
    if not (found := _match(stored.strip(), kind)):
        return stored
    template, parts = found
    return stored.replace(stored.strip(), template.format(**parts), 1)


@lru_cache(maxsize=4096)
def _match(stored: str, kind: Kind) -> tuple[str, dict[str, str]] | None:
    """The wording to show, and what to fill it with."""
    for phrase, template in PHRASES[kind].items():
        pattern, inner_kinds = _pattern(phrase)
        if found := pattern.fullmatch(stored):
            reworded = {name: _reworded(found[name], inner) for name, inner in inner_kinds.items()}
            return template, found.groupdict() | reworded
    return None


@cache
def _pattern(phrase: str) -> tuple[re.Pattern[str], dict[str, Kind]]:
    pattern = ""
    inner_kinds: dict[str, Kind] = {}
    for literal, name, inner, _ in Formatter().parse(phrase):
        pattern += re.escape(literal)
        if name:
            pattern += f"(?P<{name}>.*?)" if inner else f"(?P<{name}>.+?)"
        if name and inner:
            inner_kinds[name] = cast(Kind, inner)
    return re.compile(pattern, re.DOTALL), inner_kinds


def ordinal(number: int) -> str:
    suffix = "th" if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number:,}{suffix}"
