"""The kinds of corporate action. Every list of kinds is derived from the records here.

A new kind also needs its treatment, in `calculation/adjustments/treatments.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class ActionKind:
    """One kind of corporate action, and what it does."""

    name: str
    # Actions of one ex-date are applied in this order. Their terms all refer to the shares as they were the evening
    # before, so splits come last.
    order: int
    # Other names that files give it.
    aliases: tuple[str, ...] = ()
    # A row must have `new_shares` and `old_shares`.
    needs_ratio: bool = False
    # It pays `amount` a share.
    pays_cash: bool = False
    # A holder has more or fewer shares afterwards, at no cost.
    multiplies_shares: bool = False
    # The company's own share count changes in the same proportion as a holder's shares.
    changes_share_count: bool = False
    # A holder receives `other_security_id`, or its value.
    distributes_security: bool = False
    # The security no longer trades from the ex-date.
    ends_listing: bool = False


KINDS = (
    ActionKind(
        "cash_dividend",
        40,
        ("dividend", "div", "regular dividend", "ordinary dividend", "regular cash"),
        pays_cash=True,
    ),
    ActionKind(
        "special_dividend", 50, ("special", "special cash", "special cash dividend", "extra dividend"), pays_cash=True
    ),
    ActionKind(
        "split",
        110,
        ("stock split", "share split", "reverse split", "consolidation"),
        needs_ratio=True,
        multiplies_shares=True,
        changes_share_count=True,
    ),
    ActionKind(
        "stock_dividend",
        100,
        ("bonus issue", "scrip issue"),
        needs_ratio=True,
        multiplies_shares=True,
        changes_share_count=True,
    ),
    ActionKind("treasury_stock_dividend", 60, needs_ratio=True, multiplies_shares=True),
    ActionKind("rights", 90, ("rights issue", "rights offering"), needs_ratio=True),
    ActionKind("spin_off", 70, ("demerger",), distributes_security=True),
    ActionKind("distribution", 80, distributes_security=True),
    ActionKind("merger", 10, ("acquisition", "takeover"), ends_listing=True),
    ActionKind("delisting", 20, ("delisted", "delist"), ends_listing=True),
    ActionKind("bankruptcy", 30, ends_listing=True),
    ActionKind("halt", 120, ("suspension", "trading halt")),
    ActionKind("id_change", 0, ("identifier change", "ticker change", "symbol change")),
)


def _names(is_wanted: Callable[[ActionKind], bool]) -> tuple[str, ...]:
    return tuple(kind.name for kind in KINDS if is_wanted(kind))


ACTIONS = _names(lambda kind: True)
EX_DATE_ORDER = tuple(kind.name for kind in sorted(KINDS, key=lambda kind: kind.order))
NEED_A_RATIO = _names(lambda kind: kind.needs_ratio)
CASH_ACTIONS = _names(lambda kind: kind.pays_cash)
SHARE_MULTIPLIERS = _names(lambda kind: kind.multiplies_shares)
SPLITS = _names(lambda kind: kind.changes_share_count)
DISTRIBUTIONS = _names(lambda kind: kind.distributes_security)
TERMINAL_ACTIONS = _names(lambda kind: kind.ends_listing)
# The price opens lower or higher on the ex-date of these, through no move of the market.
PRICE_ADJUSTMENTS = (*CASH_ACTIONS, *DISTRIBUTIONS, "rights", *SHARE_MULTIPLIERS)
# A price series or a chart is adjusted for all of those but ordinary dividends.
CAPITAL_CHANGES = tuple(name for name in PRICE_ADJUSTMENTS if name != "cash_dividend")
