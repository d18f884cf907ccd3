"""`clients.yaml`: who receives which files, and where."""

import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from index_core.common.settings_files import read_entries
from index_core.errors import InputError
from index_core.remote.access import Access, LoginSettings
from index_core.remote.mail import USUAL_CONNECTION
from index_core.store.results.file_record import Publication

FILE = "clients.yaml"
_ADDRESS = re.compile(r"[^\s@,;<>\"?]+@[^\s@,;<>\"?]+")
_Kind = Literal["daily", "reviews", "corrections", "notices"]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Client(LoginSettings):
    indexes: Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)]
    to: str = Field(min_length=1)
    files: Annotated[tuple[_Kind, ...], BeforeValidator(_listed), Field(min_length=1)] = (
        "daily",
        "reviews",
        "corrections",
        "notices",
    )
    # The first day whose daily files it gets.
    since: date | None = None
    # The mail server's URL, in place of a connection.
    smtp: str | None = None

    @field_validator("indexes")
    @classmethod
    def _as_codes(cls, codes: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(code.upper() for code in codes)

    @field_validator("to")
    @classmethod
    def _names_a_place(cls, to: str) -> str:
        if not to.startswith("mailto:") and (
            (_ADDRESS.fullmatch(to) and "/" not in to) or re.match(r"(sftp|s3):(?!//)", to)
        ):
            raise ValueError("write a mail address as mailto:name@example.com, and a server as sftp://user@host/folder")
        return to

    def access(self) -> Access:
        if not self.to.startswith("mailto:"):
            return Access.to(self.to, self)
        server = self if self.smtp or self.connection else self.model_copy(update={"connection": USUAL_CONNECTION})
        return Access.to(self.smtp or "", server)

    def recipients(self, access: Access) -> list[str]:
        """Empty unless it gets mail."""
        if not self.to.startswith("mailto:"):
            return []
        addresses = [each.strip() for each in access.filled(self.to.removeprefix("mailto:")).split(",")]
        if not all(map(_ADDRESS.fullmatch, addresses)):
            raise InputError("Write `to` as mailto:name@example.com, with commas between addresses.")
        return addresses

    def takes(self, file: Publication) -> bool:
        kind, _, day = (file.folder or "daily").partition("/")
        return kind in self.files and not (kind == "daily" and day and self.since and day < str(self.since))


def read_clients() -> dict[str, Client | InputError]:
    return read_entries(FILE, Client)
