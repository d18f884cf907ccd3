"""Five made-up companies, and rulebooks for them written as changes to one plain index."""

import yaml

from tests.markets import Sketch
from tests.rules.reviewing import QUARTERLY

SIZES = {"A": 400, "B": 300, "C": 200, "D": 100, "E": 50}


def five(last="2024-03-28", **particulars):
    """Each is priced at 10 unless told otherwise. The index launches on 2023-12-15, and changes after 2024-03-15."""
    sketch = Sketch(first="2023-11-01", last=last)
    for name, size in SIZES.items():
        sketch.add(name, cap=size * 1e6, **particulars.get(name, {}))
    return sketch


def text(code="T", calculation=None, **sections):
    plain = {"code": code, "name": code, "base_date": "2023-12-15", "base_value": 1000, "schedule": QUARTERLY}
    plain |= {
        "weighting": {"method": "market_cap"},
        "calculation": {"days": "XNYS", "series": ["price"]} | (calculation or {}),
    }
    return yaml.safe_dump({key: value for key, value in (plain | sections).items() if value is not None})


def top(count):
    return {"method": "top", "count": count}


def screens(**rules):
    return {"screens": rules}
