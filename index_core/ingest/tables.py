"""One dataset's rows from one table, as the loader takes them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from index_core.data.datasets import DATASETS, MINOR_UNITS, Dataset
from index_core.data.exchanges import COUNTRY_OF
from index_core.errors import InputError
from index_core.ingest import codes, vendors
from index_core.ingest.body import body_batches
from index_core.ingest.cells import squashed
from index_core.ingest.checks import check_values
from index_core.ingest.currency_pairs import to_dollars
from index_core.ingest.directory import Directory
from index_core.ingest.fields import FieldReader
from index_core.ingest.findings import Findings, quote
from index_core.ingest.frames import finish
from index_core.ingest.headers import TICKER_HEADERS
from index_core.ingest.layouts import Plan
from index_core.ingest.options import LoadOptions
from index_core.ingest.rows import Rows

_NOT_A_NAME = (
    r"(?<![^_ -])(yahoo|yfinance|stooq|nasdaq_com|refinitiv|lseg|historical|history|prices?|daily|data|quotes|"
    r"dividends?|splits?|shares|\(\d+\))(?![^_ -])"
)
_AMERICAS = {"US", "CA", "MX", "BR", "CL", "CO", "PE", "AR"}
_EAST = {"JP", "HK", "CN", "KR", "TW", "SG", "MY", "TH", "ID", "PH", "IN", "AU", "NZ"}
_MAJOR_OF = {minor: major for minor, (major, _) in MINOR_UNITS.items()}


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

    @property
    def source(self) -> str:
        return self.plan.sheet.source

    @property
    def dataset(self) -> Dataset:
        return DATASETS[self.plan.dataset]

    def batches(self, directory: Directory, findings: Findings) -> Iterator[Rows]:
        plan = self.plan
        if "security_id" in self.dataset.required and not plan.has("security_id"):
            plan.constants["security_id"] = self._only_security(directory)
        for warning in plan.warnings:
            findings.warn(self.source, warning)
        reader = FieldReader(plan, self.options, _zones(directory))
        splits = self._splits(directory) if self.options.undo_splits and plan is not self.splits else None
        for batch in body_batches(plan, findings):
            rows = reader.rows(batch, findings)
            rows.drop_refused()
            self._shape(rows, directory)
            rows.drop_refused()
            finish(rows, self.dataset, directory, by_ticker=self._by_ticker, keys_only=True)
            if not self.keys_only:
                self._settle_units(rows, directory)
                if splits is not None:
                    _undo_splits(rows.frame, splits, self.dataset.date_column)
            wanted = self.dataset.key if self.keys_only else self.dataset.columns
            rows.frame = rows.frame[[name for name in wanted if name in rows.frame]]
            if not self.keys_only:
                check_values(rows, self.dataset)
            self.count += len(rows.frame)
            if self.sample is None and len(rows.frame):
                self.sample = rows.frame.head(3)
            yield rows
        if not self.count and not plan.is_sparse and not findings.problems:
            findings.warn(self.source, "has a header but no rows.")

    @property
    def _by_ticker(self) -> bool:
        column = self.plan.columns.get("security_id")
        return column is not None and squashed(column.header) in map(squashed, TICKER_HEADERS.split("|"))

    def _only_security(self, directory: Directory) -> str:
        """A title or the table's name must be the security's, but for words such as "prices"."""
        names = [re.sub(r"_([a-z]{2})_d$", r".\1", name) for name in self.plan.sheet.names]
        bare = [re.sub(_NOT_A_NAME, "", name, flags=re.IGNORECASE).strip("_- ") for name in names]
        titles = [title for title in self.plan.titles[:8] if re.fullmatch(r"[A-Z0-9]+[. ]\w+( Equity)?", title)]
        for label in (*titles, *names, *bare):
            if directory.candidates(label):
                return label
        raise InputError(
            f"{self.source} has no column of securities, and {quote(names[0])} is not a known one. Say whose it is "
            "with --security, and describe that security in `securities` first."
        )

    def _shape(self, rows: Rows, directory: Directory) -> None:
        """From the fields that the table has to those of the dataset."""
        plan, name = self.plan, self.plan.dataset
        if "asset_class" in rows.frame:
            is_share = rows.frame["asset_class"].str.lower().isin(["equity", "equities", "stock"])
            unlisted = rows.frame["security_id"].isin(["-", "--"])
            rows.pass_over(~is_share | unlisted, "not a listed share, so passed over." * (name == "securities"))
        if "name" in rows.frame and (plan.is_sparse or not plan.has("security_type")) and not self.keys_only:
            kinds = rows.frame["name"].fillna("").map(vendors.type_from_name).astype("str")
            rows.frame["security_type"] = kinds
            if name == "securities":
                rows.findings.warn(self.source, "security types are inferred from the names. Check them.")
            if "asset_class" in rows.frame:
                rows.frame["security_type"] = kinds.where(kinds.isin(["adr", "preferred"]), "common")
            else:
                rows.pass_over(kinds == "", "a warrant, right, unit or note, so passed over." * (name == "securities"))
        frame = rows.frame
        if name == "securities" and self._by_ticker:
            known = {label: directory.candidates(label, is_ticker=True) for label in frame["security_id"].dropna()}
            ids = {label: min(found) for label, found in known.items() if len(found) == 1}
            rows.frame = frame.assign(security_id=frame["security_id"].map(lambda label: ids.get(label, label)))
        elif self.keys_only:
            return
        elif name == "prices":
            blank = frame["close"].isna() & ~(rows.column("volume") > 0)
            rows.pass_over(blank, None if plan.spread else "no close, so passed over.")
        elif name == "shares" and "market_cap" in frame:
            rows.frame = frame.assign(shares=(frame["market_cap"] / frame["close"]).round())
            rows.pass_over(~(rows.frame["shares"] > 0), "no capitalisation, so no share count.")
        elif name == "shares" and plan.spread:
            rows.pass_over(frame["shares"].isna())
        elif name == "fx":
            rate = next(field for field in ("usd_per_unit", "units_per_usd", "rate") if field in frame)
            rows.pass_over(frame[rate].isna(), None if plan.spread else "no rate, so passed over.")
            if len(rows.frame):
                to_dollars(rows, self.options.fx_per)
        elif name == "corporate_actions" and plan.is_sparse:
            rows.pass_over(frame["amount" if "amount" in frame else "new_shares"].fillna(0) == 0)

    def _settle_units(self, rows: Rows, directory: Directory) -> None:
        """Closes are stored in the listing's own unit. An action keeps the currency that it was declared in."""
        frame, name = rows.frame, self.plan.dataset
        if name not in ("prices", "corporate_actions") or frame.empty:
            return
        stated = rows.column("currency").astype("str").fillna(rows.column("sign").astype("str"))
        if name == "prices" and vendors.is_yahoo(self.plan) and not self.options.accept_suspect_prices:
            in_major = [s for s in frame["security_id"].unique() if directory.currencies[s] & set(_MAJOR_OF.values())]
            doubtful = frame["security_id"].where(frame["security_id"].isin(in_major) & stated.isna())
            rows.refuse(
                doubtful.notna() & ~doubtful.duplicated(),
                "close",
                "may be in pence or cents, as Yahoo quotes this market, but the security is listed in whole units. "
                "Say which the file has with --currency, such as GBp or GBP.",
            )
        if stated.isna().all():
            return
        keys = pd.MultiIndex.from_arrays([frame["security_id"], stated.fillna("")])
        which, pairs = keys.factorize()
        found = [_unit(sign, directory.currencies[security]) for security, sign in pairs]
        units = pd.Series(pd.array([unit for unit, _ in found], dtype="str").take(which), frame.index)
        if name == "corporate_actions":
            rows.refuse(stated.notna() & units.isna(), "amount", "is in an unclear currency. Add a `currency` column.")
            rows.frame = frame.assign(currency=units)
            return
        divisors = np.array([divisor for _, divisor in found])[which]
        foreign = pd.Series(np.isnan(divisors), frame.index)
        if self.plan.is_sparse:
            rows.pass_over(foreign, "its price is not in the listing's currency, so it is not loaded.")
        else:
            rows.refuse(
                foreign & ~frame["security_id"].where(foreign).duplicated(),
                "close",
                lambda row: (
                    f"is in {stated[row]}, but {frame['security_id'][row]} is listed in "
                    f"{' or '.join(sorted(directory.currencies[frame['security_id'][row]]))}. Give closes in that."
                ),
            )
        converted = frame["close"].mask(divisors != 1, (frame["close"] / divisors).round(10))
        rows.frame = rows.frame.assign(close=converted.fillna(frame["close"]))

    def _splits(self, directory: Directory) -> pd.DataFrame:
        if self.splits is None:
            raise InputError(f"{self.source} has no column of splits for --undo-splits to use. Get raw closes.")
        own = replace(self.splits, constants=self.plan.constants | self.splits.constants, warnings=[])
        feed = TableFeed(own, replace(self.options, undo_splits=False))
        return pd.concat([rows.frame for rows in feed.batches(directory, Findings())])


