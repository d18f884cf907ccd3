"""Finds corporate actions that are listed twice, and dividends in the wrong unit or adjusted for splits."""

from collections.abc import Collection, Iterator

import pandas as pd

from index_core.data.action_kinds import CASH_ACTIONS, SPLITS
from index_core.ingest.plausibility.closes import MAJOR_OF
from index_core.ingest.plausibility.evidence import Anomaly, anomalies_for
from index_core.messages import command, option

# Fractions of the close. An ordinary dividend that is a hundred times too high or too low falls beyond these.
_LARGE_DIVIDEND = 0.5
_LARGE_IN_POUNDS = 0.15
_SMALL_IN_PENCE = 0.0004
# A date is seldom moved by more than a week. A pay date taken for the ex-date is up to this much later.
_MOVED_DAYS = 7
PAID_WITHIN_DAYS = 20
_TERMS = ["amount", "new_shares", "old_shares", "price"]


def of_dividend_sizes(priced: pd.DataFrame) -> Iterator[Anomaly]:
    paid = priced[priced["action"].isin(CASH_ACTIONS) & (priced["is_new"] | priced["has_new_close"])]
    close = paid["earlier"].fillna(paid["later"])
    paid = paid.assign(close=close, part=paid["cash"] / close)
    # A large payout is plausible if the close falls by about as much.
    borne_out = (paid["earlier"] - paid["later"]) > 0.5 * paid["cash"]
    is_ordinary = paid["action"] == "cash_dividend"
    in_pounds = paid["listed_in"].isin(MAJOR_OF.values())
    large = (paid["part"] >= 1) | is_ordinary & (
        paid["part"] >= in_pounds.map({True: _LARGE_IN_POUNDS}).fillna(_LARGE_DIVIDEND)
    )
    small = is_ordinary & paid["listed_in"].isin(MAJOR_OF) & (paid["part"] > 0) & (paid["part"] < _SMALL_IN_PENCE)
    yield from anomalies_for(
        paid[large & ~borne_out | small],
        lambda row: (
            f"{row.security_id}'s dividend of {row.amount:g} on {row.ex_date:%F} is {100 * row.part:.3g}% of its close "
            f"of {row.close:g} {row.listed_in}. If it is in another unit, such as pence for pounds, load it again "
            "with its `currency`, or with " + option("currency") + "."
        ),
    )


def twins(actions: pd.DataFrame) -> pd.DataFrame:
    """Finds likely duplicates: new actions with another of the same kind close by, whose date is `twin_date`."""
    rows = actions[actions["action"] != "halt"].fillna({"other_security_id": "", "tranche": ""})
    kind = rows["action"].mask(rows["action"].isin(CASH_ACTIONS), "cash_dividend")
    rows = rows.assign(kind=kind).sort_values(["security_id", "kind", "ex_date", "action"], ignore_index=True)
    series = rows.groupby(["security_id", "kind"])
    found = []
    # A security that pays every week or two is exempt.
    is_frequent = series["ex_date"].diff().dt.days.between(5, PAID_WITHIN_DAYS)
    is_frequent = is_frequent.groupby([rows["security_id"], rows["kind"]]).transform("mean") > 0.6
    for back in (1, 2):
        twin = series.shift(back)
        apart = (rows["ex_date"] - twin["ex_date"]).dt.days
        was_new = twin["is_new"].fillna(False).astype(bool)
        same_action = rows["action"] == twin["action"]
        same_terms = (rows[_TERMS].fillna(-1) == twin[_TERMS].fillna(-1)).all(axis=1)
        same_terms &= rows["other_security_id"] == twin["other_security_id"]
        meets_stored = rows["is_new"] != was_new
        tranches = (apart == 0) & (rows["tranche"] != twin["tranche"])
        moved = (rows["is_new"] | was_new) & same_action & (apart <= _MOVED_DAYS) & ~tranches
        # An extra dividend may well equal the ordinary one that it comes with.
        repeated = same_terms & (apart <= PAID_WITHIN_DAYS) & (meets_stored | rows["is_new"] & same_action)
        found.append(rows.assign(twin_date=twin["ex_date"])[(moved | repeated) & ~is_frequent])
    return pd.concat(found).sort_values(["ex_date", "security_id", "twin_date"])


def of_twins(actions: pd.DataFrame) -> Iterator[Anomaly]:
    yield from anomalies_for(
        twins(actions),
        lambda row: (
            f"{row.security_id} has a {row.action} on {row.ex_date:%F} and another on {row.twin_date:%F}. If they are "
            "one, it would count twice: take the wrong one out with " + command("retract") + "."
        ),
    )


def of_adjusted_dividends(actions: pd.DataFrame, adjusted: Collection[str]) -> Iterator[Anomaly]:
    own = actions[actions["security_id"].isin(adjusted)]
    first_paid = own[own["is_new"] & own["action"].isin(CASH_ACTIONS)].groupby("security_id")["ex_date"].min()
    splits = own[own["action"].isin(SPLITS)].merge(first_paid.rename("paid_on"), on="security_id")
    yield from anomalies_for(
        splits[splits["ex_date"] > splits["paid_on"]].sort_values(["ex_date", "security_id"]),
        lambda row: (
            f"{row.security_id}'s dividends from {row.paid_on:%F} come from a source that adjusts them for the split "
            f"of {row.ex_date:%F}. Unless they are raw, load them again with " + option("undo-splits") + "."
        ),
    )
