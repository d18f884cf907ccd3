"""Back-tests: an index's whole history, calculated in memory."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from index_core.analysis import findings, statistics
from index_core.analysis.comparison import benchmark_levels
from index_core.api.inputs import RulebookSource, load_rulebook
from index_core.api.wording import Day, as_day, for_python, in_pythons_terms, log, log_progress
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
from index_core.messages import Message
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
    """Calculates an index's history in memory: every review, corporate action and daily level.

    The numbers are those that `indexctl run` would store. It needs no database, and no finding of a quality check
    stops it.

    Args:
        rulebook: An index's code, a rulebook file's path, a mapping or a `Rulebook`.
        market: The market data, from `read_market`, `market_from_frames` or `Connection.market`.
        start: The day at whose close the index starts. By default, the rulebook's base date.
        end: The last day to calculate. By default, the last day with prices.
        base_value: The level on `start`. By default, the rulebook's.
        check: Whether to run the quality checks. Skipping them is faster, and leaves `findings` empty.

    Returns:
        The levels, weights, holdings and findings.

    Raises:
        IndexCoreError: If the rulebook or an argument is invalid, a rule needs data that the market lacks, or no
            portfolio can satisfy the rules.

    Warns:
        UserWarning: Once, if any finding would stop a stored run. The levels may then be wrong.

    Example:
        >>> run = back_test("top100.yaml", read_market("my_data/"), start="2020-12-18")
        >>> run.levels.tail()
    """
    if not isinstance(market, Market):
        raise InputError(f"`market` is a {type(market).__name__}. Make one with `read_market` or `market_from_frames`.")
    first, last = (None if day is None else as_day(day, name) for name, day in (("start", start), ("end", end)))
    session = IndexSession(
        MemoryLedger(),
        MemoryMarkets(market),
        load_rulebook(rulebook),
        current_user(),
        run_gate=None,
        progress=log_progress,
    )
    with in_pythons_terms():
        if last and len(days := market.prices.days) and last > days[-1].item():
            log.warning("Prices end on %s, before `end`. So does the back-test.", days[-1])
            last = None

        def run(each: IndexSession) -> None:
            history.run(each.derived(progress=log_progress), first, last, base_value)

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
    """The result of `back_test`: an index's levels, reviews, holdings and findings.

    Example:
        >>> run = back_test("top100.yaml", market)
        >>> run.levels["price"].plot()
    """

    def __init__(self, session: IndexSession, market: Market, found: list[findings.Finding] | None) -> None:
        self._session = session
        self._market = market
        self._found = found

    @property
    def rulebook(self) -> Rulebook:
        """The rulebook that was back-tested."""
        return self._session.rulebook

    @cached_property
    def levels(self) -> pd.DataFrame:
        """The index's closing levels.

        Returns:
            A frame indexed by `date`, with a column for each series of the rulebook, such as `price` (price return),
            `gross` and `net` (total return).

        Example:
            >>> run.levels["gross"].pct_change()
        """
        return statistics.wide_levels(self._session)

    @cached_property
    def weights(self) -> pd.DataFrame:
        """The target weights of every review, as fixed on its weighting date.

        Returns:
            A row for each review and constituent, with `review` (as YYYY-MM), `security_id`, `weight` (a fraction
            of 1) and `index_shares`.

        Example:
            >>> run.weights.pivot(index="review", columns="security_id", values="weight")
        """
        ledger = self._session.ledger
        targets = {
            review: self._session.frame(ledger.lineage(stage_id)["weight"], "weights")[["weight", "index_shares"]]
            for review, stage_id in ledger.implemented().items()
        }
        return pd.concat(targets, names=["review"]).reset_index()

    @cached_property
    def findings(self) -> pd.DataFrame:
        """Everything that the quality checks found. Empty under `check=False`.

        Returns:
            A row for each finding, with `check`, `security_id` (blank if it is about the whole index), `date`,
            `blocking` (whether it would stop a stored run) and `message` (the cause and the remedy).

        Example:
            >>> run.findings.query("blocking")
        """
        from index_core.reporting.plain_words import plain_finding

        found = self._found or []
        messages = [for_python(Message(plain_finding(each.message), " ", each.remedy)) for each in found]
        return findings.as_table(found).assign(message=pd.Series(messages, dtype="str"))[findings.COLUMNS]

    @cached_property
    def likely_actions(self) -> pd.DataFrame:
        """Corporate actions that seem to be missing, and would explain blocking findings.

        They are guesses from the prices. Confirm each before you add it to your data.

        Returns:
            Rows of the `corporate_actions` dataset, with `ex_date`, `security_id`, `action`, `new_shares` and
            `old_shares`.

        Example:
            >>> run.likely_actions.to_csv("to_confirm.csv", index=False)
        """
        return findings.likely_actions(self._found or [])

    def holdings(self, date: Day | None = None) -> pd.DataFrame:
        """The index's holdings at one close.

        Args:
            date: A date, or text such as "2024-03-15". If the index is not calculated on that day, the close before
                it is used. By default, the last close.

        Returns:
            A frame indexed by `security_id`, largest first, with `weight` (a fraction of 1), `index_shares`, `price`
            (in the security's currency) and `fx` (which converts that price to the index's currency).

        Raises:
            IndexCoreError: If `date` is not a date, or is outside the back-test.

        Example:
            >>> run.holdings("2024-03-15").head(10)
        """
        return constituents.constituents(self._session, None if date is None else as_day(date, "date"))

    def explain(self, security: str, review: str | None = None) -> "Explanation":
        """Explains why a security is in or out of the index at a review, and how its weight was reached.

        Args:
            security: Its identifier, ticker or ISIN, or part of its name.
            review: The review's month, as YYYY-MM. By default, the last review.

        Returns:
            An explanation that prints as text. Its `as_table()` has the columns `stage`, `rule`, `description`,
            `value`, `threshold` and `passed`.

        Raises:
            IndexCoreError: If there is no such review, or `security` matches no security or several.

        Example:
            >>> print(run.explain("ACME", "2024-03"))
        """
        from index_core.reporting.explanation import explanation_of

        reviews = list(self._session.ledger.implemented())
        securities = self._market.securities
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
        """Return, risk, turnover and concentration over the whole back-test.

        Args:
            benchmark: The identifier of a security in the market, a series of levels by date, or another back-test.

        Returns:
            A frame with a column for each series, indexed by `statistic`: `total_return` (cumulative),
            `annualised_return`, `volatility`, `max_drawdown`, `annual_turnover` (one-way, at reviews) and, at the last
            close, `names` (the number of constituents), `top_10_weight` and `effective_names`. A benchmark adds
            `excess_return` and `tracking_error`, both annualised. Returns and weights are fractions of 1.

        Raises:
            IndexCoreError: If the benchmark is unknown or not a series of levels, or shares fewer than two days with
                the index.

        Example:
            >>> run.statistics(benchmark="SPY").loc["tracking_error"]
        """
        first, last = (day.date() for day in self.levels.index[[0, -1]])
        composition = statistics.composition_statistics(self._session, first, last)
        table = {}
        with in_pythons_terms():
            for series, levels in self.levels.items():
                table[series] = statistics.performance(levels)
                if benchmark is not None:
                    other = benchmark_levels(self._session, as_levels(benchmark, str(series)))
                    table[series] |= statistics.against(levels, other)
        columns = {series: figures | composition for series, figures in table.items()}
        return pd.DataFrame(columns).rename_axis("statistic")

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes the index's factsheet as one self-contained HTML file.

        Args:
            path: The file to write. An existing one is replaced.

        Returns:
            The file's path.

        Raises:
            IndexCoreError: If `path` is a folder.

        Example:
            >>> run.report("factsheet.html")
        """
        from index_core.reporting.factsheet import factsheet_html

        return write_page(path, factsheet_html(self._session))

    def __repr__(self) -> str:
        return f"<BackTest {self._headline}>"

    def _repr_html_(self) -> str:
        from index_core.reporting.comparison import notebook_html

        return notebook_html(self._headline, self.statistics(), self.levels)

    @property
    def _headline(self) -> str:
        days = self.levels.index
        checked = "not checked"
        if self._found is not None:
            checked = f"{counted(len(self._found), 'finding')}, {sum(f.blocking for f in self._found)} blocking"
        reviews = counted(len(self._session.ledger.implemented()), "review")
        return f"{self._session.code}, {days[0].date()} to {days[-1].date()}: {reviews}; {checked}"


Benchmark: TypeAlias = str | pd.Series | BackTest


def as_levels(benchmark: Benchmark, series: str | None) -> str | pd.Series:
    """A benchmark as a security's identifier or as levels. A back-test gives that `series`, or else its first."""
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
