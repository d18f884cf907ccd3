"""HTML in which users' text stays text."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from index_core.data.action_kinds import ACTIONS

STATIC_FOLDER = Path(__file__).with_name("static")


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for a template, with None for blanks."""
    columns = [column.astype(object).to_numpy(na_value=None).tolist() for _, column in frame.items()]
    labels = frame.columns.tolist()
    return [dict(zip(labels, row, strict=True)) for row in zip(*columns, strict=True)]


def _formatted(pattern: str) -> Callable[[object], str]:
    # A tiny loss is shown as zero, not as minus zero.
    return lambda value: "\N{EN DASH}" if pd.isna(value) else pattern.format(value).replace("-", "\N{MINUS SIGN}")


def _with_code(text: str) -> Markup:
    """A message, with what it has between backticks set as code."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>{}</code>").format(part) if at % 2 else part for at, part in parts)


def _country_name(code: str | None) -> str:
    import pycountry

    country = pycountry.countries.get(alpha_2=code) if code else None
    return str(getattr(country, "common_name", country.name)) if country else code or "Not given"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: "" if value is None else value,
    )
    environment.filters |= {
        "percent": _formatted("{:z.2%}"),
        "move": _formatted("{:+z.2%}"),
        "level": _formatted("{:z,.2f}"),
        "precise": _formatted("{:z,.4f}"),
        "signed": _formatted("{:+z,.2f}"),
        "whole": _formatted("{:,.0f}"),
        "moment": lambda value: f"{value:%Y-%m-%d %H:%M} UTC" if value else "",
        "words": lambda value: str(value).replace("_", " "),
        "price": _formatted("{:z,.10g}"),
        "ticked": _with_code,
        "country": _country_name,
    }
    environment.globals["ACTIONS"] = ACTIONS
    environment.globals["shipped_file"] = lambda name: Markup((STATIC_FOLDER / name).read_text(encoding="utf-8"))
    return environment
