"""The formulas of docs/calculation.md in Decimal, a day and a name at a time. It shares no code with the engine."""

import itertools
from decimal import Decimal

SERIES = ("price", "gross", "net")
ORDER = [
    "delisting",
    "bankruptcy",
    "cash_dividend",
    "special_dividend",
    "spin_off",
    "rights",
    "stock_dividend",
    "split",
]


def exact(number):
    return Decimal(repr(float(number)))


def reference_levels(days, closes, rates, actions, index_shares, tax, rules):
    """`closes[day][name]` and `rates[day][name]`; `actions[day]` is a list of dicts."""
    shares = {name: exact(count) for name, count in index_shares.items()}
    price = {name: exact(closes[days[0]][name]) for name in shares}
    level = dict.fromkeys(SERIES, Decimal(1000))
    levels = []
    for yesterday, today in itertools.pairwise(days):
        opening = {series: dict(price) for series in SERIES}
        income = {series: dict.fromkeys(shares, Decimal(0)) for series in SERIES}
        worthless = []
        for action in sorted(actions.get(today, []), key=lambda action: ORDER.index(action["action"])):
            name, kind = action["name"], action["action"]
            if name not in shares:
                continue
            if kind == "delisting":
                del shares[name]
            elif kind == "bankruptcy":
                worthless.append(name)
            else:
                _adjust(name, action, shares, price, opening, income, exact(tax), rules)
        price |= {name: exact(close) for name, close in closes[today].items()} | dict.fromkeys(worthless, Decimal(0))
        closing = sum(shares[name] * price[name] * exact(rates[today][name]) for name in shares)
        for series in SERIES:
            start = sum(shares[name] * opening[series][name] * exact(rates[yesterday][name]) for name in shares)
            paid = sum(shares[name] * income[series][name] * exact(rates[yesterday][name]) for name in shares)
            by_divisor = rules["dividend_method"] == "divisor"
            level[series] *= closing / (start - paid) if by_divisor else (closing + paid) / start
            levels.append(float(level[series]))
        for name in worthless:
            del shares[name]
    return levels


def _adjust(name, action, shares, price, opening, income, tax, rules):
    kind = action["action"]
    ratio = exact(action.get("new", 1)) / exact(action.get("old", 1))

    def divide(by):
        shares[name] *= by
        for table in (price, *opening.values(), *income.values()):
            table[name] /= by

    def cut(amount, treatment):
        if treatment == "keep_weight":
            shares[name] *= opening["price"][name] / (opening["price"][name] - amount)
        for table in (price, *opening.values()):
            table[name] -= amount

    if kind == "cash_dividend":
        price[name] -= exact(action["amount"])
        income["gross"][name] += exact(action["amount"])
        income["net"][name] += exact(action["amount"]) * (1 - tax)
    elif kind in ("special_dividend", "spin_off"):
        cut(exact(action["amount"]), rules[kind])
        if kind == "special_dividend":
            opening["net"][name] += exact(action["amount"]) * tax
    elif kind == "rights" and exact(action["price"]) < price[name]:
        if rules["rights"] == "take_up":
            cut(-exact(action["price"]) * ratio, None)
            divide(1 + ratio)
        else:
            cut((price[name] - exact(action["price"])) / (1 / ratio + 1), rules["rights"])
    elif kind != "rights":
        divide(ratio if kind == "split" else 1 + ratio)
