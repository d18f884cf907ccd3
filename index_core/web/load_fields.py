"""The fields of the upload page: one for each option of a load."""

from typing import Any, Literal, NamedTuple

from index_core.data.datasets import DATASETS
from index_core.errors import InputError
from index_core.ingest.parsing.options import LoadOptions, conditions, factors, pairs
from index_core.ingest.readers.profiles import Profile
from index_core.messages import option
from index_core.web.visitors import Form


class Field(NamedTuple):
    # As in the form and, where it has one, in `LoadOptions`.
    name: str
    # As messages name it.
    option: str
    label: str
    example: str = ""
    kind: Literal["text", "date", "lines", "checkbox"] = "text"
    choices: tuple[str, ...] = ()


GROUPS = {
    "How the file is written": (
        Field("dataset", "dataset", "Dataset", choices=tuple(DATASETS)),
        Field("sheet", "sheet", "Sheet"),
        Field("decimal", "decimal", "Decimal mark", choices=("point", "comma")),
        Field("date_format", "date-format", "Date format", "dmy, or %d/%m/%Y"),
        Field("encoding", "encoding", "Encoding", "cp1250"),
        Field("timezone", "timezone", "Market time zone", "Asia/Tokyo"),
        Field("stamped_in", "stamped-in", "Timestamps are in", "UTC"),
        Field("fx_per", "fx-per", "Rates are per", "USD, EUR or unit"),
    ),
    "What holds for every row": (
        Field("security", "security", "Security", "Id, ticker or ISIN"),
        Field("as_of", "as-of", "As of", kind="date"),
        Field("exchange", "exchange", "Exchange", "XLON"),
        Field("currency", "currency", "Currency", "GBp"),
        Field("security_type", "type", "Security type", "common"),
        Field("country", "country", "Country", "GB"),
    ),
    "Columns and values, one to a line": (
        Field("columns", "column", "Columns", "close=Last", "lines"),
        Field("scales", "scale", "Units", "shares=1000", "lines"),
        Field("codes", "code", "Codes", "Tadawul=XSAU", "lines"),
        Field("set", "set", "Fixed values", "free_float=1", "lines"),
        Field("where", "where", "Only rows where", "Series=EQ", "lines"),
    ),
    "What to do with it": (
        Field("undo_splits", "undo-splits", "Undo the adjustment for splits", kind="checkbox"),
        Field("current_tickers", "current-tickers", "All history is under current tickers", kind="checkbox"),
        Field("keep_both_dividends", "keep-both-dividends", "Keep both dividends of one ex-date", kind="checkbox"),
        Field("skip_unknown", "skip-unknown", "Set aside unknown securities", kind="checkbox"),
        Field(
            "accept_suspect_prices",
            "accept-suspect-prices",
            "Accept figures that look adjusted or in the wrong unit",
            kind="checkbox",
        ),
        Field("no_profile", "no-profile", "Ignore the saved profiles", kind="checkbox"),
        Field("save_profile", "save-profile", "Save as a profile for files named", "eod_*.csv, or eod_{date}.csv"),
    ),
}
FIELDS = [field for group in GROUPS.values() for field in group]


def read_options(form: Form, file_name: str) -> tuple[LoadOptions, Profile | None]:
    """The options for this file, and the profile to save once it has loaded."""

    def lines(name: str) -> list[str]:
        return [line.strip() for line in form.text(name).splitlines() if line.strip()]

    given: dict[str, Any] = {
        field.name: bool(form.text(field.name)) if field.kind == "checkbox" else form.text(field.name) or None
        for field in FIELDS
    }
    pattern = given.pop("save_profile")
    ignores_profiles = given.pop("no_profile")
    per = form.text("fx_per").upper()
    given |= {
        "as_of": given["as_of"] and form.day("as_of"),
        "fx_per": "unit" if per == "UNIT" else per or None,
        "columns": pairs(lines("columns"), "column"),
        "scales": factors(lines("scales")),
        "codes": pairs(lines("codes"), "code"),
        "set": pairs(lines("set"), "set"),
        "where": conditions(lines("where")),
    }
    options = LoadOptions(**given, use_profiles=not (ignores_profiles or pattern))
    if not pattern:
        return options, None
    profile = Profile(pattern, options)
    if not profile.matches(file_name):
        raise InputError(option("save-profile", pattern) + f" does not match {file_name}. Write it like eod_*.csv.")
    return profile.options_for(file_name, options), profile
