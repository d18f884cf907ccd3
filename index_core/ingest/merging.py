"""Merges the rows of a load that have the same key. `FrameWriter` does so in memory, with no database."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.datasets import DTYPES, Dataset

# In these datasets, a column that a file lacks is filled from the security's previous row.
CARRIED_FORWARD = ("securities", "shares")
# In these columns, a blank does not conflict with a value in another row of the same load.
BLANK_AGREES = ("volume",)
CONFLICTS_SHOWN = 10
VERSIONS_SHOWN = 4


@dataclass(frozen=True)
class Counts:
    """How many rows of one dataset a load added, corrected, left unchanged and retracted."""

    added: int = 0
    corrected: int = 0
    unchanged: int = 0
    retracted: int = 0

    @property
    def changed(self) -> int:
        return self.added + self.corrected + self.retracted


@dataclass(frozen=True)
class Version:
    """The values of one conflicting row. A row that was bulk-copied has no `source` or `line`."""

    source: int | None
    line: int | None
    values: dict[str, Any]


@dataclass(frozen=True)
class Conflict:
    """Rows of one load that have the same key but different values."""

    key: dict[str, Any]
    versions: list[Version]


class Writer(Protocol):
    """Writes one dataset. Call `add` for each batch, then `compare`, then either `store` or `discard`."""

    def add(self, rows: pd.DataFrame, source: int, lines: Any) -> None: ...

    def wait(self) -> None:
        """Returns once every row added has arrived."""

    def compare(self) -> list[Conflict]: ...

    def repeats(self) -> int: ...

    def store(self) -> Counts: ...

    def discard(self) -> None: ...


def value_columns(dataset: Dataset) -> list[str]:
    return [name for name in dataset.columns if name not in dataset.key]


def columns_given(dataset: Dataset, rows: pd.DataFrame) -> int:
    """Returns a bit mask of the value columns that the rows' file has."""
    return sum(1 << bit for bit, name in enumerate(value_columns(dataset)) if name in rows)


def columns_carried(dataset: Dataset, given: int) -> list[str]:
    """Returns the columns that the file lacks, and that are filled from the security's previous row."""
    lacking = [name for bit, name in enumerate(value_columns(dataset)) if not given >> bit & 1]
    return lacking if dataset.name in CARRIED_FORWARD else []


def fullest_first(shapes: list[int]) -> list[int]:
    """Orders column masks with the most complete first, so that later rows can fill their gaps from earlier ones."""
    return sorted(shapes, key=lambda given: (given.bit_count(), given), reverse=True)


def _are_in_strict_order(rows: pd.DataFrame, key: list[str]) -> bool:
    """Whether the rows are strictly sorted by a two-part key, which is a quick proof that no key repeats."""
    if len(key) != 2:
        return False
    pairs = [(column[:-1], column[1:]) for column in (pa.array(rows[name]) for name in key)]
    rises, stays = ([test(*pair) for pair in pairs] for test in (pc.less, pc.equal))
    orders = (pc.or_(rises[major], pc.and_(stays[major], rises[1 - major])) for major in (0, 1))
    return any(pc.all(order, skip_nulls=False).as_py() for order in orders)


class FrameWriter:
    """Writes a dataset into `frames`, with the same result as loading the rows into an empty database."""

    def __init__(self, dataset: Dataset, frames: dict[str, pd.DataFrame]) -> None:
        self._dataset = dataset
        self._frames = frames
        self._key = list(dataset.key)
        self._values = value_columns(dataset)
        self._parts: list[pd.DataFrame] = []
        self._merged = dataset.conform().assign(given=0)
        self._repeats = 0

    def add(self, rows: pd.DataFrame, source: int, lines: Any) -> None:
        given = columns_given(self._dataset, rows)
        self._parts.append(self._dataset.conform(rows).assign(given=given, source=source, line=lines))

    def wait(self) -> None:
        """Rows arrive as they are added."""

    def compare(self) -> list[Conflict]:
        if not self._parts:
            return []
        self._merged = rows = pd.concat(self._parts, ignore_index=True)
        self._parts.clear()
        if (
            _are_in_strict_order(rows, self._key)
            or not (shared := rows.duplicated(self._key, keep=False).to_numpy()).any()
        ):
            return []
        duplicates = rows[shared]
        groups = duplicates.groupby(self._key)
        keys = groups.ngroup()
        conflicting = pd.Series(False, range(groups.ngroups))
        merged = groups[self._values].first().reset_index().assign(given=0)
        for bit, name in enumerate(self._values):
            has_column = (duplicates["given"] & 1 << bit) > 0
            spellings = duplicates[name].groupby(keys).nunique()
            conflicting |= spellings > 1
            if name not in BLANK_AGREES:
                conflicting |= (spellings > 0) & (has_column & duplicates[name].isna()).groupby(keys).any()
            merged["given"] += has_column.groupby(keys).any() * (1 << bit)
        self._repeats = len(duplicates) - len(merged)
        self._merged = pd.concat([rows[~shared], merged], ignore_index=True)
        return [self._conflict(duplicates[keys == key]) for key in np.flatnonzero(conflicting)[:CONFLICTS_SHOWN]]

    def repeats(self) -> int:
        return self._repeats

    def store(self) -> Counts:
        has_gaps = self._dataset.name in CARRIED_FORWARD and self._merged["given"].nunique() > 1
        rows = self._carry_forward(self._merged) if has_gaps else self._merged
        clean = self._dataset.conform(rows).reset_index(drop=True)
        for name in set(self._dataset.optional).intersection(self._key) - {"as_of"}:
            clean[name] = clean[name].mask(clean[name] == "")
        self._frames[self._dataset.name] = clean
        return Counts(added=len(clean))

    def discard(self) -> None:
        self._parts.clear()

    def _carry_forward(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.astype({"as_of": DTYPES["date"], "security_id": "str"}).sort_values("as_of")
        done = rows.iloc[:0]
        for given in fullest_first(rows["given"].unique().tolist()):
            part = rows[rows["given"] == given]
            if len(done) and (carried := columns_carried(self._dataset, given)):
                earlier = done[[*self._key, *carried]].sort_values("as_of")
                part = pd.merge_asof(
                    part.drop(columns=carried), earlier, on="as_of", by="security_id", allow_exact_matches=False
                )
            done = pd.concat([done, part], ignore_index=True)
        return done

    def _conflict(self, duplicates: pd.DataFrame) -> Conflict:
        rows = duplicates.drop_duplicates(self._values).head(VERSIONS_SHOWN).to_dict("records")
        versions = [Version(row["source"], row["line"], {n: _plain(row[n]) for n in self._values}) for row in rows]
        return Conflict({name: _plain(rows[0][name]) for name in self._key}, versions)


def _plain(value: Any) -> Any:
    return None if pd.isna(value) else value.date() if isinstance(value, pd.Timestamp) else value
