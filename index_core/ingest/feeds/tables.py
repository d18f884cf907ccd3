"""Reads one dataset's rows from one table, in batches for the loader."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.common import clock
from index_core.data.action_kinds import SPLITS
from index_core.data.datasets import DATASETS, Dataset
from index_core.errors import InputError, name_some
from index_core.ingest.cleaning.checks import check_values
from index_core.ingest.cleaning.currency_pairs import to_dollars
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.cleaning.listings import ListIds, keep_new_only
from index_core.ingest.detection import vendors
from index_core.ingest.detection.body import body_batches
from index_core.ingest.detection.plans import Plan
from index_core.ingest.feeds import units
from index_core.ingest.feeds.fields import FieldReader
from index_core.ingest.feeds.frames import finish, number_tranches
from index_core.ingest.feeds.set_aside import SetAside, may_name_a_security
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.cells import as_mask, as_series, as_written, squashed, without_placeholders
from index_core.ingest.parsing.findings import Findings, quote
from index_core.ingest.parsing.headers import TICKER_HEADERS
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.parsing.rows import Cells, Rows
from index_core.ingest.readers.sheets import Batch
from index_core.messages import option

_NOT_A_NAME = (
    r"(?<![^_ -])(yahoo|yfinance|stooq|nasdaq_com|nasdaq|refinitiv|lseg|tiingo|quandl|historical|history|prices?|"
    r"daily|adjusted|data|quotes|dividends?|splits?|shares|\(\d+\))(?![^_ -])"
)
_NOT_AVAILABLE = r"#?n[./]?a\.?( n/a)?"
# It takes this many dates to tell whether a table is daily.
_ENOUGH_DAYS = 3


@dataclass
class LoadSplits:
    """The splits that are stored or come in other tables of the load, read once for all the files that need them."""

    feeds: list["TableFeed"] = field(default_factory=list)
    _found: pd.DataFrame | None = None

    def read(self, directory: SecurityMaster) -> pd.DataFrame:
        if self._found is None:
            parts = [directory.actions, *(_read_quietly(feed.plan, feed.options, directory) for feed in self.feeds)]
            known = pd.concat(parts).drop_duplicates(["ex_date", "security_id", "action"], keep="last")
            self._found = _ratios(known[known["ex_date"] <= pd.Timestamp(clock.today())])
        return self._found


@dataclass
class TableFeed:
    plan: Plan
    options: LoadOptions
    keys_only: bool = False
    # The same table's splits, if it has any.
    splits: Plan | None = None
    # What was read, for a dry run.
    count: int = 0
    sample: pd.DataFrame | None = None
    other_splits: LoadSplits = field(default_factory=LoadSplits)

    @property
    def source(self) -> str:
        return self.plan.sheet.source

    @property
    def dataset(self) -> Dataset:
        return DATASETS[self.plan.dataset]

    @property
    def length(self) -> int:
        return self.plan.sheet.length

    def batches(self, directory: SecurityMaster, findings: Findings) -> Iterator[Rows]:
        plan = self.plan
        options = self.options
        self._choose_securities(directory)
        for warning in plan.warnings:
            findings.warn(self.source, warning)
        reader = FieldReader(plan, options, directory.zones, directory.attributes, self.keys_only)
        list_ids = ListIds(directory)
        splits = self._splits(directory)
        days = set[np.datetime64]()
        # A download of one security, or with a column for each, uses the tickers of the day on which it was made.
        backdated = options.current_tickers or not ("security_id" in plan.columns or plan.label == "decision")
        set_aside = SetAside(self.source, self.dataset, options, directory, self._by_ticker)
        for batch in body_batches(plan, findings):
            batch = self._wanted(batch, findings)
            cells, lines = reader.cells(batch)
            self._respell_securities(cells, directory)
            if set_aside.is_wanted:
                kept = np.flatnonzero(self._kept(batch, cells, lines, set_aside))
                cells, lines = {name: each.take(kept) for name, each in cells.items()}, lines[kept]
            rows = reader.typed(cells, lines, findings)
            rows.is_presumed = plan.is_presumed
            rows.drop_refused()
            if plan.dataset == "securities":
                self._shape_list(rows, directory, list_ids)
            elif not self.keys_only:
                self._shape(rows)
            rows.drop_refused()
            finish(rows, self.dataset, directory, by_ticker=self._by_ticker, keys_only=True, backdated=backdated)
            if plan.label == "decision":
                _refuse_changes_that_cancel(rows)
            if options.keep_both_dividends:
                number_tranches(rows)
            if not self.keys_only:
                units.settle_units(rows, plan, options, directory)
                self._make_raw(rows, splits)
            wanted = self.dataset.key if self.keys_only else self.dataset.columns
            rows.frame = rows.frame[[name for name in wanted if name in rows.frame]]
            if not self.keys_only:
                check_values(rows, self.dataset)
            if plan.dataset == "prices" and not self.keys_only:
                days.update(pd.unique(rows.frame["date"].to_numpy()))
            self.count += len(rows.frame)
            if self.sample is None and len(rows.frame):
                self.sample = rows.frame.head(3)
            set_aside.note_loaded(rows.frame)
            yield rows
        if not plan.is_sparse:  # the table's main dataset reports the same rows
            set_aside.report(findings)
        self._check_daily_frequency(pd.DatetimeIndex(sorted(days)), findings)
        if not self.count and not plan.is_sparse and not findings.problems:
            findings.warn(self.source, "has no rows to load." if plan.first_rows else "has a header but no rows.")

    @property
    def _id_header(self) -> str:
        column = self.plan.columns.get("security_id")
        return squashed(column.header) if column else ""

    @property
    def _by_ticker(self) -> bool:
        return self.plan.label == "decision" or self._id_header in map(squashed, TICKER_HEADERS.split("|"))

    def _choose_securities(self, directory: SecurityMaster) -> None:
        plan = self.plan
        if "security_id" in self.dataset.required and not plan.has("security_id"):
            plan.constants["security_id"] = self._only_security(directory)
        for column in [plan.columns["security_id"], *plan.other_ids] if plan.other_ids else ():
            labels = {as_written(cells[column.at]) for cells in plan.first_rows if column.at < len(cells)}
            if any(map(directory.candidates, labels)):
                plan.columns = plan.columns | {"security_id": column}
                return

    def _only_security(self, directory: SecurityMaster) -> str:
        """Identifies a single-security table from its title or file name, ignoring words such as "prices"."""
        names = [re.sub(r"_([a-z]{2})_d$", r".\1", name) for name in self.plan.sheet.names]
        bare = [re.sub(_NOT_A_NAME, "", name, flags=re.IGNORECASE).strip("_- ") for name in names]
        titles = [title for title in self.plan.titles[:8] if re.fullmatch(r"[A-Z0-9]+[. ]\w+( Equity)?", title)]
        for label in (*titles, *names, *bare):
            if directory.candidates(label):
                return label
        raise InputError(
            f"{self.source} has no column of securities, and {quote(names[0])} is not a known one. Say whose it is "
            "with " + option("security") + ", and describe that security in `securities` first."
        )

    def _wanted(self, batch: Batch, findings: Findings) -> Batch:
        """Drops the lines that are not to be loaded, before anything in them can refuse the load."""
        plan = self.plan
        unwanted = {}
        if kind := plan.columns.get("asset_class"):
            is_share = as_mask(pc.is_in(pc.utf8_lower(batch.column(kind.at)), pa.array(vendors.SHARE_ASSET_CLASSES)))
            unlisted = as_mask(pc.is_in(batch.column(plan.columns["security_id"].at), pa.array(["-", "--"])))
            unwanted["not a listed share"] = ~is_share | unlisted
        if needed := plan.columns.get(plan.vendor.may_lack or ""):
            cells = batch.column(needed.at)
            cells = cells if plan.vendor.may_lack == "security_id" else without_placeholders(cells)
            unwanted[f"no {quote(needed.header)}"] = as_mask(cells.is_null())
        for why, marked in unwanted.items():
            if marked.any() and not plan.is_sparse:
                first = f"{plan.sheet.unit} {batch.lines[marked][0]}"
                findings.warn(self.source, f"{why}, so passed over.", int(marked.sum()), first)
        return batch.where(~np.any(list(unwanted.values()), axis=0)) if unwanted else batch

    def _respell_securities(self, cells: dict[str, Cells], directory: SecurityMaster) -> None:
        ids = {label: code for label, code in self.options.codes.items() if code in directory.ids}
        for name in cells.keys() & {"security_id", "other_security_id"} if ids else ():
            labels = as_series(cells[name].text).replace(ids).to_numpy(object)
            cells[name] = replace(cells[name], text=pa.array(labels, pa.string(), from_pandas=True))

    def _kept(self, batch: Batch, cells: dict[str, Cells], lines: np.ndarray, set_aside: SetAside) -> np.ndarray:
        """Marks the rows that are not set aside. It sees only text, so that a fault in the others refuses nothing."""
        plan = self.plan
        in_batch = batch.lines.searchsorted(lines)

        def column(at: int) -> pd.Series:
            return as_series(batch.column(at).take(in_batch))

        blank = Cells(pa.nulls(len(lines), pa.string()), "")
        labels, venues = (as_series(cells.get(name, blank).text) for name in ("security_id", "venue"))
        rows = pd.DataFrame({"security_id": labels, "venue": codes.venues(venues, self.options.codes)})
        if "security_id" in plan.columns:
            for at, header in enumerate(plan.header):
                if may_name_a_security(header) and at != plan.columns["security_id"].at:
                    rows[str(at)] = column(at)
        return set_aside.kept(rows, {name: column(at) for name, at in plan.tested.items()})

    def _shape_list(self, rows: Rows, directory: SecurityMaster, list_ids: ListIds) -> None:
        if self.plan.vendor.adds_only and not self.keys_only:
            keep_new_only(rows, directory)
            rows.drop_refused()
        if not self.plan.has("security_type") and not self.keys_only:
            if len(rows.frame):
                rows.findings.warn(self.source, "security types are inferred from the names. Check them.")
            self._type_by_name(rows, "a warrant, right, unit or note, so passed over.")
        if self._by_ticker or self._id_header == "isin":
            list_ids.assign(rows)

    def _type_by_name(self, rows: Rows, warning: str | None) -> None:
        kinds = rows.frame["name"].fillna("").map(vendors.type_from_name).astype("str")
        if "asset_class" in rows.frame:
            kinds = kinds.where(kinds.isin(["adr", "preferred"]), "common")
        rows.frame["security_type"] = kinds
        rows.pass_over(kinds == "", warning)

    def _shape(self, rows: Rows) -> None:
        """Converts the table's fields into the dataset's, such as a market capitalisation into a share count."""
        plan = self.plan
        name = self.plan.dataset
        if "name" in rows.frame and plan.is_sparse:
            self._type_by_name(rows, None)
        frame = rows.frame
        if name == "prices":
            self._shape_prices(rows)
        elif name == "shares" and "market_cap" in frame:
            rows.frame = frame.assign(shares=(frame["market_cap"] / frame["close"]).round())
            rows.pass_over(~(rows.frame["shares"] > 0), "no capitalisation, so no share count.")
        elif name == "shares" and plan.is_sparse:  # a count beside each day's close: only its changes are kept
            by_day = frame[frame["shares"] > 0].sort_values("as_of", kind="stable")
            rows.frame = by_day[by_day.groupby("security_id")["shares"].diff() != 0].sort_index()
        elif name in ("shares", "interest_rates") and plan.spread:
            rows.pass_over(frame["shares" if name == "shares" else "rate"].isna())
        elif plan.label == "decision":
            listed = f"Listed in {plan.sheet.names[0]}"
            rows.frame = frame.assign(reason=rows.column("reason").astype("str").fillna(listed))
        elif name == "fx":
            rate = next(field for field in ("usd_per_unit", "units_per_usd", "rate") if field in frame)
            rows.pass_over(frame[rate].isna(), None if plan.spread else "no rate, so passed over.")
            if len(rows.frame):
                to_dollars(rows, self.options.fx_per)
        elif name == "corporate_actions" and plan.is_sparse:
            if "amount" in frame:
                unknown = as_series(rows.cells["amount"].text).str.fullmatch(_NOT_AVAILABLE, case=False, na=False)
                rows.warn(unknown[frame.index], "a dividend is given as not available, so none is loaded. Check it.")
            no_split = rows.column("new_shares") == rows.column("old_shares")
            rows.pass_over(no_split | (frame["amount" if "amount" in frame else "new_shares"].fillna(0) == 0))

    def _shape_prices(self, rows: Rows) -> None:
        frame = rows.frame
        if self.plan.vendor.negates_quotes:
            rows.warn(frame["close"] < 0, "a negative price is the middle of bid and ask, and is taken as the close.")
            volume = {"volume": frame["volume"].mask(frame["volume"] < 0)} if "volume" in frame else {}
            rows.frame = frame = frame.assign(close=frame["close"].abs().mask(frame["close"] == 0), **volume)
        if frame["close"].hasnans:
            blank = frame["close"].isna() & ~(rows.column("volume") > 0)
            rows.pass_over(blank, None if self.plan.spread else "no close, so passed over.")
        if "factor" in rows.frame:
            units.undo_factor(rows, self.options)

    def _splits(self, directory: SecurityMaster) -> pd.DataFrame | None:
        """Returns the splits that affect this table: its own or, if the user asks to undo splits, all known ones."""
        plan = self.plan
        is_dividends = self.plan.constants.get("action") == "cash_dividend"
        if self.keys_only or not (is_dividends or (self.options.undo_splits and plan.dataset == "prices")):
            return None
        if self.splits:
            own = replace(self.splits, constants=plan.constants | self.splits.constants)
            return _ratios(_read_quietly(own, self.options, directory))
        return self.other_splits.read(directory) if self.options.undo_splits else None

    def _make_raw(self, rows: Rows, splits: pd.DataFrame | None) -> None:
        if splits is not None and "amount" in rows.frame:
            units.warn_of_dividends_on_split_dates(rows, splits)
        if splits is None or not self.options.undo_splits:
            # Other sources copy a vendor's layout, so closes count as adjusted only if the vendor's splits are there.
            is_certain = self.splits is not None or self.plan.dataset != "prices"
            rows.is_adjusted = vendors.is_adjusted(self.plan) and is_certain
            return
        if not self.splits and len(rows.frame):
            used = splits[splits["security_id"].isin(rows.frame["security_id"].unique())]
            listed = name_some(f"{row.security_id} on {row.ex_date:%F}" for row in used.itertuples())
            rows.findings.warn(
                self.source, option("undo-splits") + f" uses the splits that are loaded: {listed or 'none'}."
            )
        units.undo_splits(rows, splits, self.dataset.date_column)

    def _check_daily_frequency(self, days: pd.DatetimeIndex, findings: Findings) -> None:
        """Catches weekly or monthly bars, which often carry their first day's date and their last day's close."""
        if len(days) < _ENOUGH_DAYS or days.to_series().diff().dt.days[1:].between(6, 95).mean() < 0.8:
            return
        has_bars = bool({"open", "high"} & set(map(squashed, self.plan.header)))
        dated_at_start = max(days.day_of_week.isin([0, 6]).mean(), (days.day == 1).mean()) >= 0.8
        concern = "its rows are a week or a month apart, not daily. Such a bar has the close of its last day"
        if has_bars and dated_at_start and not self.options.accept_suspect_prices:
            findings.refuse(
                f"{self.source}: {concern}, and these are dated on the first. Download daily rows or, if each close is "
                "that of its date, add " + option("accept-suspect-prices") + "."
            )
        elif has_bars or dated_at_start:
            findings.warn(self.source, f"{concern}, and the volume of all its days.")


def _refuse_changes_that_cancel(rows: Rows) -> None:
    """Lists of changes often show a new ticker as one addition and one deletion."""
    both = rows.frame.groupby(["index", "effective_date", "security_id"])["decision"].transform("nunique") > 1
    rows.refuse(both, "security_id", "is added and deleted on one day. If only its ticker changes, remove both.")


def _read_quietly(plan: Plan, options: LoadOptions, directory: SecurityMaster) -> pd.DataFrame:
    """Reads a table of corporate actions early. Its problems are reported later, when it is loaded."""
    feed = TableFeed(replace(plan, constants=dict(plan.constants)), replace(options, undo_splits=False))
    frames = [feed.dataset.conform(rows.frame) for rows in feed.batches(directory, Findings())]
    return pd.concat([feed.dataset.conform(), *frames])


def _ratios(actions: pd.DataFrame) -> pd.DataFrame:
    splits = actions[actions["action"].isin(SPLITS)]
    ratio = splits["new_shares"] / splits["old_shares"] + (splits["action"] == "stock_dividend").to_numpy()
    return splits[["security_id", "ex_date"]].assign(ratio=ratio.to_numpy())
