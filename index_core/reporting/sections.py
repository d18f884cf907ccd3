"""A report that is a list of headed sections, each with a few sentences and a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pandas as pd

from index_core.reporting.rendering import render


@dataclass(frozen=True, eq=False)
class Section:
    heading: str
    paragraphs: Sequence[str] = ()
    table: pd.DataFrame | None = None

    @property
    def cells(self) -> list[list[str]]:
        return [] if self.table is None else [list(map(as_text, row)) for row in self.table.itertuples(index=False)]


def as_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(as_text, value))
    if pd.isna(value):
        return ""
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}" if value.tzinfo else f"{value:%Y-%m-%d}"
    return f"{value:z,.10g}" if isinstance(value, float) else str(value)


def sections_html(kind: str, title: str, sections: Sequence[Section], *, made_up: bool) -> str:
    return render("sections.html", kind=kind, title=title, sections=sections, made_up=made_up)
