"""The universe, the screens, and the measures and supplied data that the rules read."""

# ruff: noqa: RUF001  # formulas use the signs of mathematics

from index_core.common.text import counted
from index_core.reporting.methodology import words
from index_core.reporting.methodology.blocks import Blocks, Heading, Row
from index_core.reporting.methodology.words import condition, label, listed, number, percent, sentence
from index_core.rules.model.eligibility import OnePerIssuer, Screen
from index_core.rules.model.fields import MONTHS_BETWEEN_READINGS
from index_core.rules.model.measures import Measure
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.universe.snapshot import RECENT_DAYS

_TESTED = {
    "all": "All",
    "incumbents": "Constituents",
    "entrants": "Non-constituents",
    "seasoned_entrants": "Seasoned non-constituents",
    "seasoned_incumbents": "Seasoned constituents",
    "new_listings": "New listings",
}
_MEMBERSHIP = {"line": "", "issuer": "Every security of a constituent's issuer counts as a constituent."}
_IF_MISSING = {"stop": "", "fail": "A non-constituent with no value fails.", "pass": "A missing value passes."}
_KINDS_OF_DATA = {"text": "Text", "number": "A number", "flag": "Yes or no", "date": "A date"}


def universe(book: Rulebook) -> Blocks:
    rules = book.eligibility
    yield (
        "The universe is every security for which the provider holds market data. To be eligible, a security must "
        "not have merged, been delisted or gone bankrupt, and must not be excluded by a committee decision. Unless "
        f"it is a constituent, it must have a closing price in the {RECENT_DAYS} days up to the reference date."
    )
    if rules.screens:
        yield Heading("Screens")
        yield (
            "A security must also pass every screen that applies to it, on the data of the reference date. Unless a "
            "screen says otherwise, a missing value that would decide the outcome stops the review until it is "
            "supplied."
        )
    for name, screen in rules.screens.items():
        title = words.capital(words.spelt(name))
        yield Row(("Screen", "Applies to", "Requirement"), (title, _TESTED[screen.applies_to], _screen(book, screen)))
    if track := rules.fast_track:
        yield Heading("New listings")
        yield (
            f"The listing deadline is the end of the month that is {counted(track.lead_months, 'month')} before the "
            f"review's. A security is a new listing if it listed in the {counted(track.window_months, 'month')} up to "
            "that deadline, or if it is a constituent that has listed since. Every other security counts as seasoned."
        )
    if rules.relisted_on:
        yield f"Where a security has a {label(book, rules.relisted_on)} date, that counts as its listing date."
    yield Heading("Share classes and listings")
    if rules.one_per_issuer:
        yield from _one_per_issuer(book, rules.one_per_issuer)
    else:
        yield "An issuer may have more than one security in the index."


def _screen(book: Rulebook, screen: Screen) -> str:
    if screen.ranks:
        by = label(book, str(screen.field))
        test = f"it is among the {screen.largest or 0:,} highest by {by}"
        if screen.coverage:
            test = (
                f"it is among the highest by {by}, as many as come nearest to {percent(screen.coverage)} of the total"
            )
        test += f", within its {label(book, screen.within)}" if screen.within else ""
        test += f", of the securities that pass {words.screens(screen.among)}" if screen.among else ""
    else:
        test = condition(book, screen)
    parts = [f"{sentence(screen.description)}\n{sentence(test)}" if screen.description else sentence(test)]
    if screen.grace_reviews:
        parts.append(
            f"A constituent may fail at {counted(screen.grace_reviews, 'review')} in a row, and leaves if it fails "
            "at the next."
        )
    return " ".join(filter(None, [*parts, _MEMBERSHIP[screen.membership], _IF_MISSING[screen.if_missing]]))


def _one_per_issuer(book: Rulebook, rule: OnePerIssuer) -> Blocks:
    by = label(book, rule.by)
    yield f"Of an issuer's securities that pass the screens, only the one with the highest {by} is eligible."
    if rule.before:
        yield f"That choice is made before {words.screens(rule.before)}, so a failure there lets in no other."
    margin = f" only if its {by} is at least {percent(rule.switch_margin)} higher" if rule.switch_margin else ""
    yield {
        "stays": "A constituent that passes the screens is never replaced by another security of its issuer.",
        "competes": f"Another security of the issuer can replace a constituent{margin}.",
    }[rule.incumbent]
    if listings := rule.listings:
        preferred = "".join(
            f"{'Failing that, one' if place else 'A listing'} is preferred if {condition(book, test)}. "
            for place, test in enumerate(listings.prefer)
        )
        yield (
            f"Where a share class trades on several exchanges, one listing is chosen first. {preferred}Among equals, "
            f"the one with the highest {label(book, listings.then_by)} is taken."
        )
        named = listings.class_attribute
        yield (f"Share classes are told apart by their {label(book, named)}. Without that, s" if named else "S") + (
            "ecurities on different exchanges count as listings of one class, and those on one exchange as different "
            "classes."
        )


