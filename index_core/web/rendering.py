"""Renders the pages, which build on the documents' templates and style sheet."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment
from markupsafe import Markup

from index_core.data.action_kinds import ACTIONS
from index_core.reporting import rendering as documents
from index_core.reporting.plain_words import plain, plain_finding
from index_core.web.consenting import request_for
from index_core.web.evidence import is_shared
from index_core.web.wording import for_pages, stored_message


def render(template: str, **values: Any) -> str:
    """Fills in a page's template, or a document's."""
    return _environment().get_template(template).render(values)


def static_files() -> dict[str, Path]:
    """The style sheets and scripts that pages may ask for, by file name."""
    folders = (documents.STATIC_FOLDER, Path(__file__).with_name("static"))
    return {path.name: path for folder in folders for path in folder.iterdir()}


def _message_html(message: str) -> Markup:
    """A message in the pages' terms. What it has between backticks is set as code."""
    parts = enumerate(for_pages(message).split("`"))
    return Markup().join(Markup("<code>{}</code>").format(part) if at % 2 else part for at, part in parts)


@cache
def _environment() -> Environment:
    made = documents.environment(Path(__file__).with_name("templates"))
    made.filters |= {
        "message": _message_html,
        "moment": lambda value: f"{value:%Y-%m-%d %H:%M} UTC" if value else "",
        "stored": stored_message,
        "plain": plain,
        "plain_finding": plain_finding,
    }
    made.globals["ACTIONS"] = ACTIONS
    made.globals |= {"request_for": request_for, "is_shared": is_shared}
    return made
