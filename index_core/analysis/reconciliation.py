"""Reconciles an index with another provider's levels or holdings, and suggests what could explain each gap."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import cast

import numpy as np
import pandas as pd

from index_core.analysis.statistics import wide_levels
from index_core.common.text import counted
from index_core.errors import InputError, name_some
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.cleaning.holdings import identified, labels_of
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.protocols import Window
from index_core.messages import option

# A gap this wide on the first common day means a different base value, not an error.
_ANOTHER_BASE = 0.01
# A day stands out if its gap moves by this many times the typical day's.
_STANDS_OUT = 10
_SUSPECTS = 3
# A constituent's usual moves are measured over this period on each side of the day.
_USUAL = timedelta(45)
_LEAST_VOLATILITY = 0.001


@dataclass(frozen=True, eq=False)
class Reconciliation:
    table: pd.DataFrame
    summary: list[str]


def reconcile_levels(
    session: IndexSession,
    official: pd.DataFrame,
    *,
    series: str | None = None,
    limit_bp: float = 1.0,
    every_day: bool = False,
    stands_out: float = _STANDS_OUT,
) -> Reconciliation:
    """Compares the index's levels with official ones.

    The table has the days on which the gap moved by more than `limit_bp`, and by `stands_out` times what is typical.
    """
    ours = wide_levels(session)
    if "level" in official:
        official = official.rename(columns={"level": series or ours.columns[0]})
    names = [name for name in ours.columns if name in official and series in (None, name)]
    if not names:
        raise InputError(
            f"The file has {', '.join(official.columns)}, and {session.code} has {', '.join(ours.columns)}. Check "
            + option("series")
            + "."
        )
    tables = []
    summary = []
    for name in names:
        both = pd.concat({"level": ours[name], "official": official[name]}, axis=1).sort_index()
        shared = both.dropna()
        if shared.empty:
            span = f"{ours.index[0].date()} to {ours.index[-1].date()}"
            raise InputError(f"The file has no day in common with {session.code}, which has closes from {span}.")
        first = shared["level"].iloc[0] / shared["official"].iloc[0]
        scale = first if abs(first - 1) > _ANOTHER_BASE else 1.0
        gap = shared["level"] / (shared["official"] * scale) - 1
        moved = ((1 + gap) / (1 + gap.shift(1, fill_value=0.0)) - 1) * 1e4
        opened = moved.abs() > max(limit_bp, stands_out * moved.abs().median())
        table = shared.assign(series=name, gap_bp=gap * 1e4, moved_bp=moved, suspects="", events="")
        for at in np.flatnonzero(opened).tolist():
            day = shared.index[at].date()
            before = shared.index[at - 1].date() if at else None
            table.iloc[at, -2:] = _explain(session, name, before, day, moved.iloc[at] / 1e4)
        tables.append(table if every_day else table[opened])
        summary += _sum_up(
            name, both.loc[shared.index[0] : shared.index[-1]], table["gap_bp"], int(opened.sum()), scale
        )
    columns = ["date", "series", "level", "official", "gap_bp", "moved_bp", "suspects", "events"]
    return Reconciliation(pd.concat(tables).rename_axis("date").reset_index()[columns], summary)


def reconcile_holdings(session: IndexSession, theirs: pd.DataFrame) -> Reconciliation:
    """Each security's weight gap in percentage points, widest first. Undated holdings are for the last close."""
    index = session.stored()
    assert index and index.launched_on and index.closed_through
    tables = []
    summary = []
    for stamp, rows in theirs.fillna({"date": pd.Timestamp(index.closed_through)}).groupby("date"):
        day = cast(pd.Timestamp, stamp).date()
        ours, when = _weights_on(session, day)
        if ours is None:
            summary.append(
                f"{day}: left out, as {session.code} has closes from {index.launched_on} to {index.closed_through}."
            )
            continue
        market = session.markets.read(Window(session.markets.latest_load(), day, day, frozenset()))
        securities = SecurityMaster(market.securities_on(day).reset_index())
        ids = identified(rows, securities, ours.index)
        labels = labels_of(rows, ids, securities)
        weights = rows["weight"] if "weight" in rows else pd.Series(np.nan, rows.index)
        if weights.isna().all():
            weights = _weights_of_shares(session, rows["index_shares"], ids, day)
        table = pd.concat({"weight": ours, "theirs": weights.groupby(labels).sum(min_count=1)}, axis=1)
        gap = (table["weight"].fillna(0) - table["theirs"].fillna(0)) * 100
        table = table.assign(
            date=stamp, gap_points=gap, events=_since_the_review(session, table, set(labels[ids.isna()]), day)
        )
        table = table.iloc[np.argsort(-gap.abs().to_numpy(), kind="stable")].rename_axis("security_id").reset_index()
        tables.append(table[["date", "security_id", "weight", "theirs", "gap_points", "events"]])
        only = [int(table[side].isna().sum()) for side in ("theirs", "weight")]
        summary.append(
            f"{when}: {counted(len(table), 'name')}, {gap.abs().max():.4f} points off at worst "
            f"({table['security_id'].iloc[0]}) and {gap.abs().median():.4f} at the median. "
            f"{only[0]} only in {session.code}, {only[1]} only in the file."
        )
    if not tables:
        raise InputError(f"{' '.join(summary)} Give " + option("as-of") + ", or run the index further.")
    return Reconciliation(pd.concat(tables, ignore_index=True), summary)


