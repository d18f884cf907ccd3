"""Reads a calculation agent's files: those with which an index is adopted, and those of each day of a parallel run."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from index_core.common.files import sha256_of
from index_core.errors import InputError, WorkflowError, name_some
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.cleaning.holdings import identified, labels_of
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.references import OF_HOLDINGS, Reference, read_reference
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.workflows import adoption
from index_core.messages import command, option
from index_core.pipeline.session import Session
from index_core.store.results import agent_figures

AS_WRITTEN = LoadOptions(use_profiles=False)
# Published weights are rounded, and a fund's leave out its cash. Any less, and rows are missing.
_LEAST_TOTAL = 0.98


def adopt(
    session: Session,
    levels: Path,
    constituents: Path,
    day: date,
    reason: str,
    *,
    parallel: bool = False,
    options: LoadOptions = AS_WRITTEN,
) -> None:
    """`options.columns` may name columns of either file."""
    for_levels, for_holdings = (
        replace(options, columns={k: v for k, v in options.columns.items() if (k in OF_HOLDINGS) == wanted})
        for wanted in (False, True)
    )
    history = read_reference(levels, for_levels, list(session.rulebook.calculation.derived)).levels
    held = read_reference(constituents, for_holdings)
    if history is None or held.holdings is None:
        raise InputError(
            option("levels") + " must have dates and levels, and " + option("constituents") + " must have securities "
            "with their index shares or weights. Are the two files the wrong way round?"
        )
    sizes = _sizes(session, held, day, constituents)
    adoption.adopt(session, day, _by_series(session, history), sizes, reason, parallel=parallel)
    for path in (levels, constituents):
        session.record("agent_file", file=path.name, sha256=sha256_of(path))


def keep(session: Session, path: Path, options: LoadOptions = AS_WRITTEN, series: str | None = None) -> None:
    """Stores a file of a parallel run. The imported history is not changed."""
    theirs = read_reference(path, options, list(session.rulebook.calculation.derived))
    with session.exclusive(), session.ledger.transaction():
        index = session.stored()
        if not (index and index.parallel and index.launched_on):
            raise WorkflowError(f"{session.code} is not in a parallel run. See " + command("adopt") + ".")
        if theirs.levels is not None:
            levels = _by_series(session, theirs.levels, series)
            session.ledger.add_agent_levels(levels[levels.index > pd.Timestamp(index.launched_on)])
        else:
            assert theirs.holdings is not None
            if theirs.holdings["date"].isna().any():
                raise InputError(f"{path.name} does not say which close it is of. Give " + option("as-of") + ".")
            days = theirs.holdings.groupby("date")
            held = pd.concat(_under_our_ids(session, rows) for _, rows in days)
            agent_figures.add_holdings(session.db, session.code, held)
        session.record("agent_file", file=path.name, sha256=sha256_of(path))


def _under_our_ids(session: Session, rows: pd.DataFrame) -> pd.DataFrame:
    """One day's holdings, with labels that need no other column to be understood, since only they are stored."""
    day = rows["date"].iloc[0].date()
    securities = _securities_on(session, day)
    held = session.ledger.holdings_on(day).index
    return rows.assign(label=labels_of(rows, identified(rows, securities, held), securities))


def _securities_on(session: Session, day: date) -> SecurityMaster:
    market = session.markets.read(Window(session.markets.latest_load(), day, day, frozenset()))
    return SecurityMaster(market.securities_on(day).reset_index())


def _by_series(session: Session, levels: pd.DataFrame, series: str | None = None) -> pd.DataFrame:
    published = list(session.rulebook.calculation.published)
    named = levels.rename(columns={"level": series or published[0]})
    if not (known := [name for name in published if name in named]):
        raise InputError(f"The file has {', '.join(levels.columns)}, and {session.code} has {', '.join(published)}.")
    return named[known]


def _sizes(session: Session, file: Reference, day: date, path: Path) -> pd.Series:
    held = file.holdings
    assert held is not None
    rows = held[held["date"].isna() | (held["date"] == pd.Timestamp(day))]
    if rows.empty:
        dated = name_some(held["date"].dt.date.unique())
        raise InputError(f"{path.name} is dated {dated}, not {day}. Check the file and " + option("on") + ".")
    securities = _securities_on(session, day)
    ids = identified(rows, securities, pd.Index([]))
    if len(unknown := rows["label"][ids.isna()]):
        raise InputError(f"{path.name} holds {name_some(unknown)}, which is not exactly one loaded security. Load it.")
    if len(twice := ids[ids.duplicated()]):
        raise InputError(f"{path.name} has {name_some(twice)} more than once. Give each constituent one row.")
    column = "index_shares" if "index_shares" in rows else "weight"
    if blank := [*filter(securities.candidates, file.unsized), *rows["label"][~(rows[column] > 0)]]:
        raise InputError(f"{path.name} gives no size for {name_some(blank)}. Fill it in, or remove that row.")
    total = rows["given_weight"].sum() if column == "weight" else 1
    if any(whole / 2 < total < whole * _LEAST_TOTAL for whole in (1, 100)):
        raise InputError(f"The weights in {path.name} total only {total:g}. Give every constituent.")
    return pd.Series(rows[column].to_numpy(), ids.to_numpy(), name=column).sort_index()
