"""Reads and loads the database of stored indexes, from Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date as Date
from decimal import Decimal

import pandas as pd

from index_core.analysis.statistics import wide_levels
from index_core.api.inputs import given_frames
from index_core.api.wording import Day, as_day, for_python, in_pythons_terms, log, log_progress
from index_core.common.identity import current_user
from index_core.data.datasets import ALWAYS, DATASETS
from index_core.data.market import Market
from index_core.errors import InputError
from index_core.ingest.parsing.options import LoadOptions
from index_core.lifecycle.closes.progress import last_calculation
from index_core.lifecycle.workflows import constituents
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.session import Session, resolve_rulebook
from index_core.store.market import inputs
from index_core.store.postgres import database
from index_core.store.postgres.migrations import migrate
from index_core.store.results import reports


def connect(url: str | None = None) -> "Connection":
    """Connects to the database of stored inputs and indexes.

    Args:
        url: A Postgres URL. By default, the database that `indexctl` uses.

    Returns:
        A connection, which needs no closing.

    Raises:
        IndexCoreError: If `url` is not a Postgres URL, or the database cannot be reached.

    Example:
        >>> connect().levels("FOUR").tail()
    """
    connection = Connection(url)
    with connection._open():  # fails now if the database cannot be reached
        return connection


class Connection:
    """The database of stored inputs and indexes, as `connect` gives it.

    Each method connects afresh, so there is nothing to close. Each raises `IndexCoreError` if the database cannot be
    reached.

    Example:
        >>> stored = connect()
        >>> stored.constituents("FOUR").head()
    """

    def __init__(self, url: str | None = None) -> None:
        self._url = database.database_url() if url is None else database.parse_url(url, "`url`")

    def load(
        self, *, reason: str | None = None, accept_suspect_prices: bool = False, **frames: pd.DataFrame
    ) -> pd.DataFrame:
        """Stores data frames as inputs. Either all rows are stored or none, and repeating a load changes nothing.

        If a correction affects published levels, that is logged as a warning. The levels stay until they are restated.

        Args:
            reason: Why the data is loaded or corrected, for the audit log.
            accept_suspect_prices: Whether to accept figures that look adjusted or in the wrong unit.
            **frames: A frame for each dataset, such as `prices` or `corporate_actions`.

        Returns:
            A row for each dataset, with the counts of rows `added`, `corrected`, `unchanged` and `retracted`.

        Raises:
            IndexCoreError: If an argument is not a data frame or names no dataset, or its rows fail the checks.

        Example:
            >>> stored.load(prices=corrected_closes, reason="The vendor's correction")
        """
        options = LoadOptions(accept_suspect_prices=accept_suspect_prices)
        with self._open() as db:
            report = load_frames(
                db, given_frames(frames), actor=current_user(), source="Python", reason=reason, options=options
            )
            for warning in report.warnings + (flag_restatements(db, report.load_id) if report.load_id else []):
                log.warning("%s", for_python(warning))
        return pd.DataFrame.from_dict({name: vars(counts) for name, counts in report.counts.items()}, orient="index")

    def market(self) -> Market:
        """Reads all the stored inputs into memory, with every correction so far.

        Returns:
            The market data, for `back_test`.

        Example:
            >>> back_test("my_index.yaml", stored.market())
        """
        with self._open() as db, db.one_moment():
            first, last = inputs.price_span(db) or (ALWAYS, ALWAYS)
            prices = inputs.read_market(db, inputs.latest_load(db), first, last, ()).prices
            return Market.from_frames(
                prices, **{name: inputs.read_dataset(db, name) for name in DATASETS if name != "prices"}
            )

    def levels(self, code: str) -> pd.DataFrame:
        """Reads an index's closing levels.

        Args:
            code: The index's code.

        Returns:
            A frame indexed by `date`, with a column for each series, such as `price`, `gross` and `net`.

        Raises:
            IndexCoreError: If there is no such index, or it has no levels yet.

        Example:
            >>> stored.levels("FOUR").loc["2024"]
        """
        with self._session(code) as session:
            last_calculation(session)  # fails if the index has no levels
            return wide_levels(session)

    def constituents(self, code: str, date: Day | None = None, *, review: str | None = None) -> pd.DataFrame:
        """Reads an index's holdings at one close, or a review's target weights.

        Args:
            code: The index's code.
            date: A date, or text such as "2024-03-15". If the index is not calculated on that day, the close before
                it is used. By default, the last close.
            review: Instead of `date`, a review's month, as YYYY-MM.

        Returns:
            A frame indexed by `security_id`, largest first, with `weight` (a fraction of 1), `index_shares`, `price`
            (in the security's currency) and `fx` (which converts that price to the index's currency).

        Raises:
            IndexCoreError: If there is no such index, `date` is outside its history, the review has no weights yet, or
                both `date` and `review` are given.

        Example:
            >>> stored.constituents("FOUR", review="2024-03")
        """
        if date is not None and review:
            raise InputError("Give `date` or `review`, not both.")
        with self._session(code) as session:
            return constituents.constituents(session, None if date is None else as_day(date, "date"), review)

    def sql(self, query: str) -> pd.DataFrame:
        """Runs one read-only SQL query.

        Args:
            query: One statement. The `reporting` views and the `input` tables need no prefix.

        Returns:
            The query's rows and columns. Dates become timestamps, and decimals become floats.

        Raises:
            IndexCoreError: If the query is invalid, has several statements or would change anything.

        Example:
            >>> stored.sql("SELECT review, turnover FROM reviews WHERE index_code = 'FOUR'")
        """
        with self._open() as db:
            rows = reports.read_only_query(db, query)
        return pd.concat([_typed(column) for _, column in rows.items()], axis=1)

    def __repr__(self) -> str:
        return f"<Connection to {self._url.database} at {self._url.host or self._url.query.get('host')}>"

    @contextmanager
    def _open(self) -> Iterator[database.Database]:
        with in_pythons_terms(), database.connect(self._url) as db:
            migrate(db)
            yield db

    @contextmanager
    def _session(self, code: str) -> Iterator[Session]:
        with self._open() as db, db.one_moment():
            yield Session(db, resolve_rulebook(db, code, prefer_stored=True), current_user(), progress=log_progress)


def _typed(column: pd.Series) -> pd.Series:
    example = next(iter(column.dropna()), None)
    if type(example) is Date:
        return column.astype("datetime64[s]")
    return column.astype(float) if isinstance(example, Decimal) else column.infer_objects()
