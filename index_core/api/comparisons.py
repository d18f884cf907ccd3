"""Back-tests side by side."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from index_core.analysis.comparison import side_by_side
from index_core.api.back_tests import BackTest, Benchmark, as_levels, write_page
from index_core.api.wording import in_pythons_terms
from index_core.errors import InputError


def compare(
    back_tests: Mapping[str, BackTest], benchmark: Benchmark | None = None, *, series: str | None = None
) -> "Comparison":
    """Returns, risk, turnover, overlap and differences of members, over the days that all of them share.

    `benchmark` is a security of the first one's market, a series of levels or a back-test. With none, the others are
    measured against the first. `series` is by default the first that all of them have.
    """
    if not isinstance(back_tests, Mapping) or not all(isinstance(each, BackTest) for each in back_tests.values()):
        raise InputError("Give `compare` a mapping of names to back-tests, such as {'capped': back_test(...)}.")
    with in_pythons_terms():
        return Comparison(back_tests, benchmark, series)


class Comparison:
    """What `compare` gives."""

    table: pd.DataFrame
    """A row a statistic, and a column for each back-test and the benchmark."""
    levels: pd.DataFrame
    """By date. Each starts at 100."""
    overlap: pd.DataFrame
    """The weight that each pair has in common at the last close."""
    members: pd.DataFrame
    """The last weights of the names that not all of them hold."""

    def __init__(self, back_tests: Mapping[str, BackTest], benchmark: Benchmark | None, series: str | None) -> None:
        self._sessions = {str(name): each._session for name, each in back_tests.items()}
        against = None if benchmark is None else as_levels(benchmark, series)
        self._compared = found = side_by_side(self._sessions, against, series)
        self.table, self.levels, self.overlap, self.members = found.table, found.levels, found.overlap, found.members

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes it all as one HTML page with charts."""
        from index_core.reporting.comparison import comparison_html

        return write_page(path, comparison_html(self._compared, self._sessions))

    def __repr__(self) -> str:
        return f"{self._headline}\n{self.table.round(4)}"

    def _repr_html_(self) -> str:
        from index_core.reporting.comparison import notebook_html

        return notebook_html(self._headline, self.table, self.levels)

    @property
    def _headline(self) -> str:
        days, found = self.levels.index, self._compared
        return f"The {found.series} series, {days[0].date()} to {days[-1].date()}, against {found.against}"
