"""The published series, and the formulas of their levels."""

# ruff: noqa: RUF001  # formulas use the signs of mathematics

from datetime import time

from index_core.calculation.settings import Derived
from index_core.common.text import counted
from index_core.reporting.methodology import words
from index_core.reporting.methodology.blocks import Blocks, Formula, Heading, Row
from index_core.reporting.methodology.words import listed, number, percent
from index_core.reporting.rendering import series_label
from index_core.rules.model.operations import USUAL_DEADLINE
from index_core.rules.model.rulebook import Rulebook


def series(book: Rulebook) -> Blocks:
    rules = book.calculation
    for name, each in rules.published.items():
        base = f"{number(each.base_value or book.base_value)} on {words.in_full(each.base_date or book.base_date)}"
        if _starts_late(book, name):
            base = f"{number(book.base_value)} on the first day for which it has its inputs"
        title = f"{series_label(name)}: {each.name}" if each.name else series_label(name)
        cells = (title, ", ".join(each.identifiers) or "None", rules.currency_of(name) or book.currency, base)
        yield Row(("Series", "Identifiers", "Currency", "Base"), cells)


def _starts_late(book: Rulebook, name: str) -> bool:
    """Whether a derived series with no base of its own may have to wait for history, or for another series."""
    rules = book.calculation
    if (derived := rules.derived.get(name)) is None or derived.base_date:
        return False
    return derived.kind == "volatility_target" or any(
        part not in rules.published or rules.published[part].base_date or _starts_late(book, part)
        for part in derived.parts
    )


def formulas(book: Rulebook) -> Blocks:
    rules = book.calculation
    days = words.open_days((rules.days,) if isinstance(rules.days, str) else rules.days)
    yield (
        f"The index is calculated on every {days}. "
        f"For each constituent, q is its index shares, p its closing price, and x the value in {book.currency} of one "
        "unit of its currency. The market value M and the divisor D give the level."
    )
    yield Formula("M = Σ q × p × x")
    yield Formula("level = M / D")
    yield Formula("D = previous D × M at the open / M at the previous close")
    yield (
        "M at the open is the value of the portfolio after the day's changes, at the previous close's adjusted prices "
        "and exchange rates. The divisor thus absorbs every change to the portfolio. A constituent with no closing "
        "price keeps its last one, adjusted for corporate actions, while its exchange rate still moves."
    )
    if rules.fx_fixing:
        yield f"Exchange rates are those of the fixing {rules.fx_fixing}, both at reviews and at each close."
    if rules.withholding_table:
        yield f"Withholding tax rates are those of the table {rules.withholding_table}."
    if rules.series.keys() - {"price"}:
        yield Heading("Total return")
        rate = {"previous_close": "the previous close's", "ex_date": "the ex-date's"}[rules.dividend_fx]
        yield (
            "Each ordinary dividend d is reinvested across the whole index on its ex-date. It is converted at "
            f"{rate} exchange rate, y."
        )
        yield Formula(
            {
                "dividend_points": "level = previous level × (M + Σ q × d × y) / M at the open",
                "divisor": "level = previous level × M / (M at the open − Σ q × d × y)",
            }[rules.dividend_method]
        )
    if "gross" in rules.series:
        yield "The gross total return series reinvests dividends before tax."
    if "net" in rules.series:
        yield (
            "The net total return series reinvests dividends after withholding tax, at the rate for the company's "
            "country of incorporation. Any part of a dividend that is exempt, such as a franked part, is not taxed."
        )
    if rules.derived:
        yield Heading("Derived series")
        yield (
            "Below, L is the series' previous level, g is its underlying series' level divided by that series' "
            "previous level, and n is the number of calendar days between the two. A level that reaches zero stays "
            "there."
        )
    for name, derived in rules.derived.items():
        text, formula = _derived(derived)
        yield f"{series_label(name)}: {text}"
        yield Formula(f"level = {formula}")
    yield Heading("Rounding")
    rounding = rules.rounding
    places = {
        "levels": rounding.level,
        "divisors": rounding.divisor,
        "prices": rounding.price,
        "exchange rates": rounding.fx,
        "free-float factors": rounding.free_float,
        "cap factors": rounding.cap_factor,
    }
    if rounded := [f"{what} to {count}" for what, count in places.items() if count is not None]:
        yield (
            f"These are rounded, half up, to a number of decimal places: {listed(rounded)}. A rounded level is never "
            "used to calculate a divisor."
        )
    else:
        yield "The calculation rounds nothing."
    yield from _publication(book)


