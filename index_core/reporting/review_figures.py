"""What a review's page and workbook show: its funnel, basket, changes, checks and exhibits."""

from typing import Any

import numpy as np
import pandas as pd

from index_core.lifecycle.reviews.status import review_status
from index_core.lifecycle.storage.records import Stage
from index_core.pipeline.oversight import status
from index_core.pipeline.session import Session
from index_core.reporting.rendering import records
from index_core.store.results import gates

_MATRIX = "country_matrix"
_BARS_SHOWN = 60


def figures(session: Session, review: str, pair: str | None = None) -> dict[str, Any]:
    """`pair` chooses the point and figure chart, as ROW/COLUMN."""
    found = review_status(session, review)
    line = found.stages
    exhibits = dict(line["select"].details["exhibits"]) if "select" in line else {}
    matrix = exhibits.pop(_MATRIX, None)
    basket = basket_table(session, line) if "weight" in line else None
    changes = status.named_changes(session, line).reset_index() if "weight" in line else None
    return {
        "status": found,
        "stages": records(status.stage_table(found)),
        "funnel": funnel(session, line),
        "basket": [] if basket is None else records(basket),
        "weights_chart": None if basket is None else _weights_chart(basket),
        "changes": []
        if changes is None
        else records(changes[changes["change"] != "keep"].sort_values("change", kind="stable")),
        "turnover": line["weight"].details["turnover"] if "weight" in line else None,
        "checks": gates.stage_checks(session.db, (stage.stage_id for stage in line.values())),
        "exhibits": list(exhibits.values()),
        "matrix": matrix,
        "pair_chart": _pair_chart(matrix, pair) if matrix else None,
    }


def funnel(session: Session, line: dict[str, Stage]) -> list[tuple[str, int]]:
    """How many names are left after each rule that removes any, in the rulebook's order."""
    if "snapshot" not in line:
        return []
    left = session.descriptions(line["snapshot"]).index
    steps = [("Universe", len(left))]
    if "screen" in line:
        verdicts = session.frame(line["screen"], "verdicts")
        for description, rows in verdicts.groupby("description", sort=False):
            left = left.difference(rows.loc[~rows["passed"], "security_id"])
            if len(left) < steps[-1][1]:
                steps.append((str(description), len(left)))
        steps.append(("Eligible", int(session.frame(line["screen"], "candidates")["eligible"].sum())))
    if "select" in line:
        steps.append(("Selected", int(session.frame(line["select"], "choices")["selected"].sum())))
    return steps


def basket_table(session: Session, line: dict[str, Stage]) -> pd.DataFrame:
    """The target basket, largest first, with each name's description and its weight before the review."""
    described = session.descriptions(line["snapshot"], "name", "exchange", "currency", "country", "sector")
    before = session.frame(line["weight"], "changes")[["change", "old_weight"]]
    return largest_first(session.frame(line["weight"], "weights").join(described).join(before)).reset_index()


def largest_first(weights: pd.DataFrame) -> pd.DataFrame:
    """Rounded, so that names at one cap are ordered by size and not by the last binary digit."""
    return weights.take(np.lexsort([-weights[name].to_numpy().round(12) for name in ("raw_weight", "weight")]))


def _weights_chart(basket: pd.DataFrame) -> dict[str, Any]:
    shown = records(basket.head(_BARS_SHOWN))
    columns = ("security_id", "weight", "raw_weight", "cap")
    return {"kind": "weights"} | {column: [row[column] for row in shown] for column in columns}


def _pair_chart(matrix: dict[str, Any], pair: str | None) -> dict[str, Any] | None:
    charts = matrix["charts"]
    pair = pair if pair in charts else next(iter(charts), None)
    if pair is None:
        return None
    row, column = (matrix["countries"].index(country) for country in pair.split("/"))
    return {
        "kind": "pointAndFigure",
        "pair": pair,
        "columns": charts[pair],
        "boxPercent": matrix["box_percent"],
        "signal": matrix["signals"][row][column],
    }
