"""Renders the HTML documents. Everything that users wrote is escaped."""

import logging
import math
import traceback
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path, PurePath
from typing import Any

import pandas as pd
from jinja2 import BaseLoader, ChoiceLoader, Environment, FileSystemLoader, PrefixLoader, StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment
from markupsafe import Markup
from pydantic import BaseModel

from index_core.common import site
from index_core.errors import InputError
from index_core.reporting.provider import provider

STATIC_FOLDER = Path(__file__).with_name("static")
_TEMPLATES = Path(__file__).with_name("templates")


def render(template: str, **values: Any) -> str:
    """Fills in a template. One that is given `book` or `books` is for clients, and so is the provider's own."""
    if not values.keys() & {"book", "books"}:
        return environment().get_template(template).render(values)
    values = {"provider": provider()} | values
    folder = site.own_file("templates")
    if not (own := tuple((path.name, path.read_bytes()) for path in sorted(folder.glob("*.html")))):
        return environment().get_template(template).render(values)
    sandbox = _sandbox(folder, own)
    try:
        return sandbox.get_template(template).render(values)
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).parent == folder]
        where = f"{frames[-1].filename}, line {frames[-1].lineno}," if frames else f"A template in {folder}"
        problem = f"{type(error).__name__}: {getattr(error, 'message', error)}".rstrip(".")
        if isinstance(error, RecursionError):
            problem = f'it extends or includes itself. To build on the usual one, write "shipped/{template}"'
        raise InputError(
            f"{where} cannot be used for {template}: {problem}. Correct it, or remove it to get the usual document."
        ) from None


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


def _amount(value: float) -> str:
    """Two decimals or, under 1, four significant digits, so that a small price or holding never reads as zero."""
    if pd.isna(value) or not 0 < abs(value) < 1:
        return _formatted(NUMBER_FORMATS["level"])(value)
    places = 3 - math.floor(math.log10(abs(value)))
    whole, _, decimals = _formatted(f"{{:.{places}f}}")(value).partition(".")
    return f"{whole}.{decimals.rstrip('0'):0<2}"


def series_label(series: str) -> str:
    """The trade's name for a series. A derived series keeps the name that its rulebook gives it."""
    usual = {"price": "Price return", "gross": "Gross total return", "net": "Net total return"}
    return usual.get(series) or series.replace("_", " ").capitalize()


def country_name(code: str | None) -> str:
    import pycountry

    country = pycountry.countries.get(alpha_2=code) if code else None
    return str(getattr(country, "common_name", country.name)) if country else code or "Not given"


@cache
def environment(*more_folders: Path) -> Environment:
    """The documents' templates and filters. Templates in `more_folders` may extend and include them."""
    return _made(Environment, FileSystemLoader([*more_folders, _TEMPLATES]))


class _Sandbox(ImmutableSandboxedEnvironment):
    def is_safe_attribute(self, obj: Any, attr: str, value: Any) -> bool:
        """Jinja allows every public method, but those of paths, tables and models can read and write files."""
        is_table = isinstance(obj, pd.DataFrame | pd.Series | pd.Index) or type(obj).__module__ == "numpy"
        if isinstance(obj, PurePath) or (is_table and attr not in ("columns", "iterrows", "items", "empty")):
            return False
        return not (isinstance(obj, BaseModel) and hasattr(BaseModel, attr)) and super().is_safe_attribute(
            obj, attr, value
        )


@lru_cache(maxsize=4)
def _sandbox(folder: Path, files: tuple[tuple[str, bytes], ...]) -> Environment:
    """A team's templates before the shipped ones. `files` is part of the cache's key, so an edit needs no restart."""
    for name, content in files:
        try:
            content.decode()
        except UnicodeDecodeError:
            raise InputError(f"{folder / name} is not UTF-8 text. Save it as UTF-8.") from None
        if not (_TEMPLATES / name).exists() and not any(name.encode() in other for _, other in files):
            logging.getLogger(__name__).warning("%s is not used: no document has that name.", folder / name)
    shipped = FileSystemLoader(_TEMPLATES)
    own = FileSystemLoader(folder, encoding="utf-8-sig")
    return _made(_Sandbox, ChoiceLoader([own, shipped, PrefixLoader({"shipped": shipped})]))


def _made(kind: type[Environment], loader: BaseLoader) -> Environment:
    made = kind(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: "" if value is None else value,
    )
    made.filters |= {name: _formatted(pattern) for name, pattern in NUMBER_FORMATS.items()}
    made.filters |= {
        "level": _amount,
        "words": lambda value: str(value).replace("_", " "),
        "country": country_name,
        "series": series_label,
    }
    made.globals["shipped_file"] = lambda name: Markup((STATIC_FOLDER / Path(name).name).read_text(encoding="utf-8"))
    return made
