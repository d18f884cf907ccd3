"""What `build_dags` was told, and how each of Airflow's components comes to know it.

A worker parses the DAG file. A trigger is handed the settings. The API server sees no DAG file, so it reads the prefix
and the connections off the `ingest` DAG's tags, and everything else from Index Core's database.
"""

import json
import os
import re
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any
from urllib.parse import quote, urlencode

from cachetools import TTLCache, cached

from index_core.common import site
from index_core.errors import InputError, NotYetError
from index_core.remote.connections import storage_options_of

# On every DAG that `build_dags` makes.
TAG = "index_core"
_DEFAULT_CONNECTION = "index_core"
_TAGGED = {"conn_id": "index_core database: ", "storage_conn_id": "index_core storage: "}
# The keys of a Postgres connection's extras that libpq takes. Airflow's hook keeps settings of its own there too.
_FOR_LIBPQ = re.compile(r"ssl\w+|host|options|connect_timeout|keepalives\w*|target_session_attrs|application_name")


@dataclass(frozen=True)
class Installation:
    prefix: str = ""
    conn_id: str | None = None
    storage_conn_id: str | None = None
    indexes: list[str] | None = None
    rulebooks: str | None = None
    inbox: str | None = None
    published: str | None = None

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def tags(self) -> list[str]:
        return [start + value for name, start in _TAGGED.items() if (value := getattr(self, name))]

    @property
    def database_connection(self) -> str | None:
        """None where the environment names the database, or where `indexctl` started Airflow beside its own."""
        is_settled = os.environ.get(site.URL_VARIABLE) or os.environ.get(site.OWN_AIRFLOW_VARIABLE)
        return self.conn_id or (None if is_settled else _DEFAULT_CONNECTION)

    def activate(self, *, is_from_dag_file: bool = True) -> None:
        """Makes it the installation of this process."""
        global _current
        _current = self
        folders = None
        if self.rulebooks:
            if not (rulebooks := Path(self.rulebooks)).is_dir():
                raise InputError(f"There is no folder {rulebooks}. Give `rulebooks` as a path from the DAG file.")
            folders = {name: rulebooks.with_name(name) for name in site.OWN_FOLDERS} | {"rulebooks": rulebooks}
        places = {name: url for name, url in {"inbox": self.inbox, "published": self.published}.items() if url}
        database, storage = self.database_connection, self.storage_conn_id
        site.settings = site.Settings(
            folders,
            places,
            site.NamedDatabase(f"the Airflow connection `{database}`", partial(_database_url, database))
            if database
            else None,
            partial(_storage_options, storage) if storage else dict,
            is_from_dag_file,
            _connection,
        )

    def require_index(self, code: str) -> None:
        if self.indexes is not None and code.upper() not in self.indexes:
            raise InputError(f"This Airflow does not run {code}. Add it to `indexes` in the DAG file's `build_dags`.")


_current = Installation()


def current() -> Installation:
    return _current


def named(name: str) -> str:
    """The id of one of our DAGs, or the name of an asset or a variable."""
    return current().prefix + name


@cached(TTLCache(1, ttl=10), lock=Lock())
def find_installation() -> None:
    """Activates the installation that the parsed DAGs describe."""
    from airflow.utils.session import create_session

    with create_session(scoped=False) as session:
        found = from_tags(session)
    if found is None:
        raise NotYetError("Airflow has not parsed Index Core's DAGs yet. Add a DAG file that calls `build_dags`.")
    found.activate(is_from_dag_file=False)


def from_tags(session: Any) -> Installation | None:
    """For the API server. None until the DAGs have been parsed."""
    from airflow.models import DagModel

    ours = session.query(DagModel).filter(~DagModel.is_stale, DagModel.tags.any(name=TAG))
    if not (dags := ours.filter(DagModel.tags.any(name="inputs")).order_by(DagModel.dag_id).all()):
        return None
    if len(dags) > 1:
        names = " and ".join(dag.dag_id for dag in dags)
        raise InputError(f"`build_dags` is called more than once in this Airflow, which made {names}. Keep one call.")
    tags = [tag.name for tag in dags[0].tags]
    found: dict[str, Any] = {
        name: tag.removeprefix(start) for name, start in _TAGGED.items() for tag in tags if tag.startswith(start)
    }
    return Installation(dags[0].dag_id.removesuffix("ingest"), **found)


def url_of(connection: Any) -> str:
    """A Postgres URL from an Airflow connection, whose `schema` is the database."""
    login = ":".join(quote(part, safe="") for part in (connection.login, connection.password) if part)
    options = {key: value for key, value in json.loads(connection.extra or "{}").items() if _FOR_LIBPQ.fullmatch(key)}
    host = connection.host or ""
    if host.startswith("/"):  # a folder of Unix sockets
        options["host"] = host
        host = ""
    address = (f"[{host}]" if ":" in host else host) + (f":{connection.port}" if connection.port else "")
    return f"postgresql://{login}{'@' * bool(login)}{address}/{quote(connection.schema or '')}?{urlencode(options)}"


def _connection(conn_id: str, remedy: str = ". Add that connection.") -> Any:
    from airflow.sdk import Connection
    from airflow.sdk.exceptions import AirflowNotFoundException

    try:
        return Connection.get(conn_id)
    except AirflowNotFoundException:
        raise InputError(f"Airflow has no connection `{conn_id}`{remedy}") from None


def _database_url(conn_id: str) -> str:
    remedy = (
        ", so Index Core does not know where its data is. Add that connection, name another in `build_dags`, or set "
        f"{site.URL_VARIABLE} on every component."
    )
    return url_of(_connection(conn_id, remedy))


def _storage_options(conn_id: str) -> dict[str, Any]:
    return storage_options_of(_connection(conn_id))
