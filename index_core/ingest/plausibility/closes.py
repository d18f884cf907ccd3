"""Finds closes that are already adjusted for a split, or in a different unit from the closes around them."""

from collections.abc import Collection, Iterator
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from index_core.data.action_kinds import CASH_ACTIONS, DISTRIBUTIONS, SPLITS
from index_core.data.datasets import MINOR_UNITS
from index_core.ingest.plausibility.evidence import NEIGHBOUR_DAYS, Anomaly, Evidence, Tally, anomalies_for
from index_core.messages import option

HUNDREDFOLD = (80, 125)
MAJOR_OF = {minor: major for minor, (major, _) in MINOR_UNITS.items()}
# An ordinary day's move hardly ever hides a split ratio above 1.19, and often hides one below 1.09.
_CLEAR_SPLIT = np.log(1.19)
_VISIBLE_SPLIT = np.log(1.09)
# A close shows no sign of a split if it moves by less than this fraction of the expected move, in logarithms.
_NO_SIGN_OF_SPLIT = 0.25
# For smaller splits, down to a ratio of 1.035, the close must move by under a tenth of that to raise a warning.
_FAINT_SPLIT = np.log(1.035)
_UNCHANGED = 0.1
# A missing split cannot explain a step of this size, nor steps in this many securities on one day.
_ANOTHER_QUANTITY = 2000
_MANY_AT_ONCE = 3


def with_closes(
    actions: pd.DataFrame, evidence: Evidence, span: tuple[date, date] | None, listings: pd.DataFrame
) -> pd.DataFrame:
    """Returns the actions that the load touches, each with the closes around its ex-date and its `listed_in` unit."""
    keys = ["security_id", "ex_date"]
    touched = actions["is_new"].astype(bool)
    if span:
        margin = pd.Timedelta(days=NEIGHBOUR_DAYS)
        touched |= actions["ex_date"].between(pd.Timestamp(span[0]) - margin, pd.Timestamp(span[1]) + margin)
    priced = actions.merge(evidence.neighbours(actions.loc[touched, keys].drop_duplicates()), on=keys)
    priced = priced.sort_values(["ex_date", "security_id", "action", "tranche"], ignore_index=True)
    listed_in = listed_currency(listings, priced["security_id"], priced["ex_date"])
    paid_in = priced["currency"].fillna(listed_in)
    # `cash` is the amount in the listing's unit, where that takes no exchange rate.
    per_unit = 100.0 ** (listed_in.isin(MAJOR_OF).astype(int) - paid_in.isin(MAJOR_OF).astype(int))
    cash = (priced["amount"] * per_unit).where(paid_in.replace(MAJOR_OF) == listed_in.replace(MAJOR_OF))
    return priced.assign(listed_in=listed_in, cash=cash)


def listed_currency(listings: pd.DataFrame, security_ids: pd.Series, days: pd.Series) -> pd.Series:
    """Returns each security's listing currency on the day. Before its first description, the first one applies."""
    wanted = pd.DataFrame({"security_id": security_ids.astype("str"), "as_of": days.astype("datetime64[s]")})
    wanted = wanted.sort_values("as_of")
    known = listings[["security_id", "as_of", "currency"]].sort_values("as_of")
    held, first = (
        pd.merge_asof(wanted, known, on="as_of", by="security_id", direction=direction)["currency"]
        for direction in ("backward", "forward")
    )
    return held.fillna(first).set_axis(wanted.index).reindex(security_ids.index)


def unseen_splits(priced: pd.DataFrame, adjusted: Collection[str] = ()) -> pd.DataFrame:
    """Finds splits that do not show in the closes. `is_blocking` marks those that no ordinary move could hide."""
    action = priced["action"]
    terms = priced["new_shares"] / priced["old_shares"]
    is_split = action.isin(SPLITS)
    pays_cash = action.isin((*CASH_ACTIONS, *DISTRIBUTIONS))
    paid = priced["cash"].fillna((terms * priced["price"]).where(pays_cash)).where(pays_cash, 0.0)
    days = priced.assign(
        ratio=(terms + (action == "stock_dividend")).where(is_split, 1.0),
        paid=paid,
        unvalued=(paid.isna() & (action != "cash_dividend")) | (action == "rights"),
        is_new=priced["is_new"] & is_split | priced["has_new_close"],
    ).groupby(["ex_date", "security_id"], as_index=False)
    summary = {"ratio": "prod", "paid": "sum", "unvalued": "any", "is_new": "any", "earlier": "max", "later": "max"}
    found = days.agg(summary).query("ratio != 1 and is_new and earlier > paid and later > 0")
    # A payout on the same day lowers the price, and a reverse split may be meant to restore it.
    expected = np.log(found["ratio"] * found["earlier"] / (found["earlier"] - found["paid"]))
    seen = np.log(found["earlier"] / found["later"])
    size = expected.abs()
    split = np.log(found["ratio"]).abs()
    offset = found["unvalued"] & (found["ratio"] < 1)
    least = np.minimum(split, size)
    is_flat = seen.abs() < size * np.where(least > _VISIBLE_SPLIT, _NO_SIGN_OF_SPLIT, _UNCHANGED)
    is_flat &= (least > _FAINT_SPLIT) & ~offset
    shows = (size > _VISIBLE_SPLIT) & ((seen - expected).abs() < seen.abs())
    by_source = found["security_id"].isin(adjusted) & ~shows
    return found.assign(is_blocking=by_source | (least > _CLEAR_SPLIT))[is_flat | by_source]