def _weights_of_shares(session: IndexSession, shares: pd.Series, ids: pd.Series, day: date) -> pd.Series:
    """Index shares at the index's own closing prices. A security that it does not hold gets no weight."""
    held = session.ledger.holdings_on(day)
    values = shares * ids.map(held["price"] * held["fx"]).astype(float)
    return values / values.sum()


def _sum_up(name: str, both: pd.DataFrame, gap: pd.Series, opened: int, scale: float) -> list[str]:
    size = gap.abs()
    worst = cast(pd.Timestamp, size.idxmax())
    messages = [
        f"{name}: {counted(len(gap), 'close')}, {size.max():.3f} bp off at worst ({worst.date()}), "
        f"{size.median():.3f} bp at the median and {gap.iloc[-1]:+.3f} bp at the end. "
        f"A gap opened or closed on {counted(opened, 'day')}."
    ]
    if scale != 1:
        messages.append(f"{name}: the file starts at another level, so it is rebased by {scale:.6g}.")
    for side, whose in (("official", "the file"), ("level", "the index")):
        if len(lacking := both.index[both[side].isna() & both.notna().any(axis=1)]):
            messages.append(f"{name}: {whose} lacks {name_some(day.date() for day in lacking)}.")
    return messages


def _explain(session: IndexSession, series: str, before: date | None, day: date, excess: float) -> list[str]:
    """The constituents most likely to have caused a day's `excess` return, and that day's events."""
    if before is None:
        return ["", "The gap is there from the first shared day."]
    held = session.ledger.closed("holdings", day - _USUAL, day + _USUAL)
    held = held[held["open_price"] > 0]
    opening = held["index_shares"] * held["open_price"] * held["open_fx"]
    paid = held["dividend"].fillna(0) * (series != "price")
    held = held.assign(
        move=((held["price"] * held["fx"] + paid * held["open_fx"]) / (held["open_price"] * held["open_fx"]) - 1),
        share=opening / opening.groupby(held["date"]).transform("sum"),
    )
    # A constituent is suspect if its move relative to the others is unusual for it.
    held["own"] = held["move"] - held.groupby("date")["move"].transform("median")
    usual = (1.5 * held["own"].abs().groupby(held["security_id"]).median()).clip(lower=_LEAST_VOLATILITY)
    rows = held[(held["date"] > pd.Timestamp(before)) & (held["date"] <= pd.Timestamp(day))]
    today = rows.groupby("security_id")
    constituents = today[["move", "own"]].sum().assign(share=today["share"].first())
    needed = excess / constituents["share"]
    oddness = [
        np.log1p((own / usual[constituents.index]) ** 2 / 4)
        for own in (constituents["own"], constituents["own"] - needed)
    ]
    gain = oddness[0] - oddness[1]
    moves = constituents["move"]
    suspects = [
        f"{name} moved {moves[name]:+.2%}, where {moves[name] - needed[name]:+.2%} would fit"
        for name in gain[gain > 0].nlargest(_SUSPECTS).index
    ]
    changes = session.ledger.closed("divisor_changes", before + timedelta(1), day)
    changes = changes[(changes["series"] == series) & (changes["cause"] != "cash_dividend")]
    events = [
        f"{cause} of {name}" if pd.notna(name) else detail.rstrip(".")
        for cause, name, detail in zip(changes["cause"], changes["security_id"], changes["detail"], strict=True)
    ]
    if series != "price":
        payers = rows[rows["dividend"] > 0]
        points = payers["share"] * payers["dividend"] / payers["open_price"] * 1e4
        events += [f"dividend of {name}, {bp:.2f} bp" for name, bp in zip(payers["security_id"], points, strict=True)]
    events += [f"no close for {name}" for name in rows.loc[rows["priced_on"] < rows["date"], "security_id"].unique()]
    return ["; ".join(suspects), name_some(dict.fromkeys(events), 12).replace(", and", "; and")]


def _weights_on(session: IndexSession, day: date) -> tuple[pd.Series | None, str]:
    """The weights at that close, and a label for them.

    Before the launch, a weighting date gives that review's targets, since a provider's pro-forma file has that date.
    """
    index = session.stored()
    assert index and index.launched_on and index.closed_through
    for review, plan in session.ledger.plans().items():
        stage = session.ledger.stages(review).get("weight") if plan.scheduled.weighting_date == day else None
        if stage and day < index.launched_on:
            return session.frame(stage, "weights")["weight"], f"{day} (the targets of review {review})"
    if not index.launched_on <= day <= index.closed_through:
        return None, ""
    return session.ledger.holdings_on(day)["weight"], str(day)


def _since_the_review(session: IndexSession, table: pd.DataFrame, unknown: set[str], day: date) -> list[str]:
    changes = session.ledger.closed("divisor_changes", day - timedelta(366), day)
    since = changes.loc[changes["cause"] == "review", "date"].max()
    changes = changes[~(changes["date"] < since) & (changes["cause"] != "cash_dividend")]
    events = (changes["cause"] + " on " + changes["date"].astype(str)).groupby(changes["security_id"]).unique()
    ratio = table["weight"] / table["theirs"]
    ratio = ratio / ratio.median() - 1
    messages = []
    for name, off in ratio.items():
        notes = ["no loaded security has this identifier"] * (name in unknown) + list(events.get(name, ()))
        messages.append("; ".join(notes + [f"{off:+.1%} in index shares or price"] * bool(abs(off) >= 0.005)))
    return messages