def data(book: Rulebook) -> Blocks:
    yield (
        f"Prices, capitalisations and traded values are converted into {book.currency}. Market capitalisation is the "
        "closing price times the shares outstanding. Float capitalisation is that times the free float, and issuer "
        "capitalisation adds up a company's share classes."
    )
    if book.measures_used:
        yield Heading("Measures")
    for name in book.measures_used:
        title = words.capital(label(book, name).strip("“”"))
        yield Row(("Measure", "Definition"), (title, _measure(book, book.measures[name])))
    if supplied := [name for name in book.attributes if name in book.fields_used | book.calculation.attribute_names]:
        yield Heading("Supplied data")
        yield "The rules also read these facts about each security, which do not come from market prices."
    for kind, title in _KINDS_OF_DATA.items():
        if names := [words.quoted(name) for name in supplied if book.attributes[name] == kind]:
            yield Row(("Kind", "Facts"), (title, listed(names)))
    for name in book.whole_lists:
        yield f"{words.quoted(name)} is supplied as a complete list, of which only the latest counts."


def _measure(book: Rulebook, measure: Measure) -> str:
    window = f"the {counted(measure.months, 'month') if measure.months else counted(measure.days or 0, 'calendar day')}"
    end = f"{counted(measure.skip_months, 'month')} before the" if measure.skip_months else "the"
    window = window.replace("the 1 ", "the ")
    window += f" up to {end} reference date"
    of = listed([label(book, name) for name in measure.of] or [""])
    adjusted = "Prices are adjusted for corporate actions other than ordinary dividends"
    untraded = "A session with no trades counts as zero"
    month = {"mean": "the average month", "lowest": "the quietest month"}[measure.monthly]
    clip = f", limited to ±{number(measure.clip)}" if measure.clip else ""
    parts = [
        {
            "average_close": f"The average closing price over {window}",
            "average_volume": f"The average number of shares traded in a session over {window}. {untraded}",
            "monthly_volume": f"The number of shares traded in {month} of {window}",
            "average_traded_value": f"The average of closing price times volume over {window}. {untraded}",
            "return": f"The price return over {window}. {adjusted}",
            "volatility": f"The sample standard deviation of daily returns over {window}, times √252. {adjusted}",
            "dividend_yield": f"The ordinary dividends of {window}, divided by the last closing price",
            "dividend_growth_years": "The number of consecutive whole calendar years in which ordinary dividends rose",
            "highest": f"The highest of {of}",
            "formula": f"The value of: {(measure.formula or '').replace('_', ' ').replace('*', '×')}",
            "z_score": f"The {'average z-score' if len(measure.of) > 1 else 'z-score'} of {of}. A z-score is the "
            f"value less the mean, divided by the population standard deviation{clip}",
        }[measure.kind]
    ]
    if measure.formula and (named := [name for name in measure.inputs if name in book.measures]):
        parts += [
            f"Here {words.quoted(name)} is the {label(book, name)}" for name in named if book.measures[name].label
        ]
    if measure.compares:
        parts.append("It is taken over the securities that pass every screen that does not depend on it")
    if measure.trim:
        parts.append(
            f"The highest {percent(measure.trim / 2)} and the lowest {percent(measure.trim / 2)} of "
            "sessions are left out"
        )
    if measure.times != 1:
        parts.append(f"The result is multiplied by {number(measure.times)}")
    if measure.readings > 1:
        back = listed(str(MONTHS_BETWEEN_READINGS * count) for count in range(1, measure.readings))
        parts.append(
            f"It has {measure.readings} readings: at the reference date, and at month ends {back} months before"
        )
    if measure.whole_window:
        outcome = "gives no value" if measure.kind in ("return", "volatility") else "reads as zero"
        parts.append(f"A period that starts before the security was listed {outcome}")
    return " ".join(map(sentence, parts))
