"""Levels in memory: 3,000 made-up securities over 5,040 days, weighted equally each quarter."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, best_seconds, run_peer
from index_core.calculation import engine
from index_core.calculation.model import IndexSpec, Rebalance, State
from index_core.calculation.settings import CalculationRules
from index_core.data.market import Floats, Market, Prices

NAMES, DAYS, QUARTER, OTHER_ACTIONS = 3000, 5040, 63, 1000
IDS = pd.Index([f"S{number:04}" for number in range(NAMES)], name="security_id")
COLUMNS = pd.Index(["index_shares", "price"])
DATES = np.asarray(np.busday_offset(np.datetime64("2005-01-03"), np.arange(DAYS)))
CURRENCIES = ["USD", "EUR", "JPY", "CHF"]


def rows(home: Path) -> Iterator[Row]:
    random = np.random.default_rng(1)
    close = 100 * np.exp(random.normal(0, 0.015, (DAYS, NAMES)).cumsum(axis=0))
    plain, expected = plain_market(close), with_numpy(close)
    np.testing.assert_allclose(ours(plain, ["price"]), expected, rtol=1e-10)
    np.save(home / "close.npy", close)
    peer = run_peer("vectorbt", "vectorbt~=1.2.0", home)
    np.testing.assert_allclose(peer["levels"], expected, rtol=1e-7)

    seconds, bare = best_seconds(lambda: ours(plain, ["price"]), 7), best_seconds(lambda: with_numpy(close), 7)
    job, ahead, behind = "Price levels, 3,000 x 5,040 days", peer["seconds"] / seconds, seconds / bare
    yield Row(job, f"{seconds:.3f} s", f"vectorbt {peer['seconds']:.1f} s", f"{ahead:.0f}x faster", "60x", ahead >= 60)
    yield Row(job, f"{seconds:.3f} s", f"bare NumPy {bare:.3f} s", f"{behind:.1f}x slower", "within 8x", behind <= 8)

    np.testing.assert_allclose(with_holdings(plain), expected, rtol=1e-10)
    whole = best_seconds(lambda: with_holdings(plain))
    job, ahead = "The same a quarter at a time, with 15 million holdings", peer["seconds"] / whole
    yield Row(job, f"{whole:.2f} s", f"vectorbt {peer['seconds']:.1f} s", f"{ahead:.1f}x faster", "faster", ahead >= 1)

    eventful, series = eventful_market(random, close), ["price", "gross", "net"]
    # Every action is priced in exactly, so the price series must be that of the market without them.
    np.testing.assert_allclose(ours(eventful, series), with_numpy(close * rates(eventful)), rtol=1e-9)
    full = best_seconds(lambda: ours(eventful, series))
    job, ratio = "The same with three series, FX, 240,000 dividends, 1,000 other actions", full / seconds
    yield Row(job, f"{full:.2f} s", "the job above", f"{ratio:.1f}x slower", "within 10x", ratio <= 10)


def with_numpy(close: Floats) -> Floats:
    levels = np.full(DAYS, 1000.0)
    for start in range(0, DAYS, QUARTER):
        quarter = slice(start, start + QUARTER + 1)
        levels[quarter] = close[quarter] @ (levels[start] / NAMES / close[start])
    return levels[1:]


def ours(market: Market, series: list[str]) -> Floats:
    spec, state, reviews = launched(market, series)
    levels = engine.calculate(spec, market, state, DATES[-1].item(), reviews).levels
    return np.asarray(levels["level"])[:: len(series)]


def with_holdings(market: Market) -> Floats:
    """As a real run goes. The levels are those that the holdings add up to."""
    spec, state, reviews = launched(market, ["price"])
    levels, lasts = [], [*(review.implementation_date for review in reviews), DATES[-1].item()]
    for due, last in zip([[], *([review] for review in reviews)], lasts, strict=True):
        closes = engine.calculate(spec, market, state, last, due)
        shares, price = (closes.holdings[name].to_numpy().reshape(-1, NAMES) for name in ("index_shares", "price"))
        levels.append(np.vecdot(shares, price) / closes.levels["divisor"].to_numpy())
        state = closes.state
    return np.concatenate(levels)


def launched(market: Market, series: list[str]) -> tuple[IndexSpec, State, list[Rebalance]]:
    """Building each quarter's basket is part of the job."""
    spec = IndexSpec("BENCH", "USD", CalculationRules.model_validate({"series": series, "rights": "keep_weight"}))
    close, days = market.prices.close, DATES.tolist()
    fx = np.tile(rates_by_currency(market, DATES[::QUARTER]), NAMES // len(CURRENCIES))

    def basket(row: int) -> pd.DataFrame:
        lines = np.array([1e6 / (close[row] * fx[row // QUARTER]), close[row]])
        return pd.DataFrame(lines.T, IDS, COLUMNS, copy=False)

    reviews = [Rebalance("", days[row], days[row + 1], basket(row)) for row in range(QUARTER, DAYS - 1, QUARTER)]
    return spec, engine.launch(spec, market, days[0], basket(0), 1000).state, reviews


def rates_by_currency(market: Market, days: np.ndarray) -> Floats:
    return np.nan_to_num(np.column_stack([market.usd_rates(currency, days) for currency in CURRENCIES]), nan=1.0)


def rates(market: Market) -> Floats:
    return np.tile(rates_by_currency(market, DATES), NAMES // len(CURRENCIES))


def plain_market(close: Floats, currencies: list[str] | None = None, **frames: pd.DataFrame) -> Market:
    securities = pd.DataFrame(
        {"security_id": IDS, "currency": np.resize(currencies or ["USD"], NAMES), "country": "US"}
    )
    return Market.from_frames(Prices(DATES, IDS, close, close), securities=securities, **frames)


def eventful_market(random: np.random.Generator, close: Floats) -> Market:
    close, others = close.copy(), []
    for name, row in zip(
        random.choice(NAMES, OTHER_ACTIONS, False), random.integers(1, DAYS, OTHER_ACTIONS), strict=True
    ):
        kind, factor = [("split", 1 / 2), ("stock_dividend", 1 / 3), ("rights", 2 / 3)][name % 3]
        terms = {"new_shares": 2, "old_shares": 1, "price": close[row - 1, name] / 2 if kind == "rights" else np.nan}
        others.append({"ex_date": DATES[row], "security_id": IDS[name], "action": kind} | terms)
        close[row:, name] *= factor
    name, quarter = np.divmod(np.arange(NAMES * (DAYS // QUARTER)), DAYS // QUARTER)
    row = quarter * QUARTER + 1 + name % (QUARTER - 1)
    paid = pd.DataFrame({"ex_date": DATES[row], "security_id": IDS[name], "amount": close[row - 1, name] * 0.005})
    rights = {(each["ex_date"], each["security_id"]) for each in others}
    paid = paid[[key not in rights for key in zip(DATES[row], IDS[name], strict=True)]]
    fx = [
        pd.DataFrame({"date": DATES, "currency": unit, "usd_per_unit": np.exp(random.normal(0, 0.004, DAYS).cumsum())})
        for unit in CURRENCIES[1:]
    ]
    return plain_market(
        close,
        CURRENCIES,
        fx=pd.concat(fx),
        corporate_actions=pd.concat([paid.assign(action="cash_dividend"), pd.DataFrame(others)]),
        withholding_tax=pd.DataFrame({"as_of": DATES[:1], "country": "US", "rate": 0.3}),
    )
