"""Sets aside the rows that `where` and `skip_unknown` leave out, and says whose they are."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_core.data.datasets import Dataset
from index_core.errors import name_some
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.parsing.cells import words
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.options import LoadOptions
from index_core.messages import joined, option

_LISTED = 50
_NAMES_A_SECURITY = re.compile(r"\b(isin|ticker|symbol|tic|ric|id|security|name|company|acquirer|child)\b")


def may_name_a_security(header: str) -> bool:
    return bool(_NAMES_A_SECURITY.search(words(header)))


@dataclass
class SetAside:
    """One table's rows that are set aside. Show it each batch before and after reading, and then call `report`."""

    source: str
    dataset: Dataset
    options: LoadOptions
    directory: SecurityMaster
    by_ticker: bool = False
    _kept: int = 0
    _filtered: int = 0
    # The known securities among the rows that `where` left out.
    _filtered_ids: set[str] = field(default_factory=set)
    # The number of rows under each unknown label.
    _unknown: dict[str, int] = field(default_factory=lambda: defaultdict(int))
    # For an unknown label and a known security that it may mean: whether that is almost sure.
    _lookalikes: dict[tuple[str, str], bool] = field(default_factory=lambda: defaultdict(bool))
    _last_dates: list[pd.Series] = field(default_factory=list)

    @property
    def is_wanted(self) -> bool:
        return bool(self.options.where) or self._skips_unknown

    @property
    def _skips_unknown(self) -> bool:
        # Every row of a basket is a constituent's, and the other weights would grow to fill the gap.
        is_about_securities = "security_id" in self.dataset.required
        return self.options.skip_unknown and is_about_securities and self.dataset.name not in ("securities", "baskets")

    def kept(self, rows: pd.DataFrame, tested: Mapping[str, pd.Series]) -> NDArray[np.bool_]:
        """Marks the rows to load. All cells are text.

        `rows` has `security_id`, `venue`, and any other columns that may name a security. `tested` has the columns
        that `where` names.
        """
        rows = rows.fillna("")
        kept = np.ones(len(rows), bool)
        for name, cells in tested.items():
            wanted = [value.strip().lower() for value in self.options.where[name].split("|")]
            kept &= cells.fillna("").str.lower().isin(wanted).to_numpy()
        self._filtered += int((~kept).sum())
        for label, venue in rows.loc[~kept, ["security_id", "venue"]].drop_duplicates().to_numpy():
            self._filtered_ids |= self._candidates(label, venue)
        if self._skips_unknown:
            which, pairs = pd.MultiIndex.from_frame(rows[["security_id", "venue"]]).factorize()
            unknown = kept & np.array([not self._candidates(*pair) for pair in pairs], bool)[which]
            self._note_unknown(rows[unknown])
            kept &= ~unknown
        self._kept += int(kept.sum())
        return kept

    def note_loaded(self, frame: pd.DataFrame) -> None:
        if self.is_wanted and "security_id" in frame and len(frame):
            self._last_dates.append(frame.groupby("security_id")[self.dataset.date_column].max())

    def report(self, findings: Findings) -> None:
        if not (self._filtered or self._unknown):
            return
        told = []
        if self._filtered:
            where = joined(" ", [option("where", f"{name}={value}") for name, value in self.options.where.items()])
            told.append(where + f" sets aside {self._filtered:,} of its rows." + self._whose(self._filtered_ids))
        if self._unknown:
            lacking = " The index will lack any that they add." if self.dataset.name == "decisions" else ""
            labels = name_some([label or "(blank)" for label in self._unknown], _LISTED)
            told.append(
                option("skip-unknown") + f" sets aside {sum(self._unknown.values()):,} of its rows: {labels}.{lacking}"
            )
        # The rows that are left may all have been passed over, as those with no close are.
        is_empty = "security_id" in self.dataset.key and not (self._last_dates or findings.problems)
        # On many days, no security of ours has a corporate action.
        is_routine = self.dataset.name == "corporate_actions" and not (self._filtered or self._kept)
        if (is_empty or not self._kept) and not is_routine:
            remedy = "Check that it is the right file, and that its securities are described."
            findings.refuse(joined(" ", [f"{self.source}: every row is set aside.", *told, remedy]))
            return
        for message in told:
            findings.warn(self.source, message)
        if self._last_dates:
            last_dates = pd.concat(self._last_dates).groupby(level=0).max()
            self._query_lookalikes(last_dates, findings)
            if self.dataset.name == "prices":
                self._query_missing_closes(last_dates, findings)
        elif is_routine:
            self._query_lookalikes(pd.Series(), findings)

    def _candidates(self, label: str, venue: str) -> set[str]:
        return self.directory.candidates(label, is_ticker=self.by_ticker, exchange=venue) if label else set()

    def _note_unknown(self, rows: pd.DataFrame) -> None:
        directory = self.directory
        for label, count in rows["security_id"].value_counts(sort=False).items():
            self._unknown[str(label)] += count
        for label, venue, *others in rows.drop_duplicates().to_numpy():
            sure = directory.spelt_like(label, venue).union(*(self._candidates(other, venue) for other in others))
            # A ticker with an exchange's prefix or suffix, the same ticker abroad, or a company's name.
            parts = [part for part in re.split(r"\W+", label) if len(part) > 1 or label.startswith(part)]
            faint = set[str]().union(*map(directory.spelt_like, parts + others), *map(directory.called, others))
            for security in sure | faint:
                self._lookalikes[label, security] |= security in sure

    def _whose(self, securities: set[str]) -> str:
        if held := securities & self.directory.constituents:
            return f" Some are rows of constituents: {name_some(sorted(held), len(held))}."
        return f" Some are rows of {name_some(sorted(securities), _LISTED)}." if securities else ""

    def _query_lookalikes(self, last_dates: pd.Series, findings: Findings) -> None:
        held = self.directory.constituents
        doubts = []
        for (label, security), is_sure in sorted(self._lookalikes.items()):
            # A security with its own row has not been missed: the other is a second listing or class.
            has_own_row = security in last_dates.index
            if is_sure and security in held and not has_own_row:
                findings.refuse(
                    f"{self.source}: {label!r} is not a known security, but its row points to {security}, a "
                    "constituent. If they are one, give " + option("code", f"{label}={security}") + " or load its new "
                    f"ticker. If not, describe {label!r} in a securities file."
                )
            elif not (has_own_row and self.dataset.name == "prices"):
                doubts.append((security not in held, f"{label} for {security}"))
        if doubts:
            shown = max(_LISTED, sum(not is_other for is_other, _ in doubts))
            findings.warn(
                self.source,
                f"rows set aside may mean known securities: {name_some((pair for _, pair in sorted(doubts)), shown)}. "
                "If so, load the file again with " + option("code", "TICKER=SECURITY_ID") + ".",
            )

    def _query_missing_closes(self, last_dates: pd.Series, findings: Findings) -> None:
        """A changed ticker leaves no other trace than a constituent without a close, on an exchange that has some."""
        directory = self.directory
        day = last_dates.max()
        priced = set(last_dates.index[last_dates == day])
        open_exchanges = set[str]().union(*(directory.exchanges[each] for each in priced))
        missing = sorted(
            each
            for each in (directory.constituents or directory.ids) - priced
            if directory.exchanges.get(each, set()) & open_exchanges and directory.is_listed(each, day)
        )
        if missing:
            whose, shown = ("constituents", len(missing)) if directory.constituents else ("securities", _LISTED)
            findings.warn(
                self.source,
                f"these {whose} get no close for {day:%F}, and may be among the rows set aside, as after a change of "
                f"ticker: {name_some(missing, shown)}.",
            )
