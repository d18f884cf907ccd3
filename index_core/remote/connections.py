"""Airflow's connections. Outside Airflow, they are read from the same environment variables as it reads."""

import json
import os
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from index_core.common import site
from index_core.errors import InputError


class Connection(NamedTuple):
    conn_type: str | None = None
    host: str | None = None
    port: int | None = None
    login: str | None = None
    password: str | None = None
    schema: str | None = None
    # A JSON object.
    extra: str | None = None


def connection(name: str) -> Connection:
    if site.settings.connection:
        found = site.settings.connection(name)
        return Connection(*(getattr(found, field) for field in Connection._fields))
    variable = f"AIRFLOW_CONN_{name.upper()}"
    if not (given := os.environ.get(variable, "").strip()):
        raise InputError(f"The connection `{name}` is known only inside Airflow. To use it here, set {variable}.")
    try:
        if not given.startswith("{"):
            return from_url(given)
        fields = {key: value for key, value in json.loads(given).items() if key in Connection._fields}
        if isinstance(fields.get("extra"), dict):
            fields["extra"] = json.dumps(fields["extra"])
        return Connection(**fields)
    except ValueError:
        raise InputError(f"{variable} is neither a URL nor JSON. Percent-encode its password.") from None


def from_url(url: str) -> Connection:
    parts = urlsplit(url)
    login, password = (part and unquote(part) for part in (parts.username, parts.password))
    extra = json.dumps(dict(parse_qsl(parts.query)))
    return Connection(parts.scheme, parts.hostname, parts.port, login, password, unquote(parts.path[1:]), extra)


def storage_options_of(connection: Any) -> dict[str, Any]:
    """For fsspec: the login and password as the key and secret, and the extras as they are."""
    options = json.loads(connection.extra or "{}")
    if region := options.pop("region_name", None):
        options.setdefault("client_kwargs", {})["region_name"] = region
    return options | ({"key": connection.login, "secret": connection.password} if connection.login else {})
