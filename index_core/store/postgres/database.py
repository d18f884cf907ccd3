"""One connection to Postgres, with transactions, locks and bulk copies."""

import io
import os
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache
from typing import IO, Any, TypeVar
from urllib.parse import urlencode
from weakref import WeakSet

import numpy as np
import pandas as pd
import psycopg2
import pyarrow as pa
import pyarrow.csv as arrow_csv
from sqlalchemy import URL, Connection, CursorResult, NullPool, create_engine, make_url, text
from sqlalchemy.dialects.postgresql.psycopg2 import PGDialect_psycopg2
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from index_core.common import site
from index_core.common.site import URL_VARIABLE
from index_core.data.datasets import DTYPES, Kind
from index_core.errors import StoreError
from index_core.store.postgres import binary_copy, embedded

Answer = TypeVar("Answer")

_ARROW_TYPES = {"text": pa.string(), "date": pa.timestamp("s"), "number": pa.float64(), "flag": pa.bool_()}
_PANDAS_TYPES: dict[Kind, Any] = {kind: pd.api.types.pandas_dtype(name) for kind, name in DTYPES.items()}
# These override the server's defaults, so that values are always written alike, and a transaction that has waited
# for a lock sees what the previous holder stored.
_SESSION_SETTINGS = """SET DateStyle = 'ISO, YMD'; SET IntervalStyle = postgres; SET extra_float_digits = 3;
    SET TimeZone = 'UTC'; SET standard_conforming_strings = on; SET default_transaction_isolation = 'read committed'"""
# The URL may override these. Without keepalives, a client waits hours for a server that has silently gone.
_CONNECTION_DEFAULTS = {
    "application_name": "index-core",
    "connect_timeout": "20",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "6",
}
# The options of a libpq URL that asyncpg understands. It would send any other to the server as a setting.
_ASYNCPG_OPTIONS = re.compile(
    r"ssl(mode|cert|key|rootcert|crl|password|negotiation|_m.._protocol_version)|passfile|"
    r"target_session_attrs|krbsrvname|service|application_name|options"
)


