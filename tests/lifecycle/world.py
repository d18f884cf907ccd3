"""Made-up inputs that a test can add to, correct and retract. Each true price is flat, but for its own actions."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.data.datasets import DATASETS

NAMES = "ABCDEFG"
FIRST_DAY, LAUNCH = date(2024, 1, 1), date(2024, 1, 19)
RULEBOOK = """\
code: WORLD
name: Four of Seven
base_date: 2024-01-19
base_value: 1000
schedule:
  calendar: weekdays
  months: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
  reference: {day: first friday}
  weighting: {day: second friday}
  announcement: {relative_to: implementation, sessions: -3}
  implementation: {day: third friday}
selection: {method: top, count: 4}
weighting: {method: market_cap}
calculation: {series: [price, gross], exit_when: {barred_now: true}, special_dividend: adjust_divisor}
quality: {max_move: 9, max_level_move: 9, max_turnover: 1, max_universe_shrink: 1, max_eligible_shrink: 1}
"""
# Each action's terms, and what it does to the price.
ACTIONS = {
    "split": ({"new_shares": 2, "old_shares": 1}, lambda price: price / 2),
    "special_dividend": ({"amount": 1}, lambda price: price - 1),
    "rights": ({"new_shares": 1, "old_shares": 4, "price": 1}, lambda price: (4 * price + 1) / 5),
    "delisting": ({}, lambda price: price),
    "merger": ({}, lambda price: price),
}


@dataclass
class World:
    today: date = LAUNCH
    # Each by (day, name, kind).
    actions: dict = field(default_factory=dict)
    decisions: dict = field(default_factory=dict)
    facts: dict = field(default_factory=dict)
    # Each (day, name) turns A into ZA, or back. Decisions stay under the first identifier.
    id_changes: set = field(default_factory=set)

    def identifier(self, name, day):
        return "Z" * (sum(since <= day and each == name for since, each in self.id_changes) % 2) + name

    def true_price(self, name, day):
        price = 100.0
        for ex_date, payer, kind in sorted(self.actions):
            if payer == name and ex_date <= day:
                price = ACTIONS[kind][1](price)
        return price

    def ended_on(self, name):
        return min(
            (day for day, n, kind in self.actions if n == name and kind in ("delisting", "merger")), default=None
        )

    @property
    def has_wrong_prices(self):
        return any(kind == "wrong price" for _, _, kind in self.facts)

    def frames(self):
        days = [FIRST_DAY + timedelta(n) for n in range((self.today - FIRST_DAY).days + 1)]
        listing = {"exchange": "XXXX", "currency": "USD", "security_type": "common", "country": "US"}
        facts = [(day, name, kind, value) for (day, name, kind), value in self.facts.items()]
        rows = {
            "securities": [
                {"security_id": name, "name": name, **listing}
                for name in [*NAMES, *sorted({f"Z{name}" for _, name in self.id_changes})]
            ],
            "prices": [
                {"date": day, "security_id": name, "close": self._close(name, day)}
                for day in days
                for name in NAMES
                if day.weekday() < 5
            ],
            "shares": [{"as_of": FIRST_DAY, "security_id": n, "shares": 1e6 * (9 - i)} for i, n in enumerate(NAMES)]
            + [{"as_of": day, "security_id": n, "shares": value} for day, n, kind, value in facts if kind == "count"],
            "attributes": [
                {"as_of": day, "security_id": name, "attribute": "barred_now", "value": value}
                for day, name, kind, value in facts
                if kind == "flag"
            ],
            "corporate_actions": [
                {"ex_date": day, "security_id": name, "action": kind, **ACTIONS[kind][0]}
                for day, name, kind in self.actions
            ],
            "decisions": [
                {"effective_date": day, "index": "WORLD", "security_id": name, "decision": kind, "reason": "Made up"}
                | terms
                for (day, name, kind), terms in self.decisions.items()
            ],
        }
        for dataset in ("prices", "shares", "attributes", "corporate_actions"):
            for row in rows[dataset]:
                row["security_id"] = self.identifier(row["security_id"], row[DATASETS[dataset].date_column])
        rows["corporate_actions"] += [
            {
                "ex_date": day,
                "security_id": self.identifier(name, day - timedelta(1)),
                "action": "id_change",
                "other_security_id": self.identifier(name, day),
            }
            for day, name in self.id_changes
        ]
        return {name: DATASETS[name].conform(pd.DataFrame(own)) for name, own in rows.items()}

    def _close(self, name, day):
        return np.float64(self.true_price(name, day) * self.facts.get((day, name, "wrong price"), 1))
