"""A made-up global market, the same for the same seed and first day. No company, price or score in it is real."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from index_core.common import clock
from index_core.common.files import write_if_changed, written_whole
from index_core.data.calendars import sessions
from index_core.data.datasets import DATASETS, MINOR_UNITS, SAMPLE_BENCHMARK
from index_core.data.market import Floats
from index_core.errors import InputError
from index_core.rules.catalog import shipped_rulebooks
from index_core.sample import judgements
from index_core.sample.actions import Actions, apply_happenings, dividends, plan_happenings, plan_sequel
from index_core.sample.listings import FEWEST, MARKETS, Register, cast_companies
from index_core.sample.story import STORY_DAYS, drawn
from index_core.sample.tape import Tape, write_tape

# Weekdays before the launch: relative strength charts need some years to give their first signals.
_RUN_UP = 650
# Weekdays drawn beyond the last, from which come the actions that have been announced by then.
_AHEAD = 90
_LONG_LISTED = np.datetime64("1995-01-03")
_NOTICE = "The files in this folder are made up. No company, price, rate or score in them is real.\n"


@dataclass(frozen=True)
class SampleMarket:
    frames: dict[str, pd.DataFrame]
    # The first US session on which every shipped index has the history that it needs.
    launch: date
    end: date

    def write(self, folder: Path) -> None:
        write_if_changed(folder / "README.txt", _NOTICE.encode())
        for name, frame in self.frames.items():
            with written_whole(folder / f"{name}.csv") as draft:
                frame.reindex(columns=list(DATASETS[name].columns)).to_csv(draft, index=False, float_format="%.15g")


def sample_market(
    end: date | None = None,
    *,
    securities: int | None = None,
    years: float = 4.75,
    seed: int = 1,
    first: date | None = None,
) -> SampleMarket:
    """Makes up a market that ends on `end`, or yesterday. `first`, if given, takes the place of `years`."""
    if securities is not None and securities < FEWEST:
        raise InputError(f"The shipped indexes need a market of {FEWEST} securities or more.")
    last: Any = np.busday_offset(np.datetime64(end or clock.today() - timedelta(1)), 0, roll="backward")
    start = np.datetime64(first) if first else np.busday_offset(last, 1 - round(years * 261))
    count = int(np.busday_count(start, last + 1))
    if count <= _RUN_UP:
        raise InputError(f"The shipped indexes need more than {_RUN_UP} weekdays of history. Start the market earlier.")
    days = np.asarray(np.busday_offset(start, np.arange(max(count + _AHEAD, STORY_DAYS)), roll="forward"))
    random = np.random.default_rng(seed)
    rulebooks = shipped_rulebooks()
    register = cast_companies(random, securities or 1000, STORY_DAYS, _RUN_UP)
    happenings = plan_happenings(random, register, STORY_DAYS, _RUN_UP)
    happenings += plan_sequel(random, register, happenings, len(days))
    tape = write_tape(random, register.listings, days, days[count + _AHEAD - 1].item())
    actions = apply_happenings(happenings, register, tape)
    benchmarks = sorted({name for rulebook in rulebooks for name in rulebook.selection.benchmark_ids})
    series = _index_series(tape, benchmarks)
    frames = {
        "securities": pd.concat([_securities(register, tape), series.drop(columns="levels")], ignore_index=True),
        "shares": _shares(random, register, tape, actions),
        "fx": _fx(tape),
        "corporate_actions": pd.concat([pd.DataFrame(actions.rows), dividends(random, register, tape, happenings)]),
        "attributes": judgements.attributes(random, register, tape, actions, _RUN_UP),
        "country_attributes": judgements.country_attributes(tape),
        "withholding_tax": judgements.withholding_tax(tape),
        "decisions": judgements.decisions(register, tape, rulebooks),
    }
    frames |= _money_market(frames["fx"], tape)
    frames = {name: DATASETS[name].conform(frame.reset_index(drop=True)) for name, frame in frames.items()}
    frames = {name: _known_by(last, name, frame) for name, frame in frames.items()}
    frames["prices"] = _prices(random, register, tape, actions, series, count)
    return SampleMarket(
        {name: frames[name] for name in DATASETS if name in frames}, launch_day(days[0].item()), last.item()
    )


def known_on(name: str, frame: pd.DataFrame) -> pd.Series:
    """The day on which each row of a dataset would arrive."""
    dated = frame[DATASETS[name].date_column]
    return frame["announced_on"].fillna(dated) if name == "corporate_actions" else dated


def _known_by(last: np.datetime64, name: str, frame: pd.DataFrame) -> pd.DataFrame:
    return frame[known_on(name, frame) <= last].reset_index(drop=True)


def launch_day(first_price: date) -> date:
    earliest = first_price + timedelta(_RUN_UP * 7 // 5)
    first_session: date = sessions("XNYS", earliest, earliest + timedelta(10))[0].item()
    return first_session


def _securities(register: Register, tape: Tape) -> pd.DataFrame:
    table = pd.DataFrame(map(vars, register.listings))
    first = table["first"].to_numpy().clip(max=len(tape.days) - 1)
    # A spin-off is described from its announcement.
    described = np.where(table["parent"].notna(), first - 10, first)
    return table.assign(
        ticker=table["security_id"],
        listed_on=np.where(first > 0, tape.days[first], _LONG_LISTED),
        as_of=np.where(first > 0, tape.days[described], np.datetime64("NaT")),
    )


def _index_series(tape: Tape, benchmarks: list[str]) -> pd.DataFrame:
    rows: list[tuple[object, ...]] = [
        (f"INDEX.{country}", f"Made-up {country} index", MARKETS[country][0], country, levels)
        for country, levels in tape.country_levels.items()
    ]
    rows += [(name, SAMPLE_BENCHMARK, "XNYS", None, tape.benchmark) for name in benchmarks]
    table = pd.DataFrame(rows, columns=["security_id", "name", "exchange", "country", "levels"])
    return table.assign(currency="USD", security_type="index")


def _shares(random: np.random.Generator, register: Register, tape: Tape, actions: Actions) -> pd.DataFrame:
    """Share counts, twice a year. One likely constituent issues enough to be resized between reviews."""
    actions.growth[register.of("alternatives")[15]].append((_RUN_UP + 70, 1.16))
    counts = []
    for at, listing in enumerate(register.listings):
        changes = actions.growth.get(at, [])
        drift = random.normal(0, 0.01) / 261
        rows = {listing.first, *range(listing.first + at % 130, min(len(tape.days), listing.end), 130)}
        for row in sorted(rows | {row for row, _ in changes}):
            growth = np.prod([by for since, by in changes if since <= row]) * (1 + drift * (row - listing.first))
            counts.append((tape.days[row], listing.security_id, round(tape.shares[at] * growth), listing.free_float))
    return pd.DataFrame(counts, columns=["as_of", "security_id", "shares", "free_float"])


def _fx(tape: Tape) -> pd.DataFrame:
    rates = []
    for unit in sorted(tape.usd_rates.keys() - {"USD"}):
        major, per_major = MINOR_UNITS.get(unit, (unit, 1))
        usd_per_unit = (tape.usd_rates[unit] * per_major).round(8)
        rates.append(pd.DataFrame({"date": tape.days, "currency": major, "usd_per_unit": usd_per_unit}))
    return pd.concat(rates)


def _money_market(fx: pd.DataFrame, tape: Tape) -> dict[str, pd.DataFrame]:
    """Dollars earn 4% a year and every other currency 2%, which sets the forwards."""
    return {
        "interest_rates": pd.DataFrame({"date": tape.days, "rate_id": "USD_OVERNIGHT", "rate": 0.04}),
        "fx_forwards": fx.assign(usd_per_unit=(fx["usd_per_unit"] * (1 + 0.02 / 12)).round(8)),
    }


def _volumes(random: np.random.Generator, register: Register, tape: Tape) -> Floats:
    """Daily volumes. After the launch, one likely constituent falls into a liquidity buffer, and one below it."""
    traded = np.tile([listing.size * 0.004 for listing in register.listings], (len(tape.days), 1))
    fading = [at for at in register.of("owner_run") if register.listings[at].country in ("NO", "FI")]
    traded[_RUN_UP:, fading[0]] = 1.5e6
    traded[_RUN_UP + 130 :, fading[1]] = 0.6e6
    traded *= drawn(random, lambda stream, rows: stream.uniform(0.6, 1.4, (rows, traded.shape[1])), len(traded))
    for at, listing in enumerate(register.listings):
        traded[:, at] /= tape.close[:, at] * tape.usd_rates[listing.currency]
    return traded.round(out=traded)


def _prices(
    random: np.random.Generator, register: Register, tape: Tape, actions: Actions, series: pd.DataFrame, count: int
) -> pd.DataFrame:
    ids = [*(listing.security_id for listing in register.listings), *series["security_id"]]
    exchanges = [*(listing.exchange for listing in register.listings), *series["exchange"]]
    trades = np.column_stack([tape.is_open[exchange] for exchange in exchanges])
    for at, listing in enumerate(register.listings):
        trades[: listing.first, at] = trades[listing.end :, at] = False
    trades[count:] = False
    for at, rows in actions.halts:
        trades[rows, at] = False
    volume = np.pad(_volumes(random, register, tape), ((0, 0), (0, len(series))), constant_values=np.nan)[trades]
    close = np.column_stack([tape.close, *series["levels"]])[trades]
    columns = {
        "date": np.repeat(tape.days.astype("datetime64[s]"), trades.sum(axis=1)),
        "security_id": pd.Categorical.from_codes(
            np.broadcast_to(np.arange(len(ids)), trades.shape)[trades], pd.Index(ids)
        ),
        "close": close.round(3, out=close),
        "volume": volume,
    }
    return pd.DataFrame(columns, copy=False)
