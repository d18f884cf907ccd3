"""Puts pandas frames through the same checks as the rows of a file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from index_core.data.action_kinds import CASH_ACTIONS
from index_core.data.datasets import ALWAYS, BLANK_KEYS, DATASETS, DTYPES, Dataset
from index_core.errors import InputError, name_some
from index_core.ingest.cleaning import attributes
from index_core.ingest.cleaning.checks import check_keys, check_values
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.cleaning.ratios import settle_reverse_splits
from index_core.ingest.feeds.set_aside import SetAside
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.cells import is_placeholder
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.numbers import NumberColumn
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.parsing.rows import Rows
from index_core.messages import option

_BATCH_ROWS = 500_000


@dataclass(frozen=True)
class FrameFeed:
    """One dataset's rows from one frame, in batches for the loader."""

    source: str
    dataset: Dataset
    frame: pd.DataFrame
    options: LoadOptions = field(default_factory=LoadOptions)

    @property
    def length(self) -> int:
        return len(self.frame)

    def batches(self, directory: SecurityMaster, findings: Findings) -> Iterator[Rows]:
        if len(self.frame):
            self._check_columns()
        set_aside = SetAside(self.source, self.dataset, self.options, directory)
        for start in range(0, len(self.frame), _BATCH_ROWS):
            part = self.frame.iloc[start : start + _BATCH_ROWS].reset_index(drop=True)
            lines = np.arange(len(part)) + start + 1
            if set_aside.is_wanted:
                labels = part.reindex(columns=["security_id", "venue", "other_security_id"]).astype("str")
                tested = {name: as_text(part[name]) for name in self.options.where if name in part}
                kept = set_aside.kept(labels, tested)
                part = part.loc[kept, part.columns.isin(self.dataset.columns)].reset_index(drop=True)
                lines = lines[kept]
            rows = Rows(self.source, "row", part, lines, findings)
            rows.frame = pd.DataFrame({name: self._typed(rows, str(name), directory) for name in part}, copy=False)
            if "attribute" in part:
                values = _as_cells(rows.frame["value"])
                attributes.standardise(rows, values, NumberColumn(chosen="."), directory.attributes)
            if "action" in part:
                settle_reverse_splits(rows, part["action"].astype("str"))
            if "other_security_id" in part:
                rows.frame["other_security_id"] = rows.frame["other_security_id"].replace("", None)
            finish(rows, self.dataset, directory, backdated=self.options.current_tickers)
            if self.options.keep_both_dividends:
                number_tranches(rows)
            set_aside.note_loaded(rows.frame)
            yield rows
        set_aside.report(findings)

    def _check_columns(self) -> None:
        given = set(self.frame.columns)
        if lacking := [name for name in self.dataset.required if name not in given]:
            raise InputError(f"{self.source} lacks the columns {name_some(lacking)}.")
        if extra := given - {*self.dataset.columns, *self.options.where}:
            raise InputError(
                f"{self.source} has columns that the dataset does not: {name_some(sorted(map(str, extra)))}."
            )
        if len(given) < len(self.frame.columns):
            raise InputError(f"{self.source} has two columns of one name. Keep one.")

    def _typed(self, rows: Rows, name: str, directory: SecurityMaster) -> pd.Series:
        values = rows.frame[name]
        kind = self.dataset.columns[name]
        if kind == "date":
            return self._days(rows, name, directory.zones)
        if kind == "flag" and pd.api.types.infer_dtype(values) == "string":
            return attributes.read_flags(rows, name, values)
        try:
            typed = as_text(values) if kind == "text" else values.astype(pd.api.types.pandas_dtype(DTYPES[kind]))
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.source} has a column of the wrong type, `{name}`: {error}") from None
        return read_codes(rows, name, typed, self.options.codes) if name in codes.CODED else typed

    def _days(self, rows: Rows, name: str, zones: list[str]) -> pd.Series:
        """Reads a date column. A timestamp gives its date in its own zone; text and numbers are read as in a file."""
        values = rows.frame[name]
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            values = values.dt.tz_localize(None) if str(values.dt.tz) != "UTC" else values
        if isinstance(values.dtype, np.dtype) and values.dtype.kind == "M":
            return pd.Series(values.to_numpy().astype("datetime64[D]").astype(DTYPES["date"]))
        which, distinct = pd.factorize(values)
        reader = DateReader(self.options, lambda: [_as_cells(self.frame[name].drop_duplicates())], zones)
        days, unreadable, why = reader.read(
            pa.concat_arrays([_as_cells(pd.Series(distinct)), pa.nulls(1, pa.string())])
        )
        rows.refuse(unreadable[which], name, lambda row: why(which[row]))
        return pd.Series(days[which])


