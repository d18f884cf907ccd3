"""A source that is a query of a SQL database."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

from pydantic import field_validator, model_validator

from index_core.ingest.readers.profiles import options_from
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.daily import DailySource
from index_core.remote import access as limits
from index_core.remote.access import Access
from index_core.store import warehouse


class QuerySource(DailySource):
    database: str | None = None
    dataset: str
    query: str

    @field_validator("dataset")
    @classmethod
    def _is_a_dataset(cls, dataset: str) -> str:
        options_from({"dataset": dataset})
        return dataset

    @model_validator(mode="after")
    def _names_a_database(self) -> Self:
        if not (self.database or self.connection):
            raise ValueError("It needs `database` or `connection`")
        return self

    def arrivals(self, fetch: Fetch) -> Iterator[Arrival]:
        access = Access.to(self.database or "", self)
        login = access.login
        parts: dict[str, object] = {"username": login.login, "password": login.password}
        if self.connection:
            parts |= {"host": login.host, "port": login.port, "database": login.schema}
        target = fetch.scratch / f"{self.dataset}.csv"
        export = partial(
            warehouse.export,
            access.url or f"{login.conn_type}://",
            {name: value for name, value in parts.items() if value},
            self.query,
            fetch.first,
            fetch.last,
            target,
            limits.TIMEOUT_SECONDS,
        )
        if count := access.patiently(export):
            given = self.load_options
            options = replace(given, dataset=self.dataset, decimal=given.decimal or "point", encoding="utf-8")
            origin = f"the query for {fetch.first} to {fetch.last}"
            yield Arrival({target: origin}, options, fetch.last, least_rows=self.least_rows)
        if self.least_rows and not count:
            fetch.lacks("rows", self.due_days(fetch, fetch.first))
