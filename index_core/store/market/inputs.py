"""Reads the inputs as they were known after a given load."""

from collections.abc import Collection
from datetime import date, timedelta
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.datasets import ALWAYS, BASKET_AHEAD_DAYS, BLANK_KEYS, DATASETS, RATE_SETS, SAMPLE_BENCHMARK
from index_core.data.flags import parse_flags
from index_core.data.lookups import get_indexer
from index_core.data.market import FX_CARRY_DAYS, Market, Prices
from index_core.store.postgres.database import Database

# Prices are read a slice at a time, so that the answer never needs more memory than the result.
_DAYS_A_READ = 120
_NEWEST = 2**31 - 1


def latest_load(db: Database) -> int:
    return int(db.read_scalar("SELECT coalesce(max(load_id), 0) FROM input.loads"))


def holds_demo(db: Database) -> bool:
    return bool(db.read_scalar("SELECT bool_or(made_up) FROM input.loads"))


def has_made_up_data(db: Database) -> bool:
    """Whether the database holds the demo, or the sample market loaded from its files."""
    query = "SELECT true FROM input.securities WHERE name = :name LIMIT 1"
    return holds_demo(db) or bool(db.read_scalar(query, name=SAMPLE_BENCHMARK))


def price_span(db: Database) -> tuple[date, date] | None:
    """The first and last day with any price."""
    first, last = db.read_rows("SELECT min(date), max(date) FROM input.prices")[0]
    return None if first is None else (first, last)


def last_price_day(db: Database, security_ids: Collection[str], after: date) -> date | None:
    """The last day after `after` on which any of these securities has a price."""
    found: date | None = db.read_scalar(
        "SELECT max(date) FROM input.prices WHERE date > :after AND security_id = ANY(:ids)",
        after=after,
        ids=list(security_ids),
    )
    return found


def read_dataset(db: Database, name: str, known_at: int = _NEWEST, where: str = "true", **params: Any) -> pd.DataFrame:
    """A clean frame of the rows that meet the SQL condition `where`."""
    query = f"SELECT {_select_list(name)} FROM {as_known(name)} WHERE {where}"
    return db.read_frame(query, DATASETS[name].columns, known_at=known_at, **params)


def rate_sets(db: Database, known_at: int, name: str) -> set[str]:
    """The names under which rates are loaded in `fx` or `withholding_tax`."""
    rows = db.read_rows(f'SELECT DISTINCT "{RATE_SETS[name]}" FROM {as_known(name)}', known_at=known_at)
    return {row[0] for row in rows} - {""}


def rows_of_load(db: Database, name: str, load_id: int) -> pd.DataFrame:
    """The current rows that a load added or corrected."""
    query = f"SELECT {_select_list(name)} FROM input.{name} WHERE load_id = :load_id"
    return db.read_frame(query, DATASETS[name].columns, load_id=load_id)


def export_csv(db: Database, name: str, target: IO[bytes]) -> None:
    db.copy_out(_export_query(name), target)


def export_table(db: Database, name: str) -> pd.DataFrame:
    return db.table(_export_query(name))


def read_market(
    db: Database,
    known_at: int,
    first: date,
    last: date,
    attributes: Collection[str],
    all_dividends: bool = False,
    exit_flags: Collection[tuple[str, bool]] = (),
) -> Market:
    """Reads the market from `first` to `last`. Earlier rows are left out unless they still apply at `first`."""
    window: dict[str, Any] = {"first": first, "last": last}
    carried_from = first - timedelta(FX_CARRY_DAYS)
    # An index starts from the supplied portfolio in force, however old it is.
    baskets = f"""effective_date BETWEEN :first AND :soon OR ("index", effective_date) IN (
        SELECT "index", max(effective_date) FROM {as_known("baskets")} WHERE effective_date < :first GROUP BY 1)"""
    frames = {
        "securities": read_dataset(db, "securities", known_at),
        "shares": _read_in_force(db, "shares", known_at, **window),
        **{
            name: read_dataset(db, name, known_at, "date BETWEEN :first AND :last", first=carried_from, last=last)
            for name in ("fx", "fx_forwards", "interest_rates")
        },
        "baskets": read_dataset(
            db, "baskets", known_at, baskets, first=first, soon=last + timedelta(BASKET_AHEAD_DAYS)
        ),
        "corporate_actions": read_dataset(
            db,
            "corporate_actions",
            known_at,
            "action <> 'cash_dividend' OR ex_date >= :first OR announced_on >= :first OR final_on >= :first",
            first=date.min if all_dividends else first,
        ),
        "attributes": _read_in_force(db, "attributes", known_at, attributes=sorted(attributes), **window),
        "country_attributes": read_dataset(db, "country_attributes", known_at),
        "withholding_tax": read_dataset(db, "withholding_tax", known_at),
        "decisions": read_dataset(db, "decisions", known_at),
        "holidays": read_dataset(db, "holidays", known_at),
    }
    for name, raised in sorted(exit_flags):
        frames["attributes"] = _with_start_of_flag(db, known_at, frames["attributes"], name, raised, first)
    ids = pd.Index(frames["securities"]["security_id"].unique(), name="security_id").sort_values()
    return Market.from_frames(_read_prices(db, known_at, ids, first, last), **frames)


