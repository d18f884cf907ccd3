"""The stored system, from Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date as Date
from decimal import Decimal

import pandas as pd

from index_core.analysis.statistics import wide_levels
from index_core.api.inputs import given_frames
from index_core.api.wording import Day, as_day, for_python, in_pythons_terms, log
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
    """The stored system at a Postgres URL. By default it is the one that `indexctl` uses."""
    connection = Connection(url)
    with connection._open():  # says so now if it cannot be reached
        return connection


class Connection:
    """What `connect` gives. Each call connects afresh, so there is nothing to close."""

    def __init__(self, url: str | None = None) -> None:
        self._url = database.database_url() if url is None else database.parse_url(url, "`url`")

    def load(
        self, *, reason: str | None = None, accept_suspect_prices: bool = False, **frames: pd.DataFrame
    ) -> pd.DataFrame:
        """Stores frames by dataset name: all or nothing, and harmless to repeat. Returns the counts by dataset.

        What a correction does to published levels is logged as a warning.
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
        """All the stored inputs as they stand, for `back_test`."""
        with self._open() as db, db.one_moment():
            first, last = inputs.price_span(db) or (ALWAYS, ALWAYS)
            prices = inputs.read_market(db, inputs.latest_load(db), first, last, ()).prices
            return Market.from_frames(
                prices, **{name: inputs.read_dataset(db, name) for name in DATASETS if name != "prices"}
            )

    def levels(self, code: str) -> pd.DataFrame:
        """An index's levels by date, a column a series."""
        with self._session(code) as session:
            last_calculation(session)  # says so if there are none
            return wide_levels(session)

    def constituents(self, code: str, date: Day | None = None, *, review: str | None = None) -> pd.DataFrame:
        """The basket at a close (by default the last) or a review's targets, by `security_id`, largest first."""
        if date is not None and review:
            raise InputError("Give `date` or `review`, not both.")
        with self._session(code) as session:
            return constituents.constituents(session, None if date is None else as_day(date, "date"), review)

    def sql(self, query: str) -> pd.DataFrame:
        """One read-only query. The `reporting` views need no prefix."""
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
            yield Session(db, resolve_rulebook(db, code, prefer_stored=True), current_user(), progress=log.info)


def _typed(column: pd.Series) -> pd.Series:
    example = next(iter(column.dropna()), None)
    if type(example) is Date:
        return column.astype("datetime64[s]")
    return column.astype(float) if isinstance(example, Decimal) else column.infer_objects()
