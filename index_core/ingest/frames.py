"""Takes frames that a program made through the same checks as a file's rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from index_core.data.datasets import ALWAYS, DTYPES, Dataset
from index_core.errors import InputError, name_some
from index_core.ingest import attributes
from index_core.ingest.checks import check_keys, check_values
from index_core.ingest.directory import Directory
from index_core.ingest.findings import Findings
from index_core.ingest.numbers import NumberColumn
from index_core.ingest.rows import Rows

_BATCH_ROWS = 500_000


@dataclass(frozen=True)
class FrameFeed:
    source: str
    dataset: Dataset
    frame: pd.DataFrame

    def batches(self, directory: Directory, findings: Findings) -> Iterator[Rows]:
        if len(self.frame):
            self._check_columns()
        for start in range(0, len(self.frame), _BATCH_ROWS):
            part = self._typed(self.frame.iloc[start : start + _BATCH_ROWS].reset_index(drop=True))
            rows = Rows(self.source, "row", part, np.arange(len(part)) + start + 1, findings)
            if "attribute" in part:
                values = pa.array(part["value"].to_numpy(object), pa.string(), from_pandas=True)
                attributes.standardise(rows, values, NumberColumn(chosen="."))
            if "other_security_id" in part:
                rows.frame["other_security_id"] = part["other_security_id"].replace("", None)
            finish(rows, self.dataset, directory)
            yield rows

    def _check_columns(self) -> None:
        given = set(self.frame.columns)
        if lacking := [name for name in self.dataset.required if name not in given]:
            raise InputError(f"{self.source} lacks the columns {name_some(lacking)}.")
        if extra := given - set(self.dataset.columns):
            raise InputError(f"{self.source} has columns that the dataset does not: {name_some(sorted(extra))}.")

    def _typed(self, part: pd.DataFrame) -> pd.DataFrame:
        try:
            return part.astype({name: DTYPES[self.dataset.columns[name]] for name in part})
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.source} has a column of the wrong type: {error}") from None


def finish(
    rows: Rows, dataset: Dataset, directory: Directory, *, by_ticker: bool = False, keys_only: bool = False
) -> None:
    """Resolves securities, checks the rows, and fills the optional parts of their keys."""
    rows.drop_refused()
    check_keys(rows, dataset)
    if "index" in rows.frame:
        rows.frame["index"] = rows.frame["index"].str.upper()
    if dataset.name == "securities":
        rows.frame["as_of"] = rows.column("as_of").astype(DTYPES["date"]).fillna(pd.Timestamp(ALWAYS))
    elif "security_id" in rows.frame:
        directory.resolve(rows, "security_id", dataset.date_column, is_ticker=by_ticker)
    if "other_security_id" in rows.frame:
        directory.resolve(rows, "other_security_id", dataset.date_column)
    if not keys_only:
        check_values(rows, dataset)
    if "other_security_id" in dataset.key:
        rows.frame["other_security_id"] = rows.column("other_security_id").astype("str").fillna("")