def _unit(sign: str, listed_in: set[str]) -> tuple[str | None, float]:
    """The currency that a sign or code means here, and how many of it make one of the listing's, if known."""
    meanings = codes.currencies_of_sign(sign)
    if not sign or listed_in.intersection(meanings):
        return min(listed_in.intersection(meanings), default=None), 1.0
    if len(meanings) != 1:
        return None, np.nan
    (unit,), listing = meanings, min(listed_in)
    if len(listed_in) == 1 and _MAJOR_OF.get(unit, unit) == _MAJOR_OF.get(listing, listing):
        return unit, 100.0 if unit in _MAJOR_OF else 0.01
    return unit, np.nan


def _undo_splits(frame: pd.DataFrame, splits: pd.DataFrame, date_column: str) -> None:
    for split in splits.itertuples():
        earlier = (frame["security_id"] == split.security_id) & (frame[date_column] < split.ex_date)
        ratio = split.new_shares / split.old_shares
        for name, factor in (("close", ratio), ("amount", ratio), ("volume", 1 / ratio)):
            if name in frame:
                frame.loc[earlier, name] *= factor


def _zones(directory: Directory) -> list[str]:
    """The time zones at the edges of the regions in which the known securities trade."""
    countries = {COUNTRY_OF.get(mic) for mic in directory.all_exchanges}
    zones = ["America/New_York", "America/Sao_Paulo"] if countries & _AMERICAS else []
    zones += ["Asia/Kolkata", "Pacific/Auckland"] if countries & _EAST else []
    return zones + (["Europe/London", "Europe/Istanbul"] if countries - _AMERICAS - _EAST else [])
