"""A made-up index that holds A 40%, B 30%, C 20% and D 10%. E is the next in size, and every close is 100.

It launches on 15 December 2023 at 1,000. The March review is cut off on 29 February, weighted on 5 March, announced on
the 8th, implemented at the close of the 15th and effective on the 18th.
"""

from tests.in_memory import MemoryIndex
from tests.markets import Sketch

RULEBOOK = """\
code: FIVE
name: Four of Five
base_date: 2023-12-15
base_value: 1000
schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  weighting: {day: 5}
  implementation: {day: third friday}
selection: {method: top, count: 4}
weighting: {method: market_cap}
calculation: {days: XNYS, series: [price, gross], exit_when: {barred_now: true}}
"""
MARCH = "2024-03"


def five(**prices):
    sketch = Sketch("2023-11-20", "2024-04-30")
    for name, millions in {"A": 400, "B": 300, "C": 200, "D": 100, "E": 50}.items():
        sketch.add(name, millions * 1e6, prices.get(name, 100))
    return sketch


def e_entering(**prices):
    """E issues shares in February, so the March review seats it, at 5/14, in place of D."""
    return five(**prices).count("E", 5e6, as_of="2024-02-01")


def decided(sketch, decision, name, on, **more):
    return sketch.decide(on, "FIVE", name, decision, **more)


def index(sketch=None, to=None, rulebook=RULEBOOK, **options):
    return MemoryIndex(rulebook, (sketch or five()).market(), **options).run(to)
