"""A batch of a dataset's rows, with the file and line of each for messages."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from index_core.ingest.parsing.cells import as_written
from index_core.ingest.parsing.findings import Findings, quote

_SHOWN_OF_A_KIND = 5


@dataclass(frozen=True)
class Cells:
    """The cells of one field, as written in the file. In a wide table each cell has its own header."""

    text: pa.Array
    header: str | pa.Array

    def take(self, positions: NDArray[np.int64]) -> "Cells":
        header = self.header if isinstance(self.header, str) else self.header.take(positions)
        return Cells(self.text.take(positions), header)

    def describe(self, position: int) -> str:
        header = self.header if isinstance(self.header, str) else self.header[position].as_py()
        written = self.text[position].as_py()
        return f"column {quote(header)}" + ("" if written is None else f", value {quote(as_written(written))}")


@dataclass
class Rows:
    """A batch of rows being read.

    `frame` holds the fields read so far. Its index gives each row's position in `lines` and `cells`, even after rows
    are dropped.
    """

    source: str
    unit: str
    frame: pd.DataFrame
    lines: NDArray[np.int64]
    findings: Findings
    cells: dict[str, Cells] = field(default_factory=dict)
    _refused: list[NDArray[np.int64]] = field(default_factory=list)
    # The figures come from a source that adjusts them for later splits.
    is_adjusted: bool = False
    # Nothing in the source says that the figures are closes.
    is_presumed: bool = False

    def column(self, name: str) -> pd.Series:
        """Returns a field's values, or blanks if the file lacks it."""
        return self.frame[name] if name in self.frame else pd.Series(np.nan, index=self.frame.index)

    def refuse(self, wrong: ArrayLike, name: str, why: str | Callable[[int], str]) -> None:
        """Records a problem with field `name` of the rows marked. `why` may depend on the row's index."""
        marked = self._marked(wrong)
        if len(marked):
            self._refused.append(marked)
            messages = [
                f"{self.source}, {self.unit} {self.lines[row]}, {self._describe(name, row)}: "
                + (why if isinstance(why, str) else why(row))
                for row in marked[:_SHOWN_OF_A_KIND]
            ]
            self.findings.refuse(*messages, count=len(marked))

    def warn(self, doubtful: ArrayLike, message: str) -> None:
        marked = self._marked(doubtful)
        if len(marked):
            self.findings.warn(self.source, message, len(marked), f"{self.unit} {self.lines[marked[0]]}")

    def pass_over(self, unwanted: ArrayLike, warning: str | None = None) -> None:
        """Drops the marked rows from the load, with a warning if one is given."""
        if warning:
            self.warn(unwanted, warning)
        if np.any(unwanted):
            self.frame = self.frame[~np.asarray(unwanted, bool)]

    def leave_out(self, wrong: ArrayLike) -> None:
        """Marks rows as refused without a message, because the same problem has been reported for another row."""
        self._refused.append(self._marked(wrong))

    def drop_refused(self) -> None:
        """Drops the refused rows, so that later checks do not report the same mistake again."""
        if self._refused:
            self.pass_over(self.frame.index.isin(np.concatenate(self._refused)))
            self._refused.clear()

    def _marked(self, mask: ArrayLike) -> NDArray[np.int64]:
        return self.frame.index[np.flatnonzero(np.asarray(mask, bool))].to_numpy()

    def _describe(self, name: str, row: int) -> str:
        if name in self.cells:
            return self.cells[name].describe(row)
        value = self.column(name)[row]
        return f"column {quote(name)}" + ("" if pd.isna(value) else f", value {quote(value)}")