def as_known(name: str, *more_columns: str) -> str:
    """A subquery of a dataset's rows as they stood after the load `:known_at`."""
    columns = ", ".join(f'"{column}"' for column in (*DATASETS[name].columns, *more_columns))
    return f"""(SELECT {columns} FROM input.{name} WHERE load_id <= :known_at UNION ALL
        SELECT {columns} FROM input.{name}_history WHERE load_id <= :known_at AND superseded_by > :known_at
        ) AS known"""


def _select_list(name: str, **replaced: str) -> str:
    quoted = {column: f'"{column}"' for column in DATASETS[name].columns}
    blank_keys = {column: f"nullif({quoted[column]}, '')" for column in BLANK_KEYS if column in quoted}
    expressions = quoted | blank_keys | replaced
    return ", ".join(f"{expressions[column]} AS {label}" for column, label in quoted.items())


def _export_query(name: str) -> str:
    dataset = DATASETS[name]
    replaced = {column: f'CAST("{column}" AS text)' for column, kind in dataset.columns.items() if kind == "flag"}
    if name == "securities":
        replaced["as_of"] = f"nullif(as_of, '{ALWAYS}')"
    order = ", ".join(f'stored."{column}"' for column in dataset.key)
    return f"SELECT {_select_list(name, **replaced)} FROM input.{name} AS stored ORDER BY {order}"


def _read_in_force(
    db: Database, name: str, known_at: int, attributes: list[str] | None = None, **window: date
) -> pd.DataFrame:
    """Reads the rows dated in the window, and each security's last row before it.

    It looks up the key once per security, so the cost does not grow with the length of history.
    """
    named = attributes is not None
    same = "security_id = ids.security_id" + (" AND attribute = wanted" if named else "")
    names = ", unnest(CAST(:attributes AS text[])) AS wanted" if named else ""
    query = f"""SELECT found.* FROM input.security_ids AS ids {names}, LATERAL (
        (SELECT * FROM {as_known(name)} WHERE {same} AND as_of <= :first ORDER BY as_of DESC LIMIT 1)
        UNION ALL
        SELECT * FROM {as_known(name)} WHERE {same} AND as_of > :first AND as_of <= :last) AS found"""
    return db.read_frame(query, DATASETS[name].columns, known_at=known_at, attributes=attributes, **window)


def _with_start_of_flag(
    db: Database, known_at: int, attributes: pd.DataFrame, name: str, raised: bool, first: date
) -> pd.DataFrame:
    """Adds the earlier rows of each exit flag that is raised at `first`.

    A vendor may repeat a flag every day, and a decision overrules the row that first raised it.
    """
    in_force = attributes[(attributes["attribute"] == name) & (attributes["as_of"] <= pd.Timestamp(first))]
    flagged = in_force.loc[(parse_flags(in_force["value"]) == raised).fillna(True), "security_id"].tolist()
    if not flagged:
        return attributes
    where = "attribute = :flag AND security_id = ANY(:ids) AND as_of < :first"
    earlier = read_dataset(db, "attributes", known_at, where, flag=name, ids=flagged, first=first)
    return pd.concat([earlier, attributes], ignore_index=True).drop_duplicates(list(DATASETS["attributes"].key))


def _read_prices(db: Database, known_at: int, ids: pd.Index, first: date, last: date) -> Prices:
    """Reads the price matrix, as one row of packed numbers per day. All aggregates see the rows in the same order."""
    query = f"""SELECT date, string_agg(textsend(security_id), decode('00', 'hex')),
            string_agg(float8send(close), ''), string_agg(float8send(coalesce(volume, 'NaN')), '')
        FROM {as_known("prices")} WHERE date BETWEEN :first AND :last GROUP BY date"""
    # Untouched rows of these take no memory, so they can be sized for every calendar day.
    close, volume = np.empty((2, max((last - first).days + 1, 0), len(ids)))
    days: list[date] = []
    listed = None
    columns = np.empty(0, int)
    for offset in range(0, len(close), _DAYS_A_READ):
        start = first + timedelta(offset)
        end = min(last, start + timedelta(_DAYS_A_READ - 1))
        rows = db.read_rows(query, known_at=known_at, first=start, last=end)
        for day, names, *numbers in sorted(rows, key=lambda row: row.date):
            if (names := bytes(names)) != listed:
                split = pc.split_pattern(pa.array([names.decode()], pa.large_string()), "\0").flatten()
                listed = names
                columns = get_indexer(split, ids)
            known = columns >= 0  # a retracted security's prices stay behind
            if known.any():
                for matrix, packed in zip((close, volume), numbers, strict=True):
                    matrix[len(days)] = np.nan
                    matrix[len(days), columns[known]] = np.frombuffer(packed, ">f8")[known]
                days.append(day)
    return Prices(np.array(days, "datetime64[D]"), ids, close[: len(days)], volume[: len(days)])
