"""An index's whole history, in memory."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from index_core.analysis import findings, statistics
from index_core.analysis.comparison import benchmark_levels
from index_core.api.inputs import RulebookSource, load_rulebook
from index_core.api.wording import Day, as_day, for_python, in_pythons_terms, log
from index_core.common.files import write_if_changed
from index_core.common.identity import current_user
from index_core.common.text import counted
from index_core.data.market import Market
from index_core.errors import InputError, name_some
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.memory_ledger import MemoryLedger
from index_core.lifecycle.storage.memory_markets import MemoryMarkets
from index_core.lifecycle.workflows import back_test as history
from index_core.lifecycle.workflows import constituents
from index_core.rules.model.rulebook import Rulebook

if TYPE_CHECKING:
    from index_core.reporting.explanation import Explanation


def back_test(
    rulebook: RulebookSource,
    market: Market,
    *,
    start: Day | None = None,
    end: Day | None = None,
    base_value: float | None = None,
    check: bool = True,
) -> "BackTest":
    """Takes an index through every review and close, with the numbers that `indexctl run` would store.

    It launches at the close of `start` (by default the base date) and runs to `end` (by default the end of the data).
    No finding stops it: it warns once if any would block a stored run. `check=False` skips the gates.
    """
    if not isinstance(market, Market):
        raise InputError(f"`market` is a {type(market).__name__}. Make one with `read_market` or `market_from_frames`.")
    first, last = (None if day is None else as_day(day, name) for name, day in (("start", start), ("end", end)))
    session = IndexSession(
        MemoryLedger(), MemoryMarkets(market), load_rulebook(rulebook), current_user(), run_gate=None, progress=_log
    )
    with in_pythons_terms():
        if last and len(days := market.prices.days) and last > days[-1].item():
            log.warning("Prices end on %s, before `end`. So does the back-test.", days[-1])
            last = None

        def run(each: IndexSession) -> None:
            history.run(each.derived(progress=_log), first, last, base_value)

        if not check:
            run(session.derived(unchecked=True))
            return BackTest(session, market, None)
        from index_core.analysis.survey import collect_findings

        surveyed = collect_findings(session, MemoryLedger(), run)
        if surveyed.stop:
            raise surveyed.stop
    if blocking := [finding for finding in surveyed.findings if finding.blocking]:
        some = name_some((f"{f.check} of {f.security_id or 'the index'} on {f.day}" for f in blocking), 3)
        warnings.warn(
            f"{counted(len(blocking), 'finding')} would stop a stored run of {session.code}, so its levels may be "
            f"wrong: {some}. See `.findings`.",
            stacklevel=2,
        )
    return BackTest(surveyed.session, market, surveyed.findings)


class BackTest:
    """What `back_test` gives."""

    def __init__(self, session: IndexSession, market: Market, found: list[findings.Finding] | None) -> None:
        self._session, self._market, self._found = session, market, found

    @property
    def rulebook(self) -> Rulebook:
        return self._session.rulebook

    @cached_property
    def levels(self) -> pd.DataFrame:
        """By date, a column a series."""
        return statistics.wide_levels(self._session)

    @cached_property
    def weights(self) -> pd.DataFrame:
        """`review, security_id, weight, index_shares`: each review's targets, as fixed on its weighting date."""
        ledger = self._session.ledger
        baskets = {
            review: self._session.frame(ledger.lineage(stage_id)["weight"], "weights")[["weight", "index_shares"]]
            for review, stage_id in ledger.implemented().items()
        }
        return pd.concat(baskets, names=["review"]).reset_index()

    @cached_property
    def findings(self) -> pd.DataFrame:
        """`check, security_id, date, blocking, message`: all that the gates found. Empty under `check=False`."""
        table = findings.as_table(self._found or [])
        return table.assign(message=(table["message"] + " " + table["remedy"]).map(for_python))[findings.COLUMNS]

    @cached_property
    def likely_actions(self) -> pd.DataFrame:
        """Rows of `corporate_actions` that would explain blocking findings. They are guesses, to be confirmed."""
        return findings.likely_actions(self._found or [])

    def holdings(self, date: Day | None = None) -> pd.DataFrame:
        """The basket at the last close on or before `date`, by `security_id`, largest first. By default the last."""
        return constituents.constituents(self._session, None if date is None else as_day(date, "date"))

    def explain(self, security: str, review: str | None = None) -> "Explanation":
        """Why a security (by identifier, ticker, ISIN or name) is in or out at a review. By default the last."""
        from index_core.reporting.explanation import explanation_of

        reviews, securities = list(self._session.ledger.implemented()), self._market.securities
        if review not in (None, *reviews):
            raise InputError(
                f"There is no review {review!r}. They run from {reviews[0]} to {reviews[-1]}; see `.weights`."
            )
        named = securities.loc[securities["name"].str.contains(security, case=False, regex=False), "security_id"]
        matches = SecurityMaster(securities).candidates(security) or set(named)
        if len(matches) != 1:
            fits = (
                f"fits {name_some(sorted(matches))}. Give one identifier"
                if matches
                else "is not in `market.securities`"
            )
            raise InputError(f"{security!r} {fits}.")
        name = securities.loc[securities["security_id"] == min(matches), "name"].iloc[-1]
        return explanation_of(self._session, review or reviews[-1], min(matches), name)

    def statistics(self, benchmark: "Benchmark | None" = None) -> pd.DataFrame:
        """Return, risk, turnover and concentration: a row a statistic, and a column a series.

        `benchmark` is a security of the market, a series of levels or another back-test. It adds excess return and
        tracking error.
        """
        make_up, table = (
            statistics.composition_statistics(self._session, *(day.date() for day in self.levels.index[[0, -1]])),
            {},
        )
        with in_pythons_terms():
            for series, levels in self.levels.items():
                table[series] = statistics.performance(levels)
                if benchmark is not None:
                    other = benchmark_levels(self._session, as_levels(benchmark, series))
                    table[series] |= statistics.against(levels, other)
        return pd.DataFrame({series: figures | make_up for series, figures in table.items()}).rename_axis("statistic")

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes the factsheet, one HTML file that needs no other."""
        from index_core.reporting.factsheet import factsheet_html

        return write_page(path, factsheet_html(self._session))

    def __repr__(self) -> str:
        return f"<BackTest {self._headline}>"

    def _repr_html_(self) -> str:
        from index_core.reporting.comparison import notebook_html

        return notebook_html(self._headline, self.statistics(), self.levels)

    @property
    def _headline(self) -> str:
        days, checked = self.levels.index, "not checked"
        if self._found is not None:
            checked = f"{counted(len(self._found), 'finding')}, {sum(f.blocking for f in self._found)} blocking"
        reviews = counted(len(self._session.ledger.implemented()), "review")
        return f"{self._session.code}, {days[0].date()} to {days[-1].date()}: {reviews}; {checked}"


Benchmark: TypeAlias = str | pd.Series | BackTest


def as_levels(benchmark: Benchmark, series: str | None) -> str | pd.Series:
    if isinstance(benchmark, BackTest):
        levels = benchmark.levels
        return levels[series if series in levels else levels.columns[0]].rename(benchmark.rulebook.code)
    if not isinstance(benchmark, str | pd.Series):
        raise InputError("`benchmark` must be a security's identifier, a series of levels by date, or a back-test.")
    return benchmark


def write_page(path: str | os.PathLike[str], html: str) -> Path:
    if (target := Path(path).expanduser()).is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    write_if_changed(target, html.encode())
    return target


def _log(message: str) -> None:
    log.info("%s", for_python(message))
