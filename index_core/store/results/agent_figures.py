"""The levels and holdings of the calculation agent from which an index is taken over."""

import json

import pandas as pd

from index_core.store.postgres.database import Database


def add_levels(db: Database, code: str, levels: pd.DataFrame) -> None:
    """`levels` has a column for each series. A later file corrects an earlier one."""
    rows = levels.rename_axis(index="date", columns="series").stack().dropna().rename("level").reset_index()  # type: ignore[call-overload]
    db.execute(
        """INSERT INTO core.agent_levels SELECT * FROM json_populate_recordset(CAST(NULL AS core.agent_levels), :rows)
        ON CONFLICT (index_code, date, series) DO UPDATE SET level = excluded.level""",
        rows=_as_json(code, rows),
    )


def add_holdings(db: Database, code: str, holdings: pd.DataFrame) -> None:
    """`holdings` has `date, label` and a `weight` or `index_shares`. It replaces what is stored for its dates."""
    days = list(holdings["date"].dt.date.unique())
    db.execute("DELETE FROM core.agent_holdings WHERE index_code = :code AND date = ANY(:days)", code=code, days=days)
    db.execute(
        "INSERT INTO core.agent_holdings SELECT * FROM json_populate_recordset(CAST(NULL AS "
        "core.agent_holdings), :rows)",
        rows=_as_json(code, holdings),
    )


def levels(db: Database, code: str, *, imported: bool) -> pd.DataFrame:
    """`date, series, level`: either only those from before the index's launch, or all."""
    table = "imported_levels" if imported else "agent_levels"
    query = f"""SELECT date, series, level FROM core.{table} WHERE index_code = :code
        ORDER BY date, array_position(ARRAY['price', 'gross', 'net'], series), series"""
    return db.read_frame(query, {"date": "date", "series": "text", "level": "number"}, code=code)


def holdings(db: Database, code: str) -> pd.DataFrame:
    query = "SELECT date, label, weight, index_shares FROM core.agent_holdings WHERE index_code = :code ORDER BY 1, 2"
    return db.read_frame(
        query, {"date": "date", "label": "text", "weight": "number", "index_shares": "number"}, code=code
    )


def _as_json(code: str, rows: pd.DataFrame) -> str:
    rows = rows.assign(index_code=code, date=rows["date"].dt.date).astype(object)
    return json.dumps(rows.where(rows.notna(), None).to_dict("records"), default=str)
