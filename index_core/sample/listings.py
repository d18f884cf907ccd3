"""The made-up companies.

Each belongs to a `cast`: a group meant for one shipped index, and sized so that its caps and buffers bind.
"""

from dataclasses import dataclass, replace
from itertools import count
from typing import Literal

import numpy as np

# Country: exchange, currency, US dollars for one, the stock market's size in trillions, companies with a rich owner.
MARKETS: dict[str, tuple[str, str, float, float, int]] = {
    "US": ("XNYS", "USD", 1.0, 55.0, 0),
    "CA": ("XTSE", "CAD", 0.74, 3.1, 1),
    "GB": ("XLON", "GBp", 0.0127, 3.0, 2),
    "DE": ("XETR", "EUR", 1.09, 2.2, 1),
    "FR": ("XPAR", "EUR", 1.09, 3.0, 2),
    "NL": ("XAMS", "EUR", 1.09, 1.0, 3),
    "BE": ("XBRU", "EUR", 1.09, 0.3, 2),
    "IT": ("XMIL", "EUR", 1.09, 0.8, 4),
    "ES": ("XMAD", "EUR", 1.09, 0.8, 3),
    "PT": ("XLIS", "EUR", 1.09, 0.1, 1),
    "AT": ("XWBO", "EUR", 1.09, 0.15, 1),
    "IE": ("XDUB", "EUR", 1.09, 0.15, 1),
    "FI": ("XHEL", "EUR", 1.09, 0.3, 2),
    "CH": ("XSWX", "CHF", 1.13, 1.9, 4),
    "SE": ("XSTO", "SEK", 0.096, 1.0, 4),
    "DK": ("XCSE", "DKK", 0.146, 0.6, 2),
    "NO": ("XOSL", "NOK", 0.094, 0.35, 2),
    "PL": ("XWAR", "PLN", 0.25, 0.2, 0),
    "JP": ("XTKS", "JPY", 0.0068, 8.5, 1),
    "HK": ("XHKG", "HKD", 0.128, 3.5, 2),
    "AU": ("XASX", "AUD", 0.66, 1.6, 3),
    "NZ": ("XNZE", "NZD", 0.61, 0.1, 1),
    "ZA": ("XJSE", "ZAc", 0.00054, 1.0, 0),
    "BR": ("BVMF", "BRL", 0.19, 0.8, 0),
    "MX": ("XMEX", "MXN", 0.056, 0.5, 0),
}
FEWEST = 900
Cast = Literal["ordinary", "owner_run", "capital_markets", "alternatives"]
_SECTORS = {
    "Technology": 0.22, "Industrials": 0.16, "Financials": 0.14, "Health Care": 0.13, "Consumer": 0.15,
    "Materials": 0.07, "Energy": 0.06, "Utilities": 0.04, "Real Estate": 0.03,
}  # fmt: skip
_SYLLABLES = "ba bel bra cor da del fen fo gal hal ir jo ka kel lu mar mi nor ol pel qua ri sol ta tev ul ve wil za zor"
_BILLION = 1e9


@dataclass
class Listing:
    security_id: str
    name: str
    issuer_id: str
    country: str
    exchange: str
    currency: str
    sector: str
    cast: Cast
    size: float  # US dollars at the start
    free_float: float
    security_type: str = "common"
    segment: str | None = None
    # Rows of the price matrix: the first with a close, and the first after the last.
    first: int = 0
    end: int = 10**9
    # The security whose price this one follows: another class or listing of the issuer.
    follows: int | None = None
    parent: int | None = None


