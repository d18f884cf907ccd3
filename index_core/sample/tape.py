"""The made-up closes, volumes and exchange rates, before any corporate action."""

from dataclasses import dataclass

import numpy as np

from index_core.data.calendars import sessions
from index_core.data.market import Days, Floats
from index_core.sample.listings import MARKETS, Listing


@dataclass
class Tape:
    """Matrices have a row for each weekday. Closes run through holidays, which are blanked at the end."""

    days: Days
    close: Floats
    shares: Floats  # each listing's at the start
    usd_rates: dict[str, Floats]
    is_open: dict[str, np.ndarray]
    # In US dollars, by country; and the whole market outside the US.
    country_levels: dict[str, Floats]
    benchmark: Floats

    def session_from(self, listing: Listing, row: int) -> int:
        """The first row from `row` on which the listing's exchange is open."""
        return row + int(np.append(self.is_open[listing.exchange][row:], True).argmax())


def wander(random: np.random.Generator, steps: int, width: int, step: float, half_life: float) -> Floats:
    """Logarithms that drift and slowly return, so that sizes stay in range however long the history."""
    path = random.standard_normal((steps, width)).clip(-4, 4)
    path *= step
    for row in range(1, steps):
        path[row] += path[row - 1] * 0.5 ** (1 / half_life)
    return path


def write_tape(random: np.random.Generator, listings: list[Listing], days: Days) -> Tape:
    count, countries = len(days), list(MARKETS)
    rates = {unit: start * np.ones(count) for _, unit, start, *_ in MARKETS.values()}
    for unit in sorted(rates.keys() - {"USD"}):
        rates[unit] *= np.exp(wander(random, count, 1, 0.004, 500)[:, 0])
    world = wander(random, count, 1, 0.007, 400) + np.arange(count)[:, None] * 0.0003
    by_country = world + wander(random, count, len(countries), 0.009, 250)

    value = wander(random, count, len(listings), 0.014, 400)
    value *= [1.7 if listing.cast == "ordinary" else 1.0 for listing in listings]
    value += by_country[:, [countries.index(listing.country) for listing in listings]]
    for at, listing in enumerate(listings):
        if listing.follows is not None:
            value[:, at] = value[:, listing.follows]
    abroad = np.array([listing.country != "US" for listing in listings])
    benchmark = 1000 * np.exp(value @ abroad / abroad.sum())
    np.exp(value, out=value)
    first_price = random.uniform(25, 140, len(listings))
    for at, listing in enumerate(listings):
        value[:, at] *= first_price[at] / rates[listing.currency]

    exchanges = {listing.exchange for listing in listings}
    return Tape(
        days,
        value,
        np.array([listing.size for listing in listings]) / first_price,
        rates,
        {name: np.isin(days, sessions(name, days[0].item(), days[-1].item())) for name in exchanges},
        {country: 1000 * np.exp(by_country[:, at]) for at, country in enumerate(countries)},
        benchmark,
    )
