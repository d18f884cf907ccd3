"""Made-up stand-ins for the inputs that are licensed or judged: attributes, tax rates and committee decisions."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from index_core.rules.model.rulebook import Rulebook
from index_core.sample.actions import Actions
from index_core.sample.listings import MARKETS, Listing, Register
from index_core.sample.story import STORY_DAYS
from index_core.sample.tape import Tape, wander

_QUARTER = 65
_BUSINESSES = ("broker_dealer", "asset_manager", "exchange", "asset_manager", "broker_dealer")
_TIE_BREAKERS = ("return_on_capital", "revenue_growth", "leverage")


def attributes(
    random: np.random.Generator, register: Register, tape: Tape, actions: Actions, launch: int
) -> pd.DataFrame:
    found: list[tuple[int, int, str, Any]] = [(row, at, name, "true") for at, row, name in actions.flags]
    for at, listing in enumerate(register.listings):
        found += [(listing.first, at, name, value) for name, value in _lasting(random, listing, at).items()]
        if listing.exchange in ("XNYS", "XNAS"):
            found += [(row, at, name, value) for row, name, value in _scores(random, listing, len(tape.days))]
    # These likely constituents cross a threshold of their index after the launch.
    found += [
        (launch + 150, register.of("owner_run")[-1], "controller_wealth_usd", 8e8),
        (launch + 200, register.of("alternatives")[16], "alternatives_revenue_share", 0.6),
        (launch + 330, register.of("alternatives")[16], "alternatives_revenue_share", 0.4),
    ]
    return pd.DataFrame(
        [
            (tape.days[row], register.listings[at].security_id, name, _as_text(value))
            for row, at, name, value in found
            if row < len(tape.days)
        ],
        columns=["as_of", "security_id", "attribute", "value"],
    )


def country_attributes(tape: Tape) -> pd.DataFrame:
    sizes = [
        (tape.days[row], country, "market_cap_usd", f"{trillions * 1e9 * np.sqrt(1000 * level[row]):.0f}")
        for (country, (*_, trillions, _)), level in zip(MARKETS.items(), tape.country_levels.values(), strict=True)
        for row in range(0, len(tape.days), _QUARTER)
    ]
    return pd.DataFrame(sizes, columns=["as_of", "country", "attribute", "value"])


def withholding_tax(tape: Tape) -> pd.DataFrame:
    rates = np.resize([0.3, 0.25, 0.0, 0.15, 0.2], len(MARKETS))
    return pd.DataFrame({"as_of": tape.days[0], "country": list(MARKETS), "rate": rates})


def decisions(register: Register, tape: Tape, rulebooks: Sequence[Rulebook]) -> pd.DataFrame:
    """The first constituents of each index that a committee runs. One is small, so that others can overtake it."""
    firms = [register.listings[at] for at in register.of("capital_markets")]
    firms = [firm for firm in firms if not firm.first]
    rows = [
        (tape.days[0], rulebook.code, firm.security_id, "add", "Made-up opening membership")
        for rulebook in rulebooks
        if rulebook.selection.method == "committee"
        for firm in (*firms[:23], *firms[-2:])
    ]
    return pd.DataFrame(rows, columns=["effective_date", "index", "security_id", "decision", "reason"])


def _lasting(random: np.random.Generator, listing: Listing, at: int) -> dict[str, Any]:
    in_the_us = listing.exchange in ("XNYS", "XNAS")
    facts: dict[str, Any] = {"in_stockpointer": "true"} if in_the_us else {}
    if not in_the_us and listing.parent is None:
        facts["in_nqgxus"] = "true"
    if listing.cast == "owner_run" and listing.parent is None:
        facts |= {"controller_in_office": "true", "controller_wealth_usd": listing.size * 0.5}
        facts["controller_stake_usd"] = listing.size * 0.2
    elif listing.cast == "capital_markets":
        business = "trust_custody_bank" if at == 19 else _BUSINESSES[at % len(_BUSINESSES)]
        facts |= {"business": business, "options_eligible": "true"}
    elif listing.cast == "alternatives":
        facts |= {"alternatives_revenue_share": random.uniform(0.76, 1), "alternatives_asset_share": 0.3}
    return facts


def _scores(random: np.random.Generator, listing: Listing, days: int) -> Iterator[tuple[int, str, float]]:
    rows = range(listing.first, min(days, listing.end), _QUARTER)
    in_the_story = len(range(listing.first, min(STORY_DAYS, listing.end), _QUARTER))
    drift = wander(random, len(rows), 2, 1.0, 6, in_the_story)
    usual = random.normal(size=2)
    for name in _TIE_BREAKERS:
        yield listing.first, name, random.uniform(0, 0.4)
    for row, (score, profit) in zip(rows, drift, strict=True):
        yield row, "sp_score", float(np.clip(round(55 + 11 * usual[0] + 3 * score), 2, 99))
        yield row, "economic_profit_usd", listing.size * (0.01 + 0.015 * usual[1] + 0.003 * profit)


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.0f}" if abs(value) >= 2 else f"{round(value, 2) + 0:g}"
