"""An address and the means to log in there, with every secret noted so that no message repeats it."""

import json
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import quote, quote_plus

from index_core.common.strict_model import StrictModel
from index_core.common.text import printable
from index_core.errors import IndexCoreError, InputError, StoreError
from index_core.remote.connections import Connection, connection, from_url

TIMEOUT_SECONDS = 30.0
# Before each further try.
PAUSES = (1.0, 3.0)
_LONGEST_PAUSE = 120
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_LOGIN = re.compile(r"(?<=://)[^/]*@")
_SECRET_SETTING = re.compile(r"secret|password|token|key$|authorization|passphrase", re.IGNORECASE)
# Hiding a shorter value, such as a port number, would garble messages.
_SHORTEST_HIDDEN = 4

Result = TypeVar("Result")


class RemoteError(IndexCoreError):
    """A server or a folder failed, and may not next time."""


class RateLimitError(Exception):
    """A server asks for a pause. `seconds` is None if it does not say how long."""

    def __init__(self, answer: str, seconds: int | None) -> None:
        super().__init__(answer)
        self.seconds = seconds


class LoginSettings(StrictModel):
    """The keys that `clients.yaml` and `sources.yaml` share. Any value may hold `${NAME}`, from the environment."""

    connection: str | None = None
    password: str | None = None
    key_file: str | None = None
    host_key: str | None = None
    known_hosts: str | None = None
    storage_options: dict[str, str] = {}  # noqa: RUF012  # pydantic copies it


@dataclass
class Access:
    """`url` has its variables filled in. `login` is what it says, completed by the settings and their connection."""

    url: str
    login: Connection
    extras: dict[str, Any]
    secrets: dict[str, str] = field(default_factory=dict)

    @classmethod
    def to(cls, address: str, settings: LoginSettings) -> "Access":
        access = cls("", Connection(), {})
        in_login = _LOGIN.sub(lambda login: access.filled(login[0], lambda value: quote(value, safe="")), address, 1)
        access.url = access.filled(in_login)
        try:
            written = from_url(access.url) if "://" in access.url else Connection()
        except ValueError:
            raise InputError("Its address is not a URL. Check its port, and percent-encode its password.") from None
        named = connection(settings.connection) if settings.connection else Connection()
        written = written._replace(password=access.filled(settings.password or "") or written.password)
        access.login = named._replace(**{name: value for name, value in written._asdict().items() if value})
        own = settings.model_dump(include={"key_file", "host_key", "known_hosts"}) | settings.storage_options
        access.extras = json.loads(named.extra or "{}") | {key: access.filled(v) for key, v in own.items() if v}
        for key, value in (json.loads(written.extra or "{}") | access.extras | access.login._asdict()).items():
            if isinstance(value, str) and _SECRET_SETTING.search(key):
                access.secrets.setdefault(value, "***")
        return access

    @property
    def scheme(self) -> str:
        """Empty for a folder on this machine."""
        return found[1].lower() if (found := re.match(r"([\w+]+)://", self.url)) else ""

    def __str__(self) -> str:
        return self.hidden(re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", self.url).partition("?")[0])

    def __repr__(self) -> str:
        return f"Access({self})"

    def filled(self, text: str, encoded: Callable[[str], str] = str) -> str:
        def value_of(variable: re.Match[str]) -> str:
            if not (value := os.environ.get(variable[1])):
                raise InputError(f"The environment variable {variable[1]} is not set here. Set it, and try again.")
            self.secrets[value] = variable[0]
            return encoded(value)

        return _VARIABLE.sub(value_of, text)

    def hidden(self, text: str) -> str:
        for secret in sorted(self.secrets, key=len, reverse=True):
            if len(secret) >= _SHORTEST_HIDDEN:
                for form in (secret, quote(secret, safe=""), quote_plus(secret)):
                    text = text.replace(form, self.secrets[secret])
        return text

    def patiently(self, work: Callable[[], Result]) -> Result:
        """Tries again after a failure that may pass. Whatever it raises is an `IndexCoreError` with no secret in it."""
        for pause in (*PAUSES, None):
            try:
                return work()
            except StoreError:
                raise
            except InputError as refusal:
                message = self.hidden(refusal.message)
                raise InputError(refusal.message if message == refusal.message else message) from None
            except Exception as error:  # each library fails in its own way
                if pause is None:
                    why = printable(self.hidden(str(error) or type(error).__name__)).rstrip(". ")[:500]
                    raise RemoteError(f"{why}.") from None
                asked = error.seconds if isinstance(error, RateLimitError) else None
                time.sleep(min(asked or pause, _LONGEST_PAUSE))
        raise AssertionError
