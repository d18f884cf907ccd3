"""Renders the HTML documents. Everything that users wrote is escaped."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

STATIC_FOLDER = Path(__file__).with_name("static")


def render(template: str, **values: Any) -> str:
    """Fills in one of this package's templates."""
    return environment().get_template(template).render(values)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A frame's rows for a template, with None for blanks."""
    columns = [
        column.astype(object).to_numpy(na_value=None).tolist()  # type: ignore[call-overload]  # pandas accepts None
        for _, column in frame.items()
    ]
    labels = frame.columns.tolist()
    return [dict(zip(labels, row, strict=True)) for row in zip(*columns, strict=True)]


def _formatted(pattern: str) -> Callable[[float | None], str]:
    return lambda value: "\N{EN DASH}" if pd.isna(value) else pattern.format(value).replace("-", "\N{MINUS SIGN}")


# The `z` shows a tiny loss as zero, not as minus zero.
NUMBER_FORMATS = {
    "percent": "{:z.2%}",
    "move": "{:+z.2%}",
    "level": "{:z,.2f}",
    "precise": "{:z,.4f}",
    "signed": "{:+z,.2f}",
    "whole": "{:,.0f}",
    "price": "{:z,.10g}",
}


def series_label(series: str) -> str:
    """The trade's name for a series. A derived series keeps the name that its rulebook gives it."""
    usual = {"price": "Price return", "gross": "Gross total return", "net": "Net total return"}
    return usual.get(series) or series.replace("_", " ").capitalize()


def _country_name(code: str | None) -> str:
    import pycountry

    country = pycountry.countries.get(alpha_2=code) if code else None
    return str(getattr(country, "common_name", country.name)) if country else code or "Not given"


@cache
def environment(*more_folders: Path) -> Environment:
    """The documents' templates and filters. Templates in `more_folders` may extend and include them."""
    made = Environment(
        loader=FileSystemLoader([*more_folders, Path(__file__).with_name("templates")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: "" if value is None else value,
    )
    made.filters |= {name: _formatted(pattern) for name, pattern in NUMBER_FORMATS.items()}
    made.filters |= {
        "words": lambda value: str(value).replace("_", " "),
        "country": _country_name,
        "series": series_label,
    }
    made.globals["shipped_file"] = lambda name: Markup((STATIC_FOLDER / name).read_text(encoding="utf-8"))
    return made
