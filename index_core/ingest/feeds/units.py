"""Brings a table's closes and amounts to the listing's own unit, and to what they were on the day."""

import numpy as np
import pandas as pd

from index_core.data.datasets import MINOR_UNITS
from index_core.errors import name_some
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.detection.plans import Plan
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.numbers import scaled
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.parsing.rows import Rows

_MAJOR_OF = {minor: major for minor, (major, _) in MINOR_UNITS.items()}
# A fund whose holdings are all in one of these is nearly always kept in it.
_FUND_CURRENCIES = {"USD", "EUR", "GBP", "CHF"}
# Shares in these seldom cost this much, and then hardly a whole number of units day after day.
_DEAR_CURRENCIES = {"USD", "EUR", "GBP", "GBp", "CHF", "CAD", "AUD", "NZD", "SGD", "HKD", "CNY", "SEK", "NOK", "BRL"}
_LIKE_A_VOLUME = 20_000
# Few listed companies have under this many shares, and most have under this many thousands.
_FEW_SHARES, _ENOUGH_COMPANIES = 200_000, 10


def settle_units(rows: Rows, plan: Plan, options: LoadOptions, directory: SecurityMaster) -> None:
    """Closes are stored in the listing's own unit. An action keeps the currency that it was declared in."""
    if plan.dataset == "shares" and not options.accept_suspect_prices:
        _query_few_shares(rows)
    if plan.dataset not in ("prices", "corporate_actions") or rows.frame.empty:
        return
    if plan.vendor.in_fund_currency and not plan.has("currency"):
        _presume_fund_currency(rows, directory)
    if plan.dataset == "prices" and not options.accept_suspect_prices:
        _query_volumes(rows, directory)
    frame = rows.frame
    in_minor_units = plan.vendor.in_minor_units and not options.accept_suspect_prices
    if frame.empty or not (in_minor_units or "currency" in frame or "sign" in frame):
        return
    stated = rows.column("currency").astype("str").fillna(rows.column("sign").astype("str"))
    if in_minor_units:
        _query_pence(rows, plan, directory, stated)
    if stated.isna().all():
        return
    which, pairs = pd.MultiIndex.from_arrays([frame["security_id"], stated.fillna("")]).factorize()
    found = [_unit(sign, directory.currencies[security]) for security, sign in pairs]
    if plan.dataset == "corporate_actions":
        units = pd.Series(pd.array([unit for unit, _ in found], dtype="str").take(which), frame.index)
        rows.refuse(stated.notna() & units.isna(), "amount", "is in an unclear currency. Add a `currency` column.")
        rows.frame = frame.assign(currency=units)
        return
    divisors = np.array([divisor for _, divisor in found])[which]
    foreign = pd.Series(np.isnan(divisors), frame.index)
    converted = frame["close"].mask(divisors != 1, (frame["close"] / divisors).round(10))
    rows.frame = frame.assign(close=converted.fillna(frame["close"]))
    if plan.is_sparse or plan.vendor.in_fund_currency:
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


def undo_factor(rows: Rows, options: LoadOptions) -> None:
    """qlib multiplies each close by `factor` and divides each volume by it. Others mean other things by the word."""
    frame = rows.frame
    if "factor" in options.columns:
        rows.refuse(~(frame["factor"] > 0), "factor", "must be above zero.")
        factor = frame["factor"].where(frame["factor"] > 0).to_numpy()
        raw = {"close": scaled(frame["close"].to_numpy(), 1 / factor)}
        raw |= {"volume": (frame["volume"] * factor).round()} if "volume" in frame else {}
        rows.frame = frame.assign(**raw)
    elif not options.accept_suspect_prices and "close" not in options.columns:
        rescaled = frame["factor"].notna() & (frame["factor"] != 1)
        rows.refuse(
            rescaled & (rescaled.cumsum() == 1),
            "factor",
            "is not 1, so the closes seem rescaled, as qlib's are. --column factor=factor divides them by it; "
            "if they are raw, give --column close=HEADER.",
        )


def undo_splits(rows: Rows, splits: pd.DataFrame, date_column: str) -> None:
    """`splits` has `security_id`, `ex_date` and `ratio`."""
    frame = rows.frame
    for split in splits[splits["security_id"].isin(frame["security_id"].unique())].itertuples():
        earlier = (frame["security_id"] == split.security_id) & (frame[date_column] < split.ex_date)
        for name, factor in (("close", split.ratio), ("amount", split.ratio), ("volume", 1 / split.ratio)):
            if name in frame:
                frame.loc[earlier, name] *= factor


def query_dividends_on_splits(rows: Rows, splits: pd.DataFrame) -> None:
    for row in rows.frame.merge(splits, on=["security_id", "ex_date"]).itertuples():
        rows.findings.warn(
            rows.source,
            f"{row.security_id}'s dividend of {row.amount:g} goes ex with a split on {row.ex_date:%F}, and is taken as "
            f"paid on the old shares. If it is given for each new one, load {row.amount * row.ratio:g} instead.",
        )


def _presume_fund_currency(rows: Rows, directory: SecurityMaster) -> None:
    listed_in = {_MAJOR_OF.get(unit, unit) for each in rows.frame["security_id"] for unit in directory.currencies[each]}
    if len(listed_in) == 1 and listed_in <= _FUND_CURRENCIES:
        (currency,) = listed_in
        rows.findings.warn(rows.source, f"the fund's currency is taken to be {currency}. --currency says otherwise.")
        rows.frame = rows.frame.assign(currency=currency)
    else:
        unsaid = "prices are in the fund's currency, which is not given, so they are not loaded. --currency gives it."
        rows.pass_over(np.ones(len(rows.frame), bool), unsaid)


def _query_volumes(rows: Rows, directory: SecurityMaster) -> None:
    close = rows.frame["close"].to_numpy()
    if len(close) < 2 or (close != close.round()).any() or not np.median(close) >= _LIKE_A_VOLUME:
        return
    ids = rows.frame["security_id"].unique()
    if all(directory.currencies[each] <= _DEAR_CURRENCIES for each in ids):
        doubt = f"the closes of {name_some(ids, 3)} are all large whole numbers, as volumes are."
        if len(ids) > 1:
            rows.findings.refuse(f"{rows.source}: {doubt} If they are closes, add --accept-suspect-prices.")
        else:
            rows.findings.warn(rows.source, f"{doubt} Check the column.")


def _query_few_shares(rows: Rows) -> None:
    shares = rows.frame["shares"]
    is_telling = rows.frame["security_id"].nunique() >= _ENOUGH_COMPANIES or (shares % 1 > 0).any()
    if is_telling and shares.median() < _FEW_SHARES:
        doubt = "the share counts are very small. If they are thousands or millions, give --scale shares=1000 or 1e6."
        rows.findings.warn(rows.source, doubt)


def _query_pence(rows: Rows, plan: Plan, directory: SecurityMaster, stated: pd.Series) -> None:
    ids = rows.frame["security_id"]
    in_major = [each for each in ids.unique() if directory.currencies[each] & set(_MAJOR_OF.values())]
    doubtful = ids.where(ids.isin(in_major) & stated.isna())
    doubt = (
        f"may be in pence or cents, as {plan.vendor.name} quotes this market, but the security is listed in whole "
        "units. Say which the file has with --currency, such as GBp or GBP."
    )
    if plan.dataset == "prices":
        rows.refuse(doubtful.notna() & ~doubtful.duplicated(), "close", doubt)
    elif not plan.is_sparse:
        rows.warn(doubtful.notna(), f"the dividend {doubt}")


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
