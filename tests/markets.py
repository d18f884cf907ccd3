"""Small made-up markets, sketched a security at a time."""

from collections import defaultdict
from datetime import date

import numpy as np
import pandas as pd

from index_core.data.calendars import sessions
from index_core.data.datasets import DATASETS
from index_core.data.market import Market

DESCRIPTION = {"name", "exchange", "currency", "security_type", "country", *DATASETS["securities"].optional}


def day(text):
    return date.fromisoformat(text)


class Sketch:
    def __init__(self, first="2023-09-01", last="2024-03-29"):
        self.first, self.last = first, last
        self.rows = defaultdict(list)
        self.prices = []

    def add(self, name, /, cap=1e10, price=10.0, volume=1e6, free_float=1.0, first=None, last=None, **more):
        """`price` and `volume` are constants, or `{from_date: value}`. Other keywords describe it or are attributes."""
        described = {"name": name, "exchange": "XNYS", "currency": "USD", "security_type": "common", "country": "US"}
        described |= {"listed_on": first or "2000-01-03"} | {k: v for k, v in more.items() if k in DESCRIPTION}
        self.rows["securities"].append({"security_id": name} | described)
        calendar = described["exchange"] if described["exchange"] not in ("OTCM", "AIMX") else "weekdays"
        days = sessions(calendar, day(first or self.first), day(last or self.last))
        closes = _steps(price, days)
        frame = pd.DataFrame({"date": days, "security_id": name, "close": closes, "volume": _steps(volume, days)})
        self.prices.append(frame.dropna(subset="close"))
        if cap:
            self.count(name, cap / closes[0], free_float, first or self.first)
        for attribute, value in more.items():
            if attribute not in DESCRIPTION and value is not None:
                self.attribute(name, attribute, value)
        return self

    def count(self, name, shares, free_float=1.0, as_of=None):
        return self.row("shares", as_of=as_of or self.first, security_id=name, shares=shares, free_float=free_float)

    def attribute(self, name, attribute, value, as_of=None):
        text = str(value).lower() if isinstance(value, bool) else str(value)
        return self.row("attributes", as_of=as_of or self.first, security_id=name, attribute=attribute, value=text)

    def action(self, ex_date, name, action, new=None, old=None, other=None, **terms):
        terms |= {"new_shares": new, "old_shares": old, "other_security_id": other}
        return self.row("corporate_actions", ex_date=ex_date, security_id=name, action=action, **terms)

    def decide(self, effective_date, index, name, decision, **more):
        row = {"effective_date": effective_date, "index": index, "security_id": name, "decision": decision}
        return self.row("decisions", **{"reason": "The committee's view"} | row | more)

    def fx(self, currency, rate):
        days = sessions("weekdays", day(self.first), day(self.last))
        rates = zip(days, _steps(rate, days), strict=True)
        self.rows["fx"] += [{"date": d, "currency": currency, "usd_per_unit": r} for d, r in rates if not np.isnan(r)]
        return self

    def tax(self, **rates):
        self.rows["withholding_tax"] += [{"as_of": "2000-01-01", "country": c, "rate": r} for c, r in rates.items()]
        return self

    def country_sizes(self, **sizes):
        for country, size in sizes.items():
            self.row(
                "country_attributes", as_of=self.first, country=country, attribute="market_cap_usd", value=str(size)
            )
        return self

    def row(self, dataset, **values):
        self.rows[dataset].append(values)
        return self

    def frames(self):
        given = {name: pd.DataFrame(rows) for name, rows in self.rows.items()} | {"prices": pd.concat(self.prices)}
        return {name: DATASETS[name].conform(frame.reset_index(drop=True)) for name, frame in given.items()}

    def market(self):
        return Market.from_frames(**self.frames())


def _steps(given, days):
    if callable(given):
        return np.asarray(given(days), float)
    if not isinstance(given, dict):
        return np.full(len(days), given, float)
    values = np.full(len(days), next(iter(given.values())), float)
    for since, value in given.items():
        values[days >= np.datetime64(since)] = value
    return values
