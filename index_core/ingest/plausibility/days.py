"""Finds closes dated on days that can have none."""

from collections.abc import Iterator
from datetime import timedelta

import pandas as pd

from index_core.common import clock
from index_core.data.exchanges import COUNTRY_OF
from index_core.errors import name_some
from index_core.ingest.plausibility.evidence import Anomaly, Tally
from index_core.messages import option

_TRADE_ON_SUNDAYS = {"IL", "SA", "QA", "KW", "BH", "OM", "JO", "EG", "BD", "AE"}


def of_future_closes(tally: Tally) -> Iterator[Anomaly]:
    # It is already tomorrow in New Zealand.
    if tally.price_span and tally.price_span[1] > clock.today() + timedelta(1):
        yield Anomaly(
            f"There are closes dated in the future, up to {tally.price_span[1]}. Check the year, and the order of day "
            "and month with " + option("date-format") + ", and retract any that are wrong."
        )


def of_sunday_closes(tally: Tally, listings: pd.DataFrame) -> Iterator[Anomaly]:
    """Monday's close lands on Sunday when a time zone is lost, and then every other close is a day early too."""
    countries = listings["exchange"].map(COUNTRY_OF)
    closed = set(listings.loc[countries.notna() & ~countries.isin(_TRADE_ON_SUNDAYS), "security_id"])
    if found := sorted((day, security) for security, day in tally.sundays.items() if security in closed):
        yield Anomaly(
            f"There are closes on Sundays, from {found[0][0]:%F}, for {name_some(each for _, each in found)}, whose "
            "exchanges have no regular session then. If the file has times in another zone, all its closes are a day "
            "early: retract them, and load it with " + option("stamped-in") + " and " + option("timezone") + "."
        )