def _derived(rules: Derived) -> tuple[str, str]:
    """A derived series in words, and the formula of its level."""
    if rules.kind == "blend":
        period = {"daily": "day", "monthly": "month", "quarterly": "quarter", "yearly": "year"}[rules.reset]
        parts = listed(f"{percent(weight)} of {_named(name)}" for name, weight in rules.of.items())
        return (
            f"a blend of {parts}, in the index currency. These weights w are restored at the last close of each "
            f"{period}. U is the level of each part, and L₀ and U₀ are the levels at the last reset.",
            "L₀ × Σ w × U / U₀",
        )
    of = _named(rules.of)
    if rules.kind == "currency":
        return (
            f"{of} in {rules.currency}. X is the closing spot rate, in {rules.currency} for one unit of that series' "
            "currency.",
            "L × g × X / previous X",
        )
    if rules.kind == "hedged":
        return (
            f"{of}, of level U, with {percent(rules.ratio)} of each foreign currency sold one month forward at the "
            "last close of each month. L₀ and U₀ are the levels, and F₀ the forward rate, at that reset. A is the "
            "level times the currency's weight, divided by its spot rate, all at the close before the reset. F is "
            "spot + (forward − spot) × days left / days between the resets.",
            f"L₀ × U / U₀ + {number(rules.ratio)} × Σ A × (F₀ − F)",
        )
    if rules.kind == "decrement":
        accrued = f"n / {rules.day_count}"
        if rules.rate:
            return f"{of} less {percent(rules.rate)} a year.", f"L × (g − {number(rules.rate)} × {accrued})"
        points = number(rules.points or 0)
        return f"{of} less {points} index points a year.", f"L × g − {points} × {accrued}"
    interest = (
        f"r is the rate {rules.interest} at the previous close." if rules.interest else "The interest rate r is 0."
    )
    formula = f"L × (1 + k × (g − 1) + (1 − k) × r × n / {rules.day_count})"
    if rules.kind == "leverage":
        return f"{of} with a leverage k of {number(rules.factor).replace('-', '−')}, reset daily. {interest}", formula
    assert rules.kind == "volatility_target"
    windows = listed(map(str, rules.sessions))
    return (
        f"{of} with an exposure k of {percent(rules.target)} divided by its volatility, and at most "
        f"{percent(rules.max)}. Volatility is √(252 × the mean of (ln g)²) over {windows} sessions"
        f"{', whichever is highest,' * (len(rules.sessions) > 1)} as of {counted(rules.lag, 'close')} "
        f"before. {interest}",
        formula,
    )


def _named(series: str) -> str:
    code, _, name = series.rpartition(".")
    return f"the series {words.quoted(series_label(name))}" + f" of {code}" * bool(code)


def _publication(book: Rulebook) -> Blocks:
    live = book.calculation.live
    yield Heading("Publication")
    price = {"trade": "last trade", "mid": "mid price, halfway between its last bid and ask"}[live.prices]
    every = counted(live.interval_seconds, "second").removeprefix("1 ")
    text = f"Indicative levels, where they are provided, are calculated every {every} from each constituent's {price}."
    if hours := live.hours:
        text += (
            f" They run from {_clock(hours.start, hours.start_zone or hours.zone)} to {_clock(hours.end, hours.zone)}."
        )
    if live.only_when_open:
        closed = listed([*map(words.exchange, live.only_when_open), "all the constituents' exchanges"])
        text += f" There are none on a day when {closed} are closed."
    yield text
    if (due := book.publish_by) != USUAL_DEADLINE:
        morning = " the next morning" * (due.time.hour < 12)
        yield f"Each day's closing files are due by {_clock(due.time, due.zone)}{morning}."


def _clock(moment: time, zone: str) -> str:
    city = zone.rpartition("/")[2].replace("_", " ")
    return f"{moment.isoformat('seconds' if moment.second else 'minutes')} {city} time"
