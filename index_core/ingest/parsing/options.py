"""The options with which a user describes files that do not describe themselves."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date

from index_core.data.datasets import DATASETS
from index_core.errors import InputError
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.headers import field_names
from index_core.messages import option

_FORMS = {
    "column": "FIELD=HEADER, such as close=Last",
    "scale": "FIELD=FACTOR, such as shares=1000",
    "code": "NAME=CODE, such as 'Tadawul=XSAU'",
    "set": "FIELD=VALUE, such as index=MYINDEX",
    "where": "COLUMN=VALUE, such as Series=EQ",
}


@dataclass(frozen=True)
class LoadOptions:
    """The options of a load. Each field is the command-line option of the same name.

    `columns` maps a field to the file's header for it. `scales` maps a field or attribute to the factor by which its
    numbers are multiplied. `codes` maps a name in the file, such as an exchange's, to the standard code.
    `where` maps a header to the value that a row must have there, or to several with `|` between them. `set` maps a
    field to its value in every row.
    """

    dataset: str | None = None
    security: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    as_of: date | None = None
    exchange: str | None = None
    currency: str | None = None
    security_type: str | None = None
    fx_per: str | None = None
    undo_splits: bool = False
    accept_suspect_prices: bool = False
    country: str | None = None
    scales: Mapping[str, float] = field(default_factory=dict)
    codes: Mapping[str, str] = field(default_factory=dict)
    stamped_in: str | None = None
    current_tickers: bool = False
    keep_both_dividends: bool = False
    use_profiles: bool = True
    skip_unknown: bool = False
    where: Mapping[str, str] = field(default_factory=dict)
    set: Mapping[str, str] = field(default_factory=dict)

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.decimal or "")

    def check(self) -> None:
        if self.dataset not in (None, *DATASETS):
            raise InputError(f"There is no dataset {self.dataset!r}. Choose from: {', '.join(DATASETS)}.")
        fields = [name for dataset in DATASETS if self.dataset in (None, dataset) for name in field_names(dataset)]
        for flag, given in (("column", self.columns), ("set", self.set)):
            if unknown := sorted(given.keys() - fields):
                choices = ", ".join(dict.fromkeys(fields))
                raise InputError("In " + option(flag) + f", {unknown[0]!r} is not a field. Choose from: {choices}.")
        if blank := [name for name, value in self.set.items() if not value.strip()]:
            raise InputError(option("set") + f" gives {blank[0]!r} no value. Give one, or leave it out.")
        if self.decimal not in (None, "point", "comma"):
            raise InputError(option("decimal", self.decimal) + " is not understood. Write point or comma.")
        if self.fx_per not in (None, "unit") and not codes.is_currency(str(self.fx_per)):
            raise InputError(
                option("fx-per", self.fx_per) + " is not understood. Write unit, or a currency such as USD."
            )
        for name, factor in self.scales.items():
            if not (isinstance(factor, int | float) and 0 < factor < math.inf):
                raise InputError(
                    option("scale", f"{name}={factor}") + " is not understood. Write a factor above zero, such as 1000."
                )


def pairs(given: Iterable[str], name: str) -> dict[str, str]:
    """Reads the values of the option `name`, each typed as NAME=VALUE."""
    found = {}
    for pair in given:
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(option(name, pair) + f" is not understood. Write {_FORMS[name]}.")
        found[key.strip()] = value
    return found


def conditions(given: Iterable[str]) -> dict[str, str]:
    """Reads `where`. Values that are given for one column are alternatives."""
    found: dict[str, str] = {}
    for pair in given:
        ((name, value),) = pairs([pair], "where").items()
        found[name] = f"{found[name]}|{value}" if name in found else value
    return found


def factors(given: Iterable[str]) -> dict[str, float]:
    """Reads `scales`."""
    found = {}
    for name, text in pairs(given, "scale").items():
        try:
            found[name] = float(text)
        except ValueError:
            raise InputError(option("scale") + f" cannot multiply by {text!r}. Write {_FORMS['scale']}.") from None
    return found