def frame_feeds(frames: Mapping[str, pd.DataFrame], source: str, options: LoadOptions) -> list[FrameFeed]:
    if unknown := sorted(set(frames) - set(DATASETS)):
        raise InputError(f"There is no dataset {name_some(unknown)}. Use {', '.join(DATASETS)}.")
    if others := [name for name, frame in frames.items() if not isinstance(frame, pd.DataFrame)]:
        raise InputError(f"{name_some(others)} must be a pandas DataFrame.")
    long = {name: _long(DATASETS[name], frame) for name, frame in frames.items()}
    for column in options.where:
        if not any(column in frame for frame in long.values()):
            raise InputError(f"{source} has no column {column!r} for " + option("where") + ". Check its spelling.")
    for column, value in options.set.items():
        if not (lacking := [name for name in long if column in DATASETS[name].columns and column not in long[name]]):
            raise InputError(f"{source} has its own `{column}`, or needs none. Leave it out of " + option("set") + ".")
        long |= {name: long[name].assign(**{column: value}) for name in lacking}
    return [FrameFeed(f"{source} ({name})", DATASETS[name], frame, options) for name, frame in long.items()]


def _long(dataset: Dataset, frame: pd.DataFrame) -> pd.DataFrame:
    """Returns the frame in long form: its keys as columns and, for prices, one row per close."""
    if in_index := [name for name in frame.index.names if name in dataset.columns and name not in frame]:
        frame = frame.reset_index(in_index)
    if dataset.name != "prices" or frame.empty or {"security_id", "close"} & set(frame.columns):
        return frame
    wide = frame.set_index("date") if "date" in frame else frame
    if wide.columns.nlevels > 1 or pd.api.types.is_numeric_dtype(wide.index):
        raise InputError("Give prices as `date, security_id, close`, or with a date index and one column per security.")
    try:
        closes = wide.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Prices with one column per security must hold only numbers: {error}") from None
    day, security = np.nonzero(~np.isnan(closes))
    ids = pd.Categorical(wide.columns.astype("str")).take(security)
    return pd.DataFrame({"date": wide.index[day], "security_id": ids, "close": closes[day, security]}, copy=False)


def as_text(values: pd.Series) -> pd.Series:
    """As `astype("str")`, but quicker for categories and integers, as it converts each distinct value once."""
    if not (isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "iu"):
        return values.astype("str")
    which, distinct = pd.factorize(values)
    return pd.Series(distinct.astype("str").array.take(which, allow_fill=True), values.index, copy=False)


def _as_cells(values: pd.Series) -> pa.Array:
    return pa.array(values.astype("str").to_numpy(object), pa.string(), from_pandas=True)


def read_codes(rows: Rows, name: str, text: pd.Series, own: Mapping[str, str]) -> pd.Series:
    """Translates a field's values into standard codes. `own` holds the user's or the vendor's extra names."""
    read, what = codes.CODED[name]
    spellings = {each: read(own.get(each, each)) for each in text.dropna().unique()}
    if all(each == code for each, code in spellings.items()):
        return text
    wrong = text.isin([each for each, code in spellings.items() if code is None and not is_placeholder(each)])
    why = f"is not {what}, or give " + option("code", "NAME=CODE") + "."
    rows.refuse(wrong & ~text.where(wrong).duplicated(), name, why)
    rows.leave_out(wrong)
    return text.map(spellings).astype("str")


def finish(
    rows: Rows,
    dataset: Dataset,
    directory: SecurityMaster,
    *,
    by_ticker: bool = False,
    keys_only: bool = False,
    backdated: bool = False,
) -> None:
    """Resolves securities, checks the rows, and fills the optional parts of their keys."""
    rows.drop_refused()
    check_keys(rows, dataset)
    if "index" in rows.frame:
        rows.frame["index"] = rows.frame["index"].str.normalize("NFKC").str.upper()
    if dataset.name == "securities":
        rows.frame["as_of"] = rows.column("as_of").astype("datetime64[s]").fillna(pd.Timestamp(ALWAYS))
    elif "security_id" in rows.frame:
        directory.resolve(rows, "security_id", dataset.date_column, is_ticker=by_ticker, backdated=backdated)
    if "other_security_id" in rows.frame:
        directory.resolve(rows, "other_security_id", dataset.date_column, backdated=True)
    if not keys_only:
        check_values(rows, dataset)
    for name in BLANK_KEYS:
        if name in dataset.key:
            rows.frame[name] = rows.column(name).astype("str").fillna("")


def number_tranches(rows: Rows) -> None:
    """Numbers different dividends that share a key. The largest keeps a blank tranche; the rest count from 2."""
    frame = rows.frame
    if "tranche" in frame and "amount" in frame:
        same_key = frame.groupby(list(DATASETS["corporate_actions"].key))["amount"]
        place = same_key.rank(method="dense", ascending=False).fillna(1).astype(int)
        further = frame["action"].isin(CASH_ACTIONS) & (frame["tranche"] == "") & (place > 1)
        rows.frame = frame.assign(tranche=frame["tranche"].mask(further, place.astype("str")))
