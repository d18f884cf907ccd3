"""A made-up family of indexes, and inputs of every kind that a test can add to, correct and retract.

Prices and rates move every day, so a wrong holding or a wrong stored rate shows in the levels.
"""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from index_core.data.datasets import DATASETS
from index_core.data.market import Market

NAMES = "ABCDEFGHIJ"
FIRST_DAY, LAUNCH = date(2023, 12, 1), date(2024, 1, 19)
_COMMON = """\
base_date: 2024-01-19
base_value: 1000
quality: {max_move: 9, max_level_move: 9, max_turnover: 1, max_universe_shrink: 1, max_eligible_shrink: 1}
"""
_MONTHLY = """\
schedule:
  calendar: weekdays
  months: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
  reference: {day: first friday}
  weighting: {relative_to: implementation, sessions: -7}
  announcement: {relative_to: implementation, sessions: -3}
  implementation: {day: third friday}
"""
# Each after those that it reads. New York is shut on the Monday after February's review and on March's last weekday.
RULEBOOKS = {
    code: f"code: {code}\nname: {code.title()}\n{_COMMON}{text}"
    for code, text in {
        "PARENT": _MONTHLY
        + """\
selection: {method: top, count: 5}
weighting: {method: market_cap}
calculation:
  days: XNYS
  series: [price, net]
  exit_when: {barred_now: true}
  minimum_count: 5
  replacement: {size: leavers_weight}
  derived:
    hedged: {kind: hedged, of: price}
    short: {kind: leverage, of: price, factor: -1, interest: CASH}
    mix: {kind: blend, of: {price: 0.5, short: 0.5}}
""",
        "FOLLOWER": _MONTHLY
        + """\
eligibility: {screens: {parent: {member_of: PARENT}}}
weighting: {method: equal}
calculation:
  series: [price]
  follow_exits: PARENT
  derived: {mix: {kind: blend, of: {price: 0.5, PARENT.hedged: 0.5}}}
""",
        "REST": _MONTHLY
        + """\
  phase_sessions: 3
eligibility: {screens: {parent: {not_member_of: PARENT}}}
weighting: {method: market_cap}
calculation: {days: XNYS, series: [price]}
""",
        "GIVEN": """\
selection: {method: supplied}
weighting: {method: supplied, column: weight}
calculation: {series: [price], exit_when: {barred_now: true}}
""",
    }.items()
}
# Each action's terms, and what it leaves of the price.
ACTIONS = {
    "split": ({"new_shares": 2, "old_shares": 1}, 0.5),
    "cash_dividend": ({"amount": 0.5}, 1),
    "special_dividend": ({"amount": 1}, 0.99),
    "delisting": ({}, 1),
}


@dataclass
class World:
    today: date = LAUNCH
    # Rows that the test has added or corrected, by dataset and then by their key.
    rows: dict = field(default_factory=dict)

    def put(self, dataset, *rows):
        """Several rows are one basket."""
        key = (dataset, *(rows[0].get(column) for column in DATASETS[dataset].key))
        self.rows[key[:3] if dataset == "baskets" else key] = rows

    def of(self, dataset):
        return [row for key, rows in self.rows.items() if key[0] == dataset for row in rows]

    def market(self):
        days = pd.bdate_range(FIRST_DAY, self.today)
        steps = np.arange(len(days))
        # Neighbours are close in size, so some change places at most reviews.
        waves = {name: 100 + 9 * np.sin(steps / 7 + 3 * place) for place, name in enumerate(NAMES)}
        closes = pd.DataFrame(waves, days.rename("date"))
        for action in self.of("corporate_actions"):
            closes.loc[days >= pd.Timestamp(action["ex_date"]), action["security_id"]] *= ACTIONS[action["action"]][1]
        listing = {"as_of": FIRST_DAY, "exchange": "XXXX", "security_type": "common", "country": "US"}
        euro = {"date": days, "currency": "EUR"}
        usual = {
            "securities": [self.listing(name) | listing for name in NAMES],
            "prices": closes.rename_axis(columns="security_id").stack().rename("close").reset_index(),
            "shares": {"as_of": FIRST_DAY, "security_id": list(NAMES), "shares": 1e6 * (40 - np.arange(len(NAMES)))},
            "fx": euro | {"usd_per_unit": 1 + np.sin(steps / 5) / 50},
            "fx_forwards": euro | {"usd_per_unit": 1.002 + np.sin(steps / 5) / 50},
            "interest_rates": {"date": days, "rate_id": "CASH", "rate": 0.04},
            "withholding_tax": {"as_of": FIRST_DAY, "country": ["US", "DE"], "rate": [0.3, 0.25]},
            "baskets": {"effective_date": LAUNCH, "index": "GIVEN", "security_id": list("ABJ"), "weight": 1 / 3},
        }
        frames = {}
        for name, dataset in DATASETS.items():
            parts = [pd.DataFrame(rows) for rows in (usual.get(name, ()), self.of(name)) if len(rows)]
            if len(parts) == 2:
                parts = [pd.concat(map(dataset.conform, parts)).drop_duplicates(list(dataset.key), keep="last")]
            frames |= dict(zip([name], parts, strict=False))
        return Market.from_frames(**frames)

    def listing(self, name):
        currency = "EUR" if name in "BF" else "USD"
        return {"security_id": name, "name": name, "currency": currency, "exchange": "XXXX", "security_type": "common"}