def of_splits(priced: pd.DataFrame, adjusted: Collection[str], evidence: Evidence) -> Iterator[Anomaly]:
    def message(row: Any) -> str:
        seen = (
            f"{row.security_id} splits {row.ratio:.4g} for 1 on {row.ex_date:%F}, but its close goes from "
            f"{row.earlier:g} to {row.later:g}"
        )
        if day := _day_of_step(row.security_id, row.ex_date, row.ratio, evidence):
            return f"{seen}. It moves by that ratio on {day:%F}, so check the ex-date."
        return (
            f"{seen}, so the prices seem adjusted already and the split would count twice. Check the ex-date. If it "
            "is right, load raw closes, or load these with " + option("undo-splits") + "."
        )

    for is_blocking, found in unseen_splits(priced, adjusted).groupby("is_blocking"):
        yield from anomalies_for(found, message, bool(is_blocking))


def _day_of_step(security: str, ex_date: pd.Timestamp, ratio: float, evidence: Evidence) -> pd.Timestamp | None:
    """The day near the ex-date on which the close does move by the split's ratio, if no ordinary move could."""
    expected = np.log(ratio)
    days = (ex_date + pd.to_timedelta(np.arange(-NEIGHBOUR_DAYS, NEIGHBOUR_DAYS + 1), "D")).astype("datetime64[s]")
    near = evidence.neighbours(pd.DataFrame({"security_id": security, "ex_date": days}))
    fits = (np.log(near["earlier"] / near["later"]) - expected).abs() < _NO_SIGN_OF_SPLIT * abs(expected)
    # Days with no close share the step of the next one that has.
    return near.loc[fits, "ex_date"].max() if fits.any() and abs(expected) > _CLEAR_SPLIT else None


def wide_ranging(evidence: Evidence, tally: Tally) -> list[str]:
    """Returns the few securities whose closes could hold a hundredfold step. Sorting every close would be slow."""
    new = pd.concat(tally.ranges).groupby(["security_id", "period"]).agg({"low": "min", "high": "max"}).droplevel(1)
    older = evidence.older_ranges().set_index("security_id").reindex(new.index)
    # A step lies within a period, between one and the security's last, or beside an older load's close.
    beside = new, new.groupby("security_id").shift(), older
    low, high = np.fmin.reduce([each["low"] for each in beside]), np.fmax.reduce([each["high"] for each in beside])
    return list(new.index[high >= HUNDREDFOLD[0] * low].unique())


def steep_steps(closes: pd.DataFrame, actions: pd.DataFrame, listings: pd.DataFrame) -> pd.DataFrame:
    """Steps of a hundredfold or more from one close to the next that no action or change of currency explains."""
    closes = closes.sort_values(["security_id", "date"], ignore_index=True)
    before = closes.groupby("security_id").shift()
    was_new = before["is_new"].fillna(False).astype(bool)
    steps = closes.rename(columns={"close": "later"}).assign(
        earlier=before["close"],
        earlier_on=before["date"],
        factor=np.maximum(closes["close"] / before["close"], before["close"] / closes["close"]),
        meets_stored=closes["is_new"] != was_new,
    )
    steps = steps[(steps["factor"] >= HUNDREDFOLD[0]) & (steps["is_new"] | was_new)]
    events = actions.loc[actions["action"] != "cash_dividend", ["security_id", "ex_date"]]
    explained = steps.reset_index().merge(events, on="security_id").query("earlier_on < ex_date <= date")["index"]
    then, now = (listed_currency(listings, steps["security_id"], steps[day]) for day in ("earlier_on", "date"))
    return steps.assign(currency=now)[(then == now) & ~steps.index.isin(explained)].sort_values(["date", "security_id"])


def of_steps(closes: pd.DataFrame, actions: pd.DataFrame, listings: pd.DataFrame) -> Iterator[Anomaly]:
    steps = steep_steps(closes, actions, listings)
    if steps.empty:
        return
    about_a_hundred = steps["factor"] <= HUNDREDFOLD[1]
    in_pence = about_a_hundred & steps["currency"].isin([*MAJOR_OF, *MAJOR_OF.values()])
    at_once = steps["meets_stored"].groupby(steps["date"]).transform("sum") >= _MANY_AT_ONCE
    other_quantity = steps["meets_stored"] & (at_once | (steps["factor"] >= _ANOTHER_QUANTITY)) & ~in_pence

    def step(row: Any, rest: str) -> str:
        return f"{row.security_id} goes from {row.earlier:g} to {row.later:g} on {row.date:%F}, " + rest

    mixed = "about a hundredfold, as when pounds and pence are mixed. It is listed in {}."
    yield from anomalies_for(steps[in_pence], lambda row: step(row, mixed.format(row.currency)), True)
    other = "as if these were volumes, or in another currency or unit. Check the column, "
    other += option("currency") + " and " + option("scale") + "."
    yield from anomalies_for(steps[other_quantity], lambda row: step(row, other), True)
    # Where there is no minor unit, this is more often a reverse split, which the gates will stop.
    lone = steps[(about_a_hundred | steps["meets_stored"]) & ~in_pence & ~other_quantity]
    advice = "a hundredfold or so. Check the unit of its closes, or load the split."
    yield from anomalies_for(lone, lambda row: step(row, advice))
