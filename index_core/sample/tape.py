"""The made-up closes, volumes and exchange rates, before any corporate action."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from index_core.data.calendars import sessions
from index_core.data.market import Days, Floats
from index_core.sample.listings import MARKETS, Listing
from index_core.sample.story import STORY_DAYS, drawn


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


def wander(
    random: np.random.Generator, steps: int, width: int, step: float, half_life: float, story_steps: int = STORY_DAYS
) -> Floats:
    """Logarithms that drift and slowly return, so that sizes stay in range however long the history."""
    path = drawn(random, lambda stream, rows: stream.standard_normal((rows, width)), steps, story_steps)
    path.clip(-4, 4, out=path)
    path *= step
    for row in range(1, steps):
        path[row] += path[row - 1] * 0.5 ** (1 / half_life)
    return path


def write_tape(
    random: np.random.Generator, listings: list[Listing], days: Days, holidays_until: date = date.max
) -> Tape:
    """Days after `holidays_until` will be cut off, and are all taken for sessions."""
    count = len(days)
    countries = list(MARKETS)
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

    known = min(days[-1].item(), holidays_until)
    exchanges = {listing.exchange for listing in listings}
    return Tape(
        days,
        value,
        np.array([listing.size for listing in listings]) / first_price,
        rates,
        {
            name: np.isin(days, sessions(name, days[0].item(), known)) | (days > np.datetime64(known))
            for name in exchanges
        },
        {country: 1000 * np.exp(by_country[:, at]) for at, country in enumerate(countries)},
        benchmark,
    )