class Database:
    """A connection to Postgres. Statements take `:name` parameters, and commit at once unless in `transaction()`.

    The `read_` methods and `copy_out` are only for queries that write nothing. Every other way to run SQL counts as a
    write, whatever the statement says, and empties the cache of `remembered`.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._driver: Any = connection.connection.dbapi_connection
        self._depth = 0
        self._held: set[str] = set()
        self._answers: dict[Hashable, Any] = {}
        self._cursors: WeakSet[psycopg2.extensions.cursor] = WeakSet()

    @property
    def is_lost(self) -> bool:
        """Whether the connection has closed. It is never reopened, since its locks went with it."""
        return bool(self._driver.closed)

    @property
    def in_transaction(self) -> bool:
        return self._depth > 0

    def reset_settings(self) -> None:
        self.run_script(f"RESET ALL; {_SESSION_SETTINGS}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Runs the block in a transaction or, inside another transaction, in a savepoint."""
        point = f"SAVEPOINT level_{self._depth}"
        begin, commit, undo = (
            (point, f"RELEASE {point}", f"ROLLBACK TO {point}") if self._depth else ("BEGIN", "COMMIT", "ROLLBACK")
        )
        self.run_script(begin)
        self._depth += 1
        try:
            yield
        except BaseException:
            with suppress(Exception):  # a lost connection has already rolled back
                self.run_script(undo)
            raise
        else:
            self.run_script(commit)
        finally:
            self._depth -= 1

    @contextmanager
    def one_moment(self) -> Iterator[None]:
        """Makes all reads in the block see one snapshot, whatever other connections store meanwhile."""
        with self.transaction():
            self.run_script("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield

    def lock(self, name: str) -> None:
        """Waits for the named lock and holds it until the transaction ends."""
        assert self._depth, "a lock needs a transaction"
        self.execute("SELECT pg_advisory_xact_lock(hashtextextended(:name, 0))", name=name)

    @contextmanager
    def holding(self, name: str) -> Iterator[None]:
        """Holds the named lock across transactions. Postgres frees it if this process dies."""
        if name not in self._held:
            self.scalar("SELECT pg_advisory_lock(hashtextextended(:name, 0))", name=name)
        with self._keeping(name):
            yield

    @contextmanager
    def holding_if_free(self, name: str) -> Iterator[bool]:
        """As `holding`, but it does not wait. Yields whether it got the lock."""
        is_held = name in self._held or self.scalar(
            "SELECT pg_try_advisory_lock(hashtextextended(:name, 0))", name=name
        )
        with self._keeping(name) if is_held else nullcontext():
            yield is_held

    @contextmanager
    def _keeping(self, name: str) -> Iterator[None]:
        if name in self._held:
            yield
            return
        self._held.add(name)
        try:
            yield
        finally:
            self._held.remove(name)
            self._answers.clear()
            with suppress(Exception):
                self.scalar("SELECT pg_advisory_unlock(hashtextextended(:name, 0))", name=name)

    def remembered(self, lock: str, read: Callable[..., Answer], *arguments: Hashable) -> Answer:
        """Returns `read(db, *arguments)`, from a cache while this connection holds `lock`.

        Use it only for rows that nobody but the lock's holder changes. Any write, commit or rollback on this connection
        empties the cache, as does releasing a lock. Callers share the answer, so they must not change it.
        """
        # An open cursor can write at any moment, without this class seeing it.
        if lock not in self._held or any(not cursor.closed for cursor in self._cursors):
            return read(self, *arguments)
        key = (lock, read, arguments)
        if key not in self._answers:
            self._answers[key] = read(self, *arguments)
        answer: Answer = self._answers[key]
        return answer

    def _run(self, sql: str, params: dict[str, Any]) -> CursorResult[Any]:
        """Runs a statement that may write."""
        self._answers.clear()
        return self.connection.execute(_statement(sql), params)

    def execute(self, sql: str, /, **params: Any) -> int:
        """Runs a statement and returns how many rows it touched."""
        return self._run(sql, params).rowcount

    def run_script(self, sql: str) -> None:
        """Runs SQL exactly as written, with no parameters."""
        with self.cursor() as cursor:
            cursor.execute(sql)

    def rows(self, sql: str, /, **params: Any) -> list[Any]:
        """Runs a statement that may write, such as `INSERT ... RETURNING`, and returns its rows."""
        return list(self._run(sql, params))

    def scalar(self, sql: str, /, **params: Any) -> Any:
        """Runs a statement that may write, and returns its first value, or None if it gives no row."""
        return self._run(sql, params).scalar()

    def table(self, sql: str, /, **params: Any) -> pd.DataFrame:
        """A small result as a frame of plain Python values."""
        result = self._run(sql, params)
        return pd.DataFrame(list(result), columns=list(result.keys()), dtype=object)

    def read_rows(self, sql: str, /, **params: Any) -> list[Any]:
        """Returns the rows of a query that writes nothing."""
        return list(self.connection.execute(_statement(sql), params))

    def read_scalar(self, sql: str, /, **params: Any) -> Any:
        """Returns the first value of a query that writes nothing, or None if it finds no row."""
        return self.connection.execute(_statement(sql), params).scalar()

    def read_frame(self, sql: str, kinds: Mapping[str, Kind], /, **params: Any) -> pd.DataFrame:
        """A result of any size, by COPY. `kinds` names the columns in order."""
        table = self.read_arrow(sql, kinds, **params)
        return pd.DataFrame({name: _as_pandas(table[name], kind) for name, kind in kinds.items()}, copy=False)

    def read_arrow(self, sql: str, kinds: Mapping[str, Kind], /, **params: Any) -> pa.Table:
        buffer = io.BytesIO()
        self.copy_out(sql, buffer, **params)
        return arrow_csv.read_csv(
            pa.BufferReader(buffer.getvalue()),
            arrow_csv.ReadOptions(column_names=list(kinds), skip_rows=1, use_threads=buffer.tell() > 1 << 20),
            arrow_csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types={name: _ARROW_TYPES[kind] for name, kind in kinds.items()},
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
                true_values=["t"],
                false_values=["f"],
            ),
        )

    def copy_out(self, sql: str, target: IO[bytes], /, **params: Any) -> None:
        """Writes a query's result as CSV with a header."""
        with self._driver.cursor() as cursor:
            query = cursor.mogrify(_for_the_driver(sql), params).decode()
            cursor.copy_expert(f"COPY ({query}) TO STDOUT (FORMAT csv, HEADER)", target, size=1 << 20)

    def copy_in(self, table: str, rows: pd.DataFrame | pa.Table) -> None:
        """Appends rows by COPY, matching columns by name. NaN becomes NULL, and timestamps dates."""
        arrow = pa.Table.from_pandas(rows, preserve_index=False) if isinstance(rows, pd.DataFrame) else rows
        columns = [c.cast(pa.date32()) if pa.types.is_timestamp(c.type) else c for c in arrow.columns]
        buffer = io.BytesIO()
        dated = pa.table(columns, names=arrow.column_names)
        arrow_csv.write_csv(dated, buffer, arrow_csv.WriteOptions(include_header=False))
        buffer.seek(0)
        names = ", ".join(f'"{name}"' for name in arrow.column_names)
        with self.cursor() as cursor:
            cursor.copy_expert(f"COPY {table} ({names}) FROM STDIN (FORMAT csv)", buffer, size=1 << 20)

    def append(self, table: str, columns: Mapping[str, Any]) -> None:
        """As `copy_in` and quicker, from columns that have the table's own types; see `binary_copy`."""
        encoded = binary_copy.encode(list(columns.values()))
        names = ", ".join(f'"{name}"' for name in columns)
        with self.cursor() as cursor:
            cursor.copy_expert(f"COPY {table} ({names}) FROM STDIN (FORMAT binary)", io.BytesIO(encoded), size=1 << 20)

    def cursor(self) -> Any:
        """A psycopg2 cursor on this connection."""
        self._answers.clear()
        cursor = self._driver.cursor()
        self._cursors.add(cursor)
        return cursor


