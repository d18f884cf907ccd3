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
    """Compares back-tests over the days that all of them share: return, risk, turnover and constituents.

    Args:
        back_tests: The back-tests, each under the name to show it by. They must have one currency.
        benchmark: The identifier of a security in the first back-test's market, a series of levels by date, or a
            back-test. By default, the others are measured against the first.
        series: The series to compare, such as "price", "gross" or "net". By default, the first that all of them have.

    Returns:
        The statistics, rebased levels, overlap and differing constituents.

    Raises:
        IndexCoreError: If the back-tests differ in currency, lack the series or share fewer than two days, or the
            benchmark cannot be used.

    Example:
        >>> capped = load_rulebook("top100.yaml", weighting={"cap": 0.05})
        >>> compare({"plain": back_test("top100.yaml", market), "capped": back_test(capped, market)}).table
    """
    if not isinstance(back_tests, Mapping) or not all(isinstance(each, BackTest) for each in back_tests.values()):
        raise InputError("Give `compare` a mapping of names to back-tests, such as {'capped': back_test(...)}.")
    with in_pythons_terms():
        return Comparison(back_tests, benchmark, series)


class Comparison:
    """The result of `compare`.

    Example:
        >>> found = compare({"plain": plain_run, "capped": capped_run})
        >>> found.overlap.at["plain", "capped"]
    """

    table: pd.DataFrame
    """The rows of `BackTest.statistics`, with a column for each back-test and for the benchmark."""
    levels: pd.DataFrame
    """The levels by date, rebased to 100, with a column for each back-test and for the benchmark."""
    overlap: pd.DataFrame
    """The weight that each pair has in common at the last shared close, with a row and a column for each back-test."""
    members: pd.DataFrame
    """The constituents that not all of them hold at the last shared close, indexed by `security_id`.

    Each back-test has a column of weights, which is blank where it does not hold the security.
    """

    def __init__(self, back_tests: Mapping[str, BackTest], benchmark: Benchmark | None, series: str | None) -> None:
        self._sessions = {str(name): each._session for name, each in back_tests.items()}
        against = None if benchmark is None else as_levels(benchmark, series)
        self._compared = side_by_side(self._sessions, against, series)
        self.table = self._compared.table
        self.levels = self._compared.levels
        self.overlap = self._compared.overlap
        self.members = self._compared.members

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes the comparison as one self-contained HTML file, with charts.

        Args:
            path: The file to write. An existing one is replaced.

        Returns:
            The file's path.

        Raises:
            IndexCoreError: If `path` is a folder.

        Example:
            >>> found.report("comparison.html")
        """
        from index_core.reporting.comparison import comparison_html

        return write_page(path, comparison_html(self._compared, self._sessions))

    def __repr__(self) -> str:
        return f"{self._headline}\n{self.table.round(4)}"

    def _repr_html_(self) -> str:
        from index_core.reporting.comparison import notebook_html

        return notebook_html(self._headline, self.table, self.levels)

    @property
    def _headline(self) -> str:
        days = self.levels.index
        found = self._compared
        return f"The {found.series} series, {days[0].date()} to {days[-1].date()}, against {found.against}"
