"""Reconciles a parallel run with the calculation agent's files, and signs it off when the index goes live."""

from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from index_core.analysis.reconciliation import Reconciliation, reconcile_holdings, reconcile_levels
from index_core.errors import WorkflowError, name_some
from index_core.lifecycle.workflows import standing
from index_core.messages import command, joined, option
from index_core.pipeline.session import Session
from index_core.store.results import agent_figures, gates

# Published weights are rounded to about this many percentage points.
_WEIGHT_SLACK = 0.01


@dataclass(frozen=True, eq=False)
class ParallelRun:
    levels: Reconciliation
    # Only the latest of the agent's constituent files is listed, but the summary covers each.
    holdings: Reconciliation | None
    # Where the two disagree at the latest close that both have.
    disagreements: list[str]
    # The closes since the adoption for which a level of the agent's is missing.
    unmatched: list[date]
    closes: int


def reconcile(session: Session) -> ParallelRun:
    index = session.stored()
    assert index and index.launched_on and index.closed_through
    launch, last = pd.Timestamp(index.launched_on), pd.Timestamp(index.closed_through)
    theirs = agent_figures.levels(session.db, session.code, imported=False)
    wide = theirs[theirs["date"] >= launch].pivot(index="date", columns="series", values="level")
    levels = reconcile_levels(session, wide, every_day=True, stands_out=0)
    limit = session.rulebook.in_force(index.closed_through).quality.warn_official_bp
    latest = levels.table.groupby("series").last()
    disagreements = [
        f"{name} is {row['gap_bp']:+.2f} bp from the agent's level of {row['date'].date()}, beyond {limit:g} bp."
        for name, row in latest[latest["gap_bp"].abs() > limit].iterrows()
    ]
    held = agent_figures.holdings(session.db, session.code)
    held = held[held["date"].between(launch, last)]
    holdings = reconcile_holdings(session, held) if len(held) else None
    if holdings:
        rows = holdings.table[holdings.table["date"] == held["date"].max()]
        holdings = Reconciliation(rows, holdings.summary)
        if len(apart := rows.loc[(rows["gap_points"].abs() > _WEIGHT_SLACK) | rows["weight"].isna(), "security_id"]):
            disagreements.append(f"The weights of {name_some(apart)} differ on {held['date'].max().date()}.")
    ours = session.ledger.closed("levels", index.launched_on + timedelta(1))
    lacking = ours.merge(theirs, "left", ["date", "series"]).query("level_y.isna()")["date"]
    return ParallelRun(levels, holdings, disagreements, list(lacking.dt.date.unique()), ours["date"].nunique())


def go_live(session: Session, reason: str, notice: str | None = None, *, accept_gaps: bool = False) -> date:
    """Returns the first live close."""
    code = session.code
    with session.exclusive():
        index = session.stored()
        if gates.stands_refused(session.db, code):
            raise WorkflowError(f"{code} is not ready: a check has stopped it. See " + command("status", code) + ".")
        if not (index and index.parallel):
            return standing.go_live(session, reason, notice)
        run = reconcile(session)
        problems = run.disagreements.copy()
        if not run.closes or index.closed_through in run.unmatched:
            problems.append("Its latest close has not been compared with the agent's.")
        if problems and not accept_gaps:
            remedy = "See " + command("reconcile", code) + ". To go live regardless, add " + option("accept-gaps") + "."
            raise WorkflowError(joined("\n", [f"The parallel run of {code} cannot be signed off.", *problems, remedy]))
        summary = [*run.levels.summary, *(run.holdings.summary[-1:] if run.holdings else ())]
        return standing.go_live(session, reason, notice, summary, problems)
