"""Queries someone else's database, through SQLAlchemy and the user's own driver."""

import csv
from datetime import date
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Date, NullPool, bindparam, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError, ProgrammingError

from index_core.errors import InputError

_ROWS_AT_ONCE = 20_000
_LONGEST_QUERY_MS = 1_800_000


def export(url: str, login: dict[str, Any], query: str, first: date, last: date, target: Path, seconds: float) -> int:
    """Writes the result as CSV, and returns how many rows it has. `login` overrides parts of the URL. Nothing is
    committed. An error may quote the password."""
    try:
        address = _with_driver(make_url(url).set(**login))
        engine = create_engine(address, poolclass=NullPool, connect_args=_time_limits(address, seconds))
    except (NoSuchModuleError, ImportError) as error:
        raise InputError(f"Its database driver is not installed ({error}). Install it beside Index Core.") from None
    except (ArgumentError, ValueError):
        raise InputError("`database` is not a SQLAlchemy URL. Write it like postgresql://user@host/name.") from None
    if address.get_backend_name() == "sqlite" and not Path(address.database or "").is_file():
        raise InputError(f"There is no file {address.database}. Correct `database`.")
    statement = text(query)
    days = {name: day for name, day in {"first": first, "last": last}.items() if name in statement.compile().params}
    statement = statement.bindparams(*(bindparam(name, day, Date) for name, day in days.items()))
    count = 0
    try:
        with engine.connect() as connection, target.open("w", newline="", encoding="utf-8") as file:
            if address.get_backend_name() == "postgresql":
                connection.execution_options(postgresql_readonly=True)
            result = connection.execution_options(stream_results=True).execute(statement)
            (writer := csv.writer(file)).writerow(result.keys())
            for rows in result.partitions(_ROWS_AT_ONCE):
                writer.writerows(rows)
                count += len(rows)
    except DBAPIError as error:
        said = " ".join(str(error.orig).split())
        raise (
            InputError(f"Its query failed: {said}") if isinstance(error, ProgrammingError) else OSError(said)
        ) from None
    return count


def _with_driver(address: URL) -> URL:
    return (
        address.set(drivername="postgresql+psycopg2") if address.drivername in ("postgres", "postgresql") else address
    )


def _time_limits(address: URL, seconds: float) -> dict[str, Any]:
    limits = {"connect_timeout": max(round(seconds), 2), "options": f"-c statement_timeout={_LONGEST_QUERY_MS}"}
    is_postgres = address.drivername.startswith("postgresql+psycopg")
    return {name: value for name, value in limits.items() if is_postgres and name not in address.query}
