"""Runs the demo, and writes its summary, published files and factsheets."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from index_core.lifecycle.closes.progress import last_calculation
from index_core.pipeline.runs.demo import run_demo
from index_core.pipeline.session import Session
from index_core.reporting.factsheet import factsheet_path, write_factsheet
from index_core.reporting.publish import publish
from index_core.store.postgres.database import Database
from index_core.store.results import closes, stages


def demo_summary(
    db: Database, actor: str, progress: Callable[[str], None], share_done: Callable[[float], None] = lambda share: None
) -> tuple[pd.DataFrame, list[Path]]:
    """Runs the demo, publishes its files, and returns a row and a factsheet for each index."""
    rows = []
    factsheets = []
    for session in run_demo(db, actor, progress, finish=_write_files, share_done=share_done):
        factsheets.append(factsheet_path(session))
        stored = session.stored()
        day = last_calculation(session).last_date
        levels = closes.levels(db, session.code, day, day).set_index("series")["level"]
        rows.append(
            {
                "index": session.code,
                "launched": stored and stored.launched_on,
                "reviews": len(stages.implemented_reviews(db, session.code)),
                "members": len(closes.holdings_on(db, session.code, day)),
                "last_close": day,
                **levels.round(2).to_dict(),
            }
        )
    return pd.DataFrame(rows), factsheets


def _write_files(session: Session) -> None:
    publish(session)
    write_factsheet(session)
