"""Finds values that are far from the stored values that they correct or follow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from index_core.data.action_kinds import CASH_ACTIONS, SPLITS
from index_core.data.datasets import Dataset
from index_core.data.exchanges import COUNTRY_OF
from index_core.errors import name_some
from index_core.ingest.plausibility.closes import HUNDREDFOLD
from index_core.ingest.plausibility.evidence import Anomaly, anomalies_for
from index_core.messages import option

# For each dataset, the column in which a new row is compared with the previous one.
FOLLOWED = {"shares": "shares", "fx": "usd_per_unit", "attributes": "value", "country_attributes": "value"}
_SIZES = ("close", "shares", "free_float", "usd_per_unit", "amount", "price", "final_amount", "rate", "value")
# A load that changes this many stored values by more than rounding is more than a correction.
_MANY = 5
_ROUNDING = 1.0005
_SEVERAL = 3
_ANOTHER_FIGURE = 1.25


def factors(rows: pd.DataFrame, name: str) -> pd.Series:
    """How many times larger or smaller each value is than the one before; blank where that has no meaning."""
    new, old = (pd.to_numeric(rows[column], errors="coerce").astype(float) for column in (name, f"{name}_before"))
    ratio = (new / old).where(lambda ratio: (ratio > 0) & np.isfinite(ratio))
    return ratio.where(ratio >= 1, 1 / ratio)


def of_corrections(dataset: Dataset, rows: pd.DataFrame) -> Iterator[Anomaly]:
    """Checks corrected rows against the values that they replace."""
    rows = rows.sort_values(list(dataset.key))
    subject = next((name for name in ("security_id", "currency", "country") if name in dataset.key), dataset.key[0])
    for name in (name for name in _SIZES if name in dataset.columns):
        factor = factors(rows, name)
        if len(slipped := rows[factor >= HUNDREDFOLD[0]]):
            yield Anomaly(
                f"The new `{name}` of {name_some(slipped[subject].unique())} in {dataset.name} differs a hundredfold "
                f"or more from the stored one: {_first(slipped, name, dataset.date_column)}. Check that it is the "
                "same quantity, currency and unit.",
                is_blocking=name == "close",
            )
        elif len(changed := rows[factor > _ROUNDING]) >= _MANY:
            days = changed[dataset.date_column]
            yield Anomaly(
                f"This load overwrites {len(changed):,} stored values of `{name}` in {dataset.name}, for "
                f"{name_some(changed[subject].unique(), 4)} from {days.min():%F} to {days.max():%F}, typically by "
                f"{factor[changed.index].median() - 1:.2%}. Check that the file is daily, raw and in the same unit."
            )
    if dataset.name == "corporate_actions":
        yield from anomalies_for(
            rows[rows["action"].isin(CASH_ACTIONS) & (factors(rows, "amount") > _ROUNDING)],
            lambda row: (
                f"{row.security_id}'s dividend of {row.amount_before:g} on {row.ex_date:%F} is replaced by "
                f"{row.amount:g}. If both are paid, load both, each with its own `tranche`."
            ),
        )
    elif dataset.name == "securities":
        now, before = (rows[name].map(COUNTRY_OF) for name in ("exchange", "exchange_before"))
        yield from anomalies_for(
            rows[(now != before) & now.notna() & before.notna() | (rows["currency"] != rows["currency_before"])],
            lambda row: (
                f"{row.security_id} was {row.name_before} on {row.exchange_before} in {row.currency_before}, and "
                f"becomes {row.name} on {row.exchange} in {row.currency}, for its stored closes too. Another listing "
                "needs its own security_id, and a move needs an `as_of`."
            ),
        )


def of_presumed_closes(rows: pd.DataFrame) -> Iterator[Anomaly]:
    """Checks corrections from a table with a column for each security, which could as well hold ratios or yields."""
    if len(rows) and (factor := factors(rows, "close")).median() > _ANOTHER_FIGURE:
        far = rows[factor > _ANOTHER_FIGURE].sort_values(["date", "security_id"])
        yield Anomaly(
            f"A table that does not say what its figures are would replace the closes of "
            f"{name_some(far['security_id'].unique())}: {_first(far, 'close', 'date')}. Check that they are closes.",
            is_blocking=True,
        )


def of_successors(dataset: str, rows: pd.DataFrame, actions: pd.DataFrame) -> Iterator[Anomaly]:
    """Checks new rows against the stored row before each."""
    if rows.empty:
        return
    name = FOLLOWED[dataset]
    rows = rows.assign(factor=factors(rows, name))
    if "attribute" in rows:
        # One score may jump, so only a whole attribute's change of scale is reported.
        for attribute, own in rows.dropna(subset="factor").groupby("attribute"):
            if own["factor"].median() >= HUNDREDFOLD[0] / 2 and len(own) > 1:
                yield Anomaly(
                    f"`{attribute}` is on another scale than its stored values: {_first(own, name, 'as_of')}. "
                    "A percent sign divides by 100, and " + option("scale") + " multiplies."
                )
        return
    steep = rows[rows["factor"] >= HUNDREDFOLD[0]]
    subject, day = ("currency", "date") if dataset == "fx" else ("security_id", "as_of")
    if dataset == "shares":
        splits = actions.loc[actions["action"].isin(SPLITS), ["security_id", "ex_date"]]
        split = steep.reset_index().merge(splits, on="security_id").query("as_of_before <= ex_date <= as_of")
        steep = steep.drop(split["index"].unique())
    if len(steep):
        steep = steep.sort_values([subject, day])
        whose = steep[subject].unique()
        yield Anomaly(
            f"The `{name}` of {name_some(whose)} moves a hundredfold or more from the stored row before it: "
            f"{_first(steep, name, day)}. Check that it is the same quantity, and give any unit with "
            + option("scale", f"{name}=FACTOR")
            + f". This affects {len(whose):,} of the {rows[subject].nunique():,} compared.",
            is_blocking=len(whose) >= max(_SEVERAL, rows[subject].nunique() / 2),
        )


def _first(rows: pd.DataFrame, name: str, date_column: str) -> str:
    row = rows.iloc[0]
    return f"{float(row[f'{name}_before']):.10g} becomes {float(row[name]):.10g} on {row[date_column]:%F}"