_statement = lru_cache(maxsize=512)(text)


@lru_cache(maxsize=512)
def _for_the_driver(sql: str) -> str:
    return str(text(sql).compile(dialect=PGDialect_psycopg2(paramstyle="pyformat")))


def _as_pandas(column: pa.ChunkedArray, kind: Kind) -> Any:
    """Converts one column. For a small result this is much quicker than `to_pandas` and `astype`."""
    if kind in ("text", "flag"):
        return _PANDAS_TYPES[kind].__from_arrow__(column)
    return np.require(column.to_numpy(), requirements="W")


def is_embedded() -> bool:
    return not (site.settings.database or os.environ.get(URL_VARIABLE))


def database_url() -> URL:
    """The user's own database or the embedded one, in the form that `psql` accepts."""
    if named := site.settings.database:
        return parse_url(named.url(), named.described_as)
    return embedded.url() if is_embedded() else parse_url(os.environ[URL_VARIABLE], URL_VARIABLE)


def parse_url(given: str, named: str) -> URL:
    try:
        url = make_url(given)
    except (ArgumentError, ValueError):
        url = None
    # The text is never repeated, as it may hold a password. An unescaped "@" would put part of one in the host.
    if url is None or url.get_backend_name() not in ("postgresql", "postgres") or "@" in (url.host or ""):
        raise StoreError(
            f"{named} is not a Postgres URL. Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
            "with special characters in the password percent-encoded."
        )
    return url.set(drivername="postgresql")


