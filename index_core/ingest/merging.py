"""How the rows of one load that share a key become one row, and the writer that does it with no database."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.datasets import DTYPES, Dataset

# A new row of these takes what its file lacks from the security's previous row.
CARRIED_FORWARD = ("securities", "shares")
# Of two rows of one load, the one without a volume does not contradict the one with.
BLANK_AGREES = ("volume",)
CONFLICTS_SHOWN = 10
VERSIONS_SHOWN = 4


@dataclass(frozen=True)
class Counts:
    added: int = 0
    corrected: int = 0
    unchanged: int = 0
    retracted: int = 0

    @property
    def changed(self) -> int:
        return self.added + self.corrected + self.retracted


@dataclass(frozen=True)
class Version:
    """What one row says. A row that was copied directly has no `source` or `line`."""

    source: int | None
    line: int | None
    values: dict[str, Any]


@dataclass(frozen=True)
class Conflict:
    """Rows of one load that have the same key and other values."""

    key: dict[str, Any]
    versions: list[Version]


class Writer(Protocol):
    """Takes a dataset's rows by `add`, then `compare`s them, then `store`s or `discard`s them."""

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
    """A bit for each value column that the rows' file has."""
    return sum(1 << bit for bit, name in enumerate(value_columns(dataset)) if name in rows)


def columns_carried(dataset: Dataset, given: int) -> list[str]:
    lacking = [name for bit, name in enumerate(value_columns(dataset)) if not given >> bit & 1]
    return lacking if dataset.name in CARRIED_FORWARD else []


def fullest_first(shapes: list[int]) -> list[int]:
    """The order in which rows are added, so that the others can take from the fullest."""
    return sorted(shapes, key=lambda given: (given.bit_count(), given), reverse=True)


def _are_in_strict_order(rows: pd.DataFrame, key: list[str]) -> bool:
    """Long tables usually are, by one part of their key and then the other, and then no key is there twice."""
    if len(key) != 2:
        return False
    pairs = [(column[:-1], column[1:]) for column in (pa.array(rows[name]) for name in key)]
    rises, stays = ([test(*pair) for pair in pairs] for test in (pc.less, pc.equal))
    orders = (pc.or_(rises[major], pc.and_(stays[major], rises[1 - major])) for major in (0, 1))
    return any(pc.all(order, skip_nulls=False).as_py() for order in orders)


class FrameWriter:
    """Gives `frames` what an empty database would hold after the same rows."""

    def __init__(self, dataset: Dataset, frames: dict[str, pd.DataFrame]) -> None:
        self._dataset, self._frames = dataset, frames
        self._key, self._values = list(dataset.key), value_columns(dataset)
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
        twins = rows[shared]
        groups = twins.groupby(self._key)
        keys = groups.ngroup()
        conflicting = pd.Series(False, range(groups.ngroups))
        merged = groups[self._values].first().reset_index().assign(given=0)
        for bit, name in enumerate(self._values):
            has_column = (twins["given"] & 1 << bit) > 0
            spellings = twins[name].groupby(keys).nunique()
            conflicting |= spellings > 1
            if name not in BLANK_AGREES:
                conflicting |= (spellings > 0) & (has_column & twins[name].isna()).groupby(keys).any()
            merged["given"] += has_column.groupby(keys).any() * (1 << bit)
        self._repeats = len(twins) - len(merged)
        self._merged = pd.concat([rows[~shared], merged], ignore_index=True)
        return [self._conflict(twins[keys == key]) for key in np.flatnonzero(conflicting)[:CONFLICTS_SHOWN]]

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

    def _conflict(self, twins: pd.DataFrame) -> Conflict:
        rows = twins.drop_duplicates(self._values).head(VERSIONS_SHOWN).to_dict("records")
        versions = [Version(row["source"], row["line"], {n: _plain(row[n]) for n in self._values}) for row in rows]
        return Conflict({name: _plain(rows[0][name]) for name in self._key}, versions)


def _plain(value: Any) -> Any:
    return None if pd.isna(value) else value.date() if isinstance(value, pd.Timestamp) else value
