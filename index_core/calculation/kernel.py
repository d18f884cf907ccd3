"""The compiled loops. Every sum runs in order of security on one thread, so results are the same to the bit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from index_core.calculation.compiling import compiled
from index_core.data.market import Floats

Ints = NDArray[np.int64]

NOT_ROUNDED = 0.0
ALL_PAID = -1


class Closes(NamedTuple):
    """The market's closes and FX, arranged by slot: slot 0 is the starting close, then a slot a day."""

    price_days: Ints
    close: Floats
    rows_through: Ints  # how many rows of `close` are dated up to each slot
    fx: Floats  # by slot and currency
    price_scale: float
    dividends_at_close: bool = False  # whether dividends convert at the ex-date's rates, not the previous close's


class Dividends(NamedTuple):
    """Ordinary dividends in order of ex-date, in the listing's currency. NaN marks a missing input."""

    rows_through: Ints  # how many go ex up to each slot
    ex_date: Ints
    security: Ints
    gross: Floats
    net: Floats


class Trail(NamedTuple):
    """Each holding's figures over a batch of days: at the first open in row 0, and then at each close."""

    price: Floats
    fx: Floats
    priced_on: Ints
    dividend: Floats


def scale_of(decimals: int | None) -> float:
    return NOT_ROUNDED if decimals is None else 10.0**decimals


@compiled()
def round_half_up(value: float, scale: float) -> float:
    """Rounds as decimal arithmetic would: a tie that floating point puts slightly too low still goes up."""
    if scale == NOT_ROUNDED or not value * scale < 2.0**52:
        return value
    units = math.floor(value * scale)
    slack = min(value * 2.0**-50, 0.001 / scale)
    return (units + (value + slack >= (units + 0.5) / scale)) / scale


@compiled()
def round_each(values: Floats, scale: float) -> None:
    if scale != NOT_ROUNDED:
        for i in range(len(values)):
            values[i] = round_half_up(values[i], scale)


@compiled()
def total_value(index_shares: Floats, price: Floats, fx: Floats) -> float:
    total = 0.0
    for i in range(len(index_shares)):
        total += index_shares[i] * price[i] * fx[i]
    return total


@compiled()
def go_ex(
    dividends: Dividends,
    first: int,
    end: int,
    line_of: Ints,
    price: Floats,
    income: Floats,
    closes_from: Ints,
) -> int:
    """Moves dividends from the carried price to `income`. Returns the row that cannot be paid, if any."""
    for row in range(first, end):
        line = line_of[dividends.security[row]]
        if line < 0:
            continue
        if not (0 <= dividends.gross[row] < price[line] and dividends.net[row] >= 0):
            return row
        price[line] -= dividends.gross[row]
        income[0, line] += dividends.gross[row]
        income[1, line] += dividends.net[row]
        closes_from[line] = max(closes_from[line], dividends.ex_date[row])
    return ALL_PAID


@compiled()
def _have_moved(rates: Floats, before: Floats) -> bool:
    moved = False
    for i in range(len(rates)):
        moved |= rates[i] != before[i] and not (math.isnan(rates[i]) and math.isnan(before[i]))
    return moved


@compiled()
def close_days(
    closes: Closes,
    dividends: Dividends,
    first_slot: int,
    line_of: Ints,
    column: Ints,
    currency: Ints,
    index_shares: Floats,
    price: Floats,
    fx: Floats,
    priced_on: Ints,
    income: Floats,
    closes_from: Ints,
    totals: Floats,
    trail: Trail | None = None,
) -> tuple[int, int]:
    """Closes a run of days on which only ordinary dividends happen. The first day is already open.

    Fills `totals`, all zero, with each day's market value, gross income and net income, and any `trail`.
    Returns the number of days closed and, if a dividend stopped the next, its row.
    """
    for day in range(totals.shape[1]):
        slot = first_slot + day
        first, end = dividends.rows_through[slot - 1], dividends.rows_through[slot]
        if day > 0:
            unpaid = go_ex(dividends, first, end, line_of, price, income, closes_from)
            if unpaid != ALL_PAID:
                return day, unpaid
        gross = 0.0
        net = 0.0
        rates = closes.fx[slot]
        if day == 0 or end > first:
            for i in range(len(price)):
                if income[0, i] != 0:
                    if trail is not None:
                        trail.dividend[day + 1, i] = income[0, i]
                    rate = rates[currency[i]] if closes.dividends_at_close else fx[i]
                    gross += index_shares[i] * income[0, i] * rate
                    net += index_shares[i] * income[1, i] * rate
                    income[0, i] = income[1, i] = 0.0
        if day == 0 or _have_moved(rates, closes.fx[slot - 1]):
            for i in range(len(price)):
                fx[i] = rates[currency[i]]

        value = math.nan
        for row in range(closes.rows_through[slot - 1], closes.rows_through[slot]):
            quotes = closes.close[row]
            quoted_on = closes.price_days[row]
            value = 0.0
            for i in range(len(price)):
                # An unsigned index spares numba's check for a negative one.
                quote = quotes[np.uint64(column[i])] if column[i] >= 0 else math.nan
                if quoted_on >= closes_from[i] and not math.isnan(quote):
                    price[i] = quote
                    priced_on[i] = quoted_on
                value += index_shares[i] * price[i] * fx[i]  # summed here, while the next quote is fetched
        if closes.price_scale != NOT_ROUNDED or math.isnan(value):
            round_each(price, closes.price_scale)
            value = total_value(index_shares, price, fx)
        if not 0 < value < math.inf:
            return day, ALL_PAID
        totals[0, day] = value
        totals[1, day] = gross
        totals[2, day] = net
        if trail is not None:
            for i in range(len(price)):
                trail.price[day + 1, i] = price[i]
                trail.fx[day + 1, i] = fx[i]
                trail.priced_on[day + 1, i] = priced_on[i]
    return totals.shape[1], ALL_PAID
