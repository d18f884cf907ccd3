"""Released functions that no command, DAG or page calls any more. `moved.py` keeps them at their old paths."""

import json
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

import pandas as pd
from sqlalchemy import Row

from index_core.ingest.cleaning.attribute_book import standard_attributes
from index_core.ingest.detection.plans import Plan
from index_core.ingest.detection.vendors import date_in_titles
from index_core.ingest.parsing.cells import squashed
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.plausibility import actions, changes, closes
from index_core.ingest.reading import file_feeds, read_feeds
from index_core.lifecycle.storage.frames import CLOSE_TABLES
from index_core.lifecycle.storage.records import Stage
from index_core.pipeline.oversight import attention
from index_core.pipeline.oversight.status import Problem
from index_core.pipeline.session import Session
from index_core.quality.results import Check
from index_core.reporting.notices import announcement_files
from index_core.rules.model.operations import USUAL_DEADLINE
from index_core.store.market.input_changes import possible_reach
from index_core.store.market.load_checks import StoredEvidence
from index_core.store.postgres.database import Database
from index_core.store.results.closes import ROW_ORDER
from index_core.store.results.gates import checks_where

Datasets = tuple[dict[str, pd.DataFrame], list[str]]


def listed_name(name: str) -> str | None:
    """Returns a standard attribute's name, given any spelling of it, or None for another attribute."""
    return {squashed(known): known for known in standard_attributes().kinds}.get(squashed(name))


def is_yahoo(plan: Plan) -> bool:
    return plan.dataset == "prices" and plan.vendor.name == "Yahoo"


def read_datasets(paths: Sequence[Path | str], options: LoadOptions | None = None) -> Datasets:
    """The clean frame of each dataset that the files hold, in no set order of rows, and the warnings."""
    options = options or LoadOptions()
    with file_feeds([Path(path) for path in paths], options) as (feeds, findings):
        return read_feeds(feeds, findings, options).frames, findings.warnings


def needs_attention(session: Session) -> list[Problem]:
    return [Problem(str(item), item.review) for item in attention.current(session.db, session.code)]


def announcement_table(session: Session, announcement: Stage) -> pd.DataFrame:
    return announcement_files(session, announcement)[0]


def reached_closes(db: Database, load_id: int) -> list[Row[Any]]:
    """`possible_reach` as rows of `index_code, dataset, subjects, first_date, last_date`."""
    reaches = [{"code": code, **r._asdict()} for code, own in possible_reach(db, load_id).items() for r in own]
    return db.read_rows(
        """SELECT index_code, dataset, subjects, first AS first_date, last_close AS last_date
        FROM json_to_recordset(:rows) AS r (code text, dataset text, subjects text[], first date)
        JOIN reporting.indexes ON index_code = code WHERE first <= last_close""",
        rows=json.dumps(reaches, default=str),
    )


def splits_already_in_prices(db: Database, load_id: int, span: tuple[date, date] | None) -> list[Any]:
    """Splits that do not show in the closes, where this load brought the split or either close."""
    evidence = StoredEvidence(db, load_id, span)
    found = closes.unseen_splits(closes.with_closes(evidence.actions(), evidence, span, evidence.securities()))
    return _as_rows(found[found["is_blocking"]], "security_id", "ex_date", "ratio", "earlier", "later")


def hundredfold_steps(db: Database, load_id: int, span: tuple[date, date]) -> list[Any]:
    """Steps of about 100 times from one close to the next that no action or change of currency explains."""
    evidence = StoredEvidence(db, load_id, span)
    ranges = evidence.older_ranges(through=0)
    wide = ranges.loc[ranges["high"] >= closes.HUNDREDFOLD[0] * ranges["low"], "security_id"].tolist()
    steps = closes.steep_steps(evidence.closes_of(wide), evidence.actions(), evidence.securities())
    steps = steps[steps["factor"] <= closes.HUNDREDFOLD[1]]
    return _as_rows(steps, "security_id", "date", "earlier", "later", "currency")


def hundredfold_corrections(db: Database, load_id: int) -> list[Any]:
    """Securities with closes that this load made about 100 times larger or smaller."""
    rows = StoredEvidence(db, load_id).replaced("prices").sort_values("security_id")
    slipped = rows[changes.factors(rows, "close").between(*closes.HUNDREDFOLD)]
    return _as_rows(slipped.drop_duplicates("security_id"), "security_id")


def twin_actions(db: Database, load_id: int) -> list[Any]:
    """New actions that have another of their kind close by: often one action with two dates."""
    found = actions.twins(StoredEvidence(db, load_id).actions())
    return _as_rows(found, "security_id", "action", "ex_date", "twin_date")


def _as_rows(frame: pd.DataFrame, *names: str) -> list[Any]:
    days = {name: frame[name].dt.date for name in names if name.endswith("date")}
    return list(frame[list(names)].assign(**days).itertuples(index=False))


def read_table(db: Database, calculation_id: int, name: str) -> pd.DataFrame:
    query = f"""SELECT {", ".join(CLOSE_TABLES[name])} FROM core.{name} WHERE calculation_id = :id
        ORDER BY date, {ROW_ORDER[name]}"""
    return db.read_frame(query, CLOSE_TABLES[name], id=calculation_id)


def refused_close(db: Database, code: str) -> list[Check]:
    """The failed checks that hold up the next close, if it was refused."""
    latest = """gate_id = (SELECT max(gate_id) FROM core.gates WHERE index_code = :code AND suite = 'close')
        AND outcome = 'failed'"""
    return [check for _, check in checks_where(db, latest, code=code)]


def has_personal_decision(db: Database, code: str) -> bool:
    return bool(
        db.read_scalar(
            """SELECT true FROM core.approvals JOIN core.stages USING (stage_id)
            WHERE index_code = :code AND NOT automatic LIMIT 1""",
            code=code,
        )
    )


def after_the_close(day: date) -> datetime:
    return USUAL_DEADLINE.after_the_close(day)


def title_date(plan: Plan) -> str | None:
    return date_in_titles(plan.titles, LoadOptions())