class Register:
    """The made-up securities, in the order of the price matrix's columns."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._numbers = count(1)
        self.listings: list[Listing] = []

    def add(self, country: str, cast: Cast, size: float, **particulars: object) -> Listing:
        random = self._random
        word = "".join(random.choice(_SYLLABLES.split(), 3)).title()
        in_finance = cast in ("capital_markets", "alternatives")
        sector = "Financials" if in_finance else str(random.choice(list(_SECTORS), p=list(_SECTORS.values())))
        trade = {"capital_markets": "Markets", "alternatives": "Partners"}.get(cast, sector)
        exchange, currency, *_ = MARKETS[country]
        security_id = f"{word[:3].upper()}{next(self._numbers)}"
        exchange = "XNAS" if country == "US" and random.random() < 0.4 else exchange
        free_float = round(random.uniform(0.45, 1.0), 2)
        listing = Listing(
            security_id, f"{word} {trade}", security_id, country, exchange, currency, sector, cast, size, free_float
        )
        self.listings.append(replace(listing, **particulars))  # type: ignore[arg-type]
        return self.listings[-1]

    def add_line(self, of: Listing, suffix: str, share: float, **particulars: object) -> None:
        """A second class or listing of a company."""
        line = replace(of, security_id=f"{of.security_id}.{suffix}", name=f"{of.name} {suffix}", size=of.size * share)
        self.listings.append(replace(line, follows=self.listings.index(of), **particulars))  # type: ignore[arg-type]

    def of(self, cast: Cast) -> list[int]:
        """The positions of the cast's main listings, largest first."""
        own = [at for at, each in enumerate(self.listings) if each.cast == cast and each.follows is None]
        return sorted(own, key=lambda at: -self.listings[at].size)


def cast_companies(random: np.random.Generator, securities: int, days: int, launch: int) -> Register:
    register = Register(random)
    _cast_finance(register, launch)
    for country, (*_, owners) in MARKETS.items():
        for _ in range(owners):
            register.add(country, "owner_run", random.uniform(3, 40) * _BILLION)
    register.add_line(register.listings[-3], "B", 0.4)
    for country, weekdays_before_launch in (("SE", 400), ("AU", 200)):  # they become seasoned after it
        register.add(country, "owner_run", 9 * _BILLION, first=launch - weekdays_before_launch)

    abroad = [country for country in MARKETS if country != "US"]
    for number in range(securities - len(register.listings) - len(MARKETS)):
        size = float(np.exp(random.normal(np.log(7 * _BILLION), 1.1)))
        # Four in five companies are there from the start, and the rest list at some time.
        first = int(random.integers(days)) if random.random() < min(days / 12_000, 0.2) else 0
        country = abroad[number // 10 * 7 % len(abroad) + number % 10 - len(abroad)]
        if number % 10 < 2:
            kind = str(random.choice(["common", "etf", "preferred", "closed_end_fund"], p=[0.94, 0.02, 0.02, 0.02]))
            register.add("US", "ordinary", size * 2, first=first, security_type=kind)
        elif number % 10 == 2:
            register.add(country, "ordinary", size, first=first, security_type="adr", exchange="XNYS", currency="USD")
        else:
            register.add(country, "ordinary", size, first=first)
    return register


def _cast_finance(register: Register, launch: int) -> None:
    for rank in range(44):
        register.add("US", "capital_markets", 170 * _BILLION * (rank + 1) ** -0.85)
    register.add("US", "capital_markets", 30 * _BILLION, first=launch + 40)
    register.add_line(register.listings[6], "B", 0.2)

    europe = ["CH", "SE", "GB", "FR", "GB", "DE", "IT", "GB", "FR", "ES", "SE", "DK", "FI", "NL", "GB"]
    managers = []
    for rank in range(45):
        country = europe[rank // 3] if rank % 3 == 2 else "CA" if rank % 9 == 4 else "US"
        managers.append(register.add(country, "alternatives", 120 * _BILLION * (rank + 1) ** -1.5))
    managers[-1].segment = "AIM"
    managers[-2].security_type = "limited_partnership"
    managers[-3].security_type = "bdc"
    register.add("US", "alternatives", 25 * _BILLION, first=launch + 110)
    register.add_line(managers[3], "B", 0.5)
    register.add_line(managers[4], "US", 1.0, exchange="XNYS", currency="USD")
