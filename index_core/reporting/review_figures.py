"""What a review's page and workbook show: its funnel, pro-forma, changes, checks and exhibits."""

from typing import Any

import numpy as np
import pandas as pd

from index_core.lifecycle.reviews.status import review_status
from index_core.lifecycle.storage.records import Stage
from index_core.pipeline.oversight import status
from index_core.pipeline.session import Session
from index_core.quality.results import Check
from index_core.reporting.plain_words import plain, plain_check, plain_column, plain_steps
from index_core.reporting.rendering import records
from index_core.store.results import gates

_MATRIX = "country_matrix"
_BARS_SHOWN = 60


def figures(session: Session, review: str, pair: str | None = None) -> dict[str, Any]:
    """All that a review's page shows. `pair` chooses the point and figure chart, as ROW/COLUMN."""
    found = review_status(session, review)
    lineage = found.stages
    exhibits = dict(lineage["select"].details["exhibits"]) if "select" in lineage else {}
    matrix = exhibits.pop(_MATRIX, None)
    pro_forma = basket_table(session, lineage) if "weight" in lineage else None
    changes = changes_table(session, lineage).reset_index() if "weight" in lineage else None
    return {
        "status": found,
        "stages": records(status.stage_table(found)),
        "funnel": funnel(session, lineage),
        "basket": [] if pro_forma is None else records(pro_forma),
        "weights_chart": None if pro_forma is None else _weights_chart(pro_forma),
        "changes": []
        if changes is None
        else records(changes[changes["change"] != "keep"].sort_values("change", kind="stable")),
        "turnover": lineage["weight"].details["turnover"] if "weight" in lineage else None,
        "checks": checks(session, lineage),
        "exhibits": list(exhibits.values()),
        "matrix": matrix,
        "pair_chart": _pair_chart(matrix, pair) if matrix else None,
    }


def funnel(session: Session, line: dict[str, Stage]) -> list[tuple[str, int]]:
    """How many securities are left after each rule that removes any, in the rulebook's order."""
    if "snapshot" not in line:
        return []
    left = session.descriptions(line["snapshot"]).index
    steps = [("Universe", len(left))]
    if "screen" in line:
        verdicts = session.frame(line["screen"], "verdicts")
        for description, rows in verdicts.groupby("description", sort=False):
            left = left.difference(pd.Index(rows.loc[~rows["passed"], "security_id"]))
            if len(left) < steps[-1][1]:
                steps.append((plain(str(description), "rule"), len(left)))
        steps.append(("Eligible", int(session.frame(line["screen"], "candidates")["eligible"].sum())))
    if "select" in line:
        steps.append(("Selected", int(session.frame(line["select"], "choices")["selected"].sum())))
    return steps


def basket_table(session: Session, line: dict[str, Stage]) -> pd.DataFrame:
    """The pro-forma, largest first, with each constituent's description and its weight before the review."""
    described = session.descriptions(line["snapshot"], "name", "exchange", "currency", "country", "sector")
    before = session.frame(line["weight"], "changes")[["change", "old_weight"]]
    table = largest_first(session.frame(line["weight"], "weights").join(described).join(before)).reset_index()
    return table.assign(steps=["\n".join(plain_steps(steps)) for steps in table["steps"]])


def changes_table(session: Session, lineage: dict[str, Stage]) -> pd.DataFrame:
    """A review's changes by `security_id`, with each security's name and its reason in plain words."""
    changes = status.named_changes(session, lineage)
    return changes.assign(reason=plain_column(changes["reason"], ranks=ranks(session, lineage)))


def ranks(session: Session, lineage: dict[str, Stage]) -> pd.Series:
    """Each security's rank in the selection, by `security_id`."""
    return session.frame(lineage["select"], "choices")["rank"]


def checks(session: Session, lineage: dict[str, Stage]) -> list[tuple[str, Check]]:
    """The results of the review's gates, each with its stage."""
    found = gates.stage_checks(session.db, (stage.stage_id for stage in lineage.values()))
    return [(stage, plain_check(check)) for stage, check in found]


def largest_first(weights: pd.DataFrame) -> pd.DataFrame:
    """Sorts by rounded weights, so that constituents at one cap are ordered by size and not by rounding error."""
    return weights.take(np.lexsort([-weights[name].to_numpy().round(12) for name in ("raw_weight", "weight")]))


def _weights_chart(pro_forma: pd.DataFrame) -> dict[str, Any]:
    shown = records(pro_forma.head(_BARS_SHOWN))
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