@contextmanager
def connect(url: URL) -> Iterator[Database]:
    """A connection with the schema left as it is. Database failures leave as `StoreError`."""
    try:
        connection = _connection_starting_embedded(url)
    except (DBAPIError, psycopg2.Error) as error:
        raise _explain(error, url, lost=False) from None
    db = Database(connection)
    try:
        db.reset_settings()
        yield db
    except Exception as error:
        # Code that tidies up after a lost connection fails in ways of its own, which must not hide the cause.
        if db.is_lost or isinstance(error, DBAPIError | psycopg2.Error):
            raise _explain(error, url, lost=db.is_lost) from None
        raise
    finally:
        with suppress(DBAPIError):
            connection.close()


def ensure_database(server: URL, name: str) -> None:
    """Creates a database beside the one at `server`, unless it exists."""
    with _connection(server) as connection:
        db = Database(connection)
        with db.holding("create database"):
            if not db.scalar("SELECT true FROM pg_database WHERE datname = :name", name=name):
                quoted = connection.dialect.identifier_preparer.quote(name)
                db.run_script(f"CREATE DATABASE {quoted}")
                # Airflow's row locks assume this level, and it does not ask for it.
                db.run_script(
                    f"ALTER ROLE CURRENT_USER IN DATABASE {quoted} SET default_transaction_isolation = 'read committed'"
                )


def connection_options(url: URL) -> dict[str, str]:
    """Returns the connection's options under libpq's names."""
    _, given = PGDialect_psycopg2().create_connect_args(url)
    return _CONNECTION_DEFAULTS | {name: str(value) for name, value in given.items()} | {"client_encoding": "utf8"}


def asyncpg_url(address: str) -> str | None:
    """The same Postgres database for asyncpg, which takes `sslmode` and its kin only inside a URL of its own."""
    url = make_url(address)
    if url.get_backend_name() != "postgresql":
        return None
    where = {name: value for name, value in url.query.items() if name in ("host", "port", "user", "password")}
    how = {name: value for name, value in url.query.items() if _ASYNCPG_OPTIONS.fullmatch(name)}
    query = where | ({"dsn": f"postgresql://?{urlencode(how, doseq=True)}"} if how else {})
    return url.set(drivername="postgresql+asyncpg", query=query).render_as_string(hide_password=False)


def _connection_starting_embedded(url: URL) -> Connection:
    try:
        return _connection(url)
    except OperationalError:
        if not is_embedded() or url.query.get("host") != embedded.url().query["host"]:
            raise
    embedded.start()
    ensure_database(url.set(database="postgres"), str(url.database))
    return _connection(url)


def _connection(url: URL) -> Connection:
    engine = create_engine(
        "postgresql+psycopg2://", poolclass=NullPool, isolation_level="AUTOCOMMIT", connect_args=connection_options(url)
    )
    return engine.connect()


def _explain(error: BaseException, url: URL, lost: bool) -> StoreError:
    cause = _first_from_the_driver(error) or error
    said = " ".join(str(cause).split())
    named = site.settings.database.described_as if site.settings.database else URL_VARIABLE
    where = "the embedded database" if is_embedded() else f"the database that {named} names"
    remedy = "Nothing is half written: once it is back, repeat the command."
    if lost:
        said = f"The connection to {where} was lost: {said.rstrip('.')}. {remedy}"
    elif isinstance(cause, psycopg2.OperationalError | psycopg2.InterfaceError):
        said = f"Cannot use {where}: {said} {remedy}"
    else:
        said = f"The database refused the request: {said}"
    password = url.password or url.query.get("password")
    return StoreError(said.replace(str(password), "***") if password else said)


def _first_from_the_driver(error: BaseException | None) -> psycopg2.Error | None:
    if error is None:
        return None
    return _first_from_the_driver(error.__context__) or (error if isinstance(error, psycopg2.Error) else None)
