"""A made-up index of four names out of six, small enough to work through in seconds.

It launches on 15 December 2023. Its March review screens and weights on 29 February, when E has overtaken D; it is
announced on 8 March and implemented on the 15th.
"""

import numpy as np

from index_core.pipeline.loading.load import load_frames
from tests.markets import Sketch

RULEBOOK = """\
code: SMALL
name: Small Four
base_date: 2023-12-15
base_value: 1000
schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}
eligibility:
  screens:
    size: {field: market_cap, at_least: 1_000_000_000}
selection: {method: top, count: 4}
weighting: {method: market_cap, cap: 0.4}
calculation: {days: XNYS, series: [price, gross, net]}
"""
HOSTILE = {"D": "<script>alert(1)</script>", "E": "=1+1"}


def small_market(last="2024-03-28"):
    sketch = Sketch("2023-10-02", last).tax(US=0.3, DE=0.25).fx("EUR", {"2023-10-02": 1.0, "2024-01-10": 1.02})
    sketch.add("A", 60e9, {"2023-10-02": 100, "2024-01-10": 110, "2024-03-20": 121}, sector="Tech")
    sketch.add("B", 20e9, {"2023-10-02": 50, "2024-02-01": 49, "2024-03-06": 24.5}, sector="Tech")
    sketch.add("C", 12e9, lambda days: 20 + np.arange(len(days)) % 2, currency="EUR", country="DE", sector="Oil")
    sketch.add("D", 8e9, 10, sector="Oil").add("E", 7e9, {"2023-10-02": 10, "2024-02-01": 11.5, "2024-02-02": 13})
    sketch.add("F", 5e8, 10).action("2024-02-01", "B", "cash_dividend", amount=1)
    for row in sketch.rows["securities"]:
        row["name"] = HOSTILE.get(row["security_id"], f"Company {row['security_id']}")
    return sketch.action("2024-03-06", "B", "split", 2, 1, announced_on="2024-02-20")


def write_rulebook(home, text=RULEBOOK, code="SMALL"):
    (home / "rulebooks").mkdir(parents=True, exist_ok=True)
    (home / "rulebooks" / f"{code.lower()}.yaml").write_text(text.replace("code: SMALL", f"code: {code}"))


def load_small(db, last="2024-03-28"):
    load_frames(db, small_market(last).frames(), actor="tester", source="a made-up market")
