"""Who is looking at the pages, what they may do, and how their forms are authenticated."""

import hmac
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from datetime import date
from math import isfinite
from typing import Annotated

from fastapi import Depends, Request
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from index_core.errors import InputError

_LARGEST_REQUEST = 200 * 2**20


class Scheduler:
    """Tells whatever runs the indexes that blocked work can resume. This one runs nothing, and so answers False."""

    def resume_closes(self, code: str) -> bool:
        return False

    def resume_review(self, code: str, review: str, task: str | None, *, may_start: bool) -> bool:
        """Runs the review's tasks again from `task`, or from an earlier one that failed."""
        return False

    def start(self, work: str, **form: object) -> bool:
        """Starts long work in the background, in the visitor's name. `work` names a DAG, such as `launch_index`."""
        return False

    def state_of(self, work: str, **form: object) -> str | None:
        """The state of the latest such work: queued, running, success or failed. None if there is none."""
        return None


@dataclass(frozen=True)
class Visitor:
    may_see: Callable[[str], bool]
    # The path of the list of indexes, ending in a slash.
    root: str
    # From an index's code and `review` or `daily` to that DAG's page.
    dag_url: Callable[[str, str], str]
    # The login, for the audit log.
    name: str = ""
    may_act: Callable[[str], bool] = lambda code: False
    may_load: bool = False
    # The server's secret key. Without one, no form is accepted.
    secret: str = field(default="", repr=False)
    scheduler: Scheduler = field(default_factory=Scheduler)

    @property
    def form_token(self) -> str:
        """The token in every form. Another site can make a browser post here, but cannot read it."""
        return self.signature("form")

    def signature(self, text: str) -> str:
        message = f"index_core pages\0{self.name}\0{text}".encode(errors="replace")
        return hmac.new(self.secret.encode(), message, "sha256").hexdigest()

    def has_signed(self, text: str, signature: str) -> bool:
        return bool(self.secret) and hmac.compare_digest(
            self.signature(text).encode(), signature.encode(errors="replace")
        )


@dataclass(frozen=True)
class Form:
    data: FormData

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")

    def texts(self, name: str) -> list[str]:
        return [value.replace("\0", "").strip() for value in self.data.getlist(name) if isinstance(value, str)]

    def number(self, name: str) -> float | None:
        try:
            if not (text := self.text(name)) or isfinite(float(text)):
                return float(text) if text else None
        except ValueError:
            pass
        raise InputError(f"{text!r} is not a number. Write {name.replace('_', ' ')} in digits, with a decimal point.")

    def day(self, name: str) -> date:
        return day_from(self.text(name))


def day_from(text: str) -> date:
    try:
        if 1900 <= (day := date.fromisoformat(text)).year <= 2200:
            return day
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a date. Write it as YYYY-MM-DD.")


def _visitor(request: Request) -> Visitor:
    visitor: Visitor = request.state.visitor
    return visitor


Who = Annotated[Visitor, Depends(_visitor)]


async def _posted(request: Request, visitor: Who) -> AsyncIterator[Form]:
    """The posted form. It is read only once the login is known, so that a stranger cannot have a file stored."""
    if request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
        raise HTTPException(403, "That request came from another site, and nothing was done.")
    length = request.headers.get("content-length", "")
    if not length.isdecimal() or int(length) > _LARGEST_REQUEST:
        raise HTTPException(413, "A page takes up to 200 MB. Put a larger file in the inbox.")
    async with request.form() as data:
        if not visitor.has_signed("form", Form(data).text("token")):
            raise HTTPException(403, "That form is not from your own page, and nothing was done. Load the page again.")
        yield Form(data)


Posted = Annotated[Form, Depends(_posted)]
