"""What derived series read: levels, spot and forward rates, interest rates and the calendar."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from functools import cached_property

import pandas as pd

from index_core.calculation.inputs import calculation_days
from index_core.calculation.model import Calculation, IndexSpec, LinkedLevel
from index_core.data.datasets import MINOR_UNITS
from index_core.data.market import FX_CARRY_DAYS, Market
from index_core.errors import InputError, MissingDataError, NotYetError

# By dataset: the column that names a rate, and the one that holds it.
_COLUMNS = {
    "fx": ("currency", "usd_per_unit"),
    "fx_forwards": ("currency", "usd_per_unit"),
    "interest_rates": ("rate_id", "rate"),
}
# A month's interest differential is never this large: such a forward is inverted, or in points.
_WIDEST_FORWARD = 0.15
_AROUND = timedelta(100)


class DerivedInputs:
    def __init__(
        self, spec: IndexSpec, market: Market, closes: Calculation, linked_levels: Iterable[LinkedLevel]
    ) -> None:
        self._spec = spec
        self._market = market
        self._closes = closes
        rows = closes.levels
        days = closes.levels["date"].dt.date
        exact = rows["level"] if spec.rules.rounding.level is None else rows["market_value"] / rows["divisor"]
        self._levels = dict(zip(zip(rows["series"], days, strict=True), exact.tolist(), strict=True))
        self.days: list[date] = sorted(set(days))
        self._currencies: dict[str, str] = {}
        self._rates: dict[tuple[str, str], tuple[list[date], list[float]]] = {}
        for row in linked_levels:
            self.note(f"{row.index_code}.{row.series}", row.day, row.level)
            self._currencies[f"{row.index_code}.{row.series}"] = row.currency

    def note(self, series: str, day: date, level: float) -> None:
        self._levels[series, day] = level

    def level(self, series: str, day: date) -> float | None:
        return self._levels.get((series, day))

    def currency_of(self, series: str) -> str:
        return self._currencies.get(series) or self._spec.rules.currency_of(series) or self._spec.currency

    def converted(self, series: str, day: date, into: str) -> float:
        return float(self._levels[series, day] * self.spot(self.currency_of(series), into, day))

    def spot(self, currency: str, into: str, day: date) -> float:
        return 1.0 if currency == into else self._usd("fx", currency, day) / self._usd("fx", into, day)

    def forward(self, currency: str, into: str, day: date) -> float:
        for unit in (currency, into):
            forward = self._usd("fx_forwards", unit, day)
            spot = self._usd("fx", unit, day)
            if abs(forward / spot - 1) > _WIDEST_FORWARD:
                raise InputError(
                    f"The forward rate of {unit} on {day}, {forward:g} dollars, is far from its spot rate of {spot:g}. "
                    "Correct it in `fx_forwards`, which takes outright rates in dollars for one unit."
                )
        return self._usd("fx_forwards", currency, day) / self._usd("fx_forwards", into, day)

    def interest(self, rate_id: str, day: date) -> float:
        return self._rate("interest_rates", rate_id, day)

    def weights_by_line(self, day: date) -> Iterator[tuple[str, float]]:
        """The currency and weight of each holding at that close."""
        held = self._closes.holdings
        held = held[held["date"] == pd.Timestamp(day)]
        units = self._market.securities_on(day)["currency"].reindex(held["security_id"])
        return zip((MINOR_UNITS.get(unit, (unit,))[0] for unit in units), held["weight"].tolist(), strict=True)

    def day_after(self, day: date) -> date:
        return self._calendar[bisect_right(self._calendar, day)]

    def ends_month(self, day: date) -> bool:
        return self.day_after(day).month != day.month

    def share_of_month_left(self, day: date) -> float:
        """The fraction of the calendar days between two months' last closes that is still to come."""
        at = bisect_left(self._month_ends, day)
        return (self._month_ends[at] - day) / (self._month_ends[at] - self._month_ends[at - 1])

    @cached_property
    def _calendar(self) -> list[date]:
        return list(calculation_days(self._spec, self.days[0] - _AROUND, self.days[-1] + _AROUND).astype(date))

    @cached_property
    def _month_ends(self) -> list[date]:
        return [day for day in self._calendar[:-1] if self.ends_month(day)]

    def _usd(self, dataset: str, currency: str, day: date) -> float:
        return 1.0 if currency == "USD" else self._rate(dataset, currency, day, awaited=True)

    def _rate(self, dataset: str, name: str, day: date, awaited: bool = False) -> float:
        """The latest rate by that day. An `awaited` one is carried forward only if a later rate shows a real gap."""
        if (dataset, name) not in self._rates:
            key, value = _COLUMNS[dataset]
            rows = getattr(self._market, dataset)
            rows = rows[rows[key] == name]
            self._rates[dataset, name] = rows["date"].to_numpy("datetime64[D]").tolist(), rows[value].tolist()
        days, rates = self._rates[dataset, name]
        at = bisect_right(days, day)
        code = self._spec.code
        where = self._spec.rules.rates_in(dataset)
        if not at or (day - days[at - 1]).days > FX_CARRY_DAYS:
            raise MissingDataError(
                f"{code}'s derived series need {name} on {day}, and there is no rate from that day or the "
                f"{FX_CARRY_DAYS} before. Load it into {where}."
            )
        if awaited and days[at - 1] < day and (at == len(days) or (days[at] - day).days > FX_CARRY_DAYS):
            raise NotYetError(f"{code}'s derived series are waiting for {name} on {day}. Load it into {where}.")
        return rates[at - 1]
