"""Converts a table's closes and dividends to the listing's currency unit, and undoes vendors' adjustments."""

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
from index_core.messages import option

_MAJOR_OF = {minor: major for minor, (major, _) in MINOR_UNITS.items()}
# A fund whose holdings are all in one of these nearly always has it as its base currency.
_FUND_CURRENCIES = {"USD", "EUR", "GBP", "CHF"}
# In these currencies a share seldom costs `_LIKE_A_VOLUME`, let alone a whole number day after day.
_DEAR_CURRENCIES = {"USD", "EUR", "GBP", "GBp", "CHF", "CAD", "AUD", "NZD", "SGD", "HKD", "CNY", "SEK", "NOK", "BRL"}
_LIKE_A_VOLUME = 20_000
# Few listed companies have under 200,000 shares, so a median below that suggests counts in thousands.
_FEW_SHARES = 200_000
_ENOUGH_COMPANIES = 10


def settle_units(rows: Rows, plan: Plan, options: LoadOptions, directory: SecurityMaster) -> None:
    """Converts closes to the listing's currency unit. A corporate action keeps the currency it was declared in."""
    if plan.dataset == "shares" and not options.accept_suspect_prices:
        _check_share_count_scale(rows)
    if plan.dataset not in ("prices", "corporate_actions") or rows.frame.empty:
        return
    if plan.vendor.in_fund_currency and not plan.has("currency"):
        _presume_fund_currency(rows, directory)
    if plan.dataset == "prices" and not options.accept_suspect_prices:
        _check_closes_are_not_volumes(rows, directory)
    frame = rows.frame
    in_minor_units = plan.vendor.in_minor_units and not options.accept_suspect_prices
    if frame.empty or not (in_minor_units or "currency" in frame or "sign" in frame):
        return
    stated = rows.column("currency").astype("str").fillna(rows.column("sign").astype("str"))
    if in_minor_units:
        _check_minor_units(rows, plan, directory, stated)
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
    """Undoes qlib's `factor`, which multiplies closes and divides volumes, if the user names that column.

    Other sources mean other things by "factor", so it is never applied unasked.
    """
    frame = rows.frame
    if "factor" in options.columns:
        rows.refuse(~(frame["factor"] > 0), "factor", "must be above zero.")
        factor = frame["factor"].where(frame["factor"] > 0).to_numpy()
        raw = {"close": scaled(frame["close"].to_numpy(), 1 / factor)}
        raw |= {"volume": (frame["volume"] * factor).round().to_numpy()} if "volume" in frame else {}
        rows.frame = frame.assign(**raw)
    elif not options.accept_suspect_prices and "close" not in options.columns:
        rescaled = frame["factor"].notna() & (frame["factor"] != 1)
        rows.refuse(
            rescaled & (rescaled.cumsum() == 1),
            "factor",
            "is not 1, so the closes seem rescaled, as qlib's are. "
            + option("column", "factor=factor")
            + " divides them by it; if they are raw, give "
            + option("column", "close=HEADER")
            + ".",
        )


def undo_splits(rows: Rows, splits: pd.DataFrame, date_column: str) -> None:
    """Turns split-adjusted figures back into raw ones. `splits` has `security_id`, `ex_date` and `ratio`."""
    frame = rows.frame
    own = splits[splits["security_id"].isin(frame["security_id"].unique())]
    for security, ex_date, ratio in zip(own["security_id"], own["ex_date"], own["ratio"], strict=True):
        earlier = (frame["security_id"] == security) & (frame[date_column] < ex_date)
        for name, factor in (("close", ratio), ("amount", ratio), ("volume", 1 / ratio)):
            if name in frame:
                frame.loc[earlier, name] *= factor


def warn_of_dividends_on_split_dates(rows: Rows, splits: pd.DataFrame) -> None:
    same_day = rows.frame.merge(splits, on=["security_id", "ex_date"])[["security_id", "ex_date", "amount", "ratio"]]
    for security, ex_date, amount, ratio in same_day.itertuples(index=False, name=None):
        rows.findings.warn(
            rows.source,
            f"{security}'s dividend of {amount:g} goes ex with a split on {ex_date:%F}, and is taken as "
            f"paid on the old shares. If it is given for each new one, load {amount * ratio:g} instead.",
        )


def _presume_fund_currency(rows: Rows, directory: SecurityMaster) -> None:
    listed_in = {_MAJOR_OF.get(unit, unit) for each in rows.frame["security_id"] for unit in directory.currencies[each]}
    if len(listed_in) == 1 and listed_in <= _FUND_CURRENCIES:
        (currency,) = listed_in
        remedy = "If it is not, give " + option("currency") + "."
        rows.findings.warn(rows.source, f"the fund's currency is taken to be {currency}. " + remedy)
        rows.frame = rows.frame.assign(currency=currency)
    else:
        warning = (
            "prices are in the fund's currency, which is not given, so they are not loaded. Give it with "
            + option("currency")
            + "."
        )
        rows.pass_over(np.ones(len(rows.frame), bool), warning)


def _check_closes_are_not_volumes(rows: Rows, directory: SecurityMaster) -> None:
    close = rows.frame["close"].to_numpy()
    if len(close) < 2 or (close != close.round()).any() or not np.median(close) >= _LIKE_A_VOLUME:
        return
    ids = rows.frame["security_id"].unique()
    if all(directory.currencies[each] <= _DEAR_CURRENCIES for each in ids):
        concern = f"the closes of {name_some(ids, 3)} are all large whole numbers, as volumes are."
        if len(ids) > 1:
            remedy = "If they are closes, add " + option("accept-suspect-prices") + "."
            rows.findings.refuse(f"{rows.source}: {concern} " + remedy)
        else:
            rows.findings.warn(rows.source, f"{concern} Check the column.")


def _check_share_count_scale(rows: Rows) -> None:
    shares = rows.frame["shares"]
    is_telling = rows.frame["security_id"].nunique() >= _ENOUGH_COMPANIES or (shares % 1 > 0).any()
    if is_telling and shares.median() < _FEW_SHARES:
        either = option("scale", "shares=1000") + " or " + option("scale", "shares=1e6")
        remedy = "If they are thousands or millions, give " + either + "."
        rows.findings.warn(rows.source, "the share counts are very small. " + remedy)


def _check_minor_units(rows: Rows, plan: Plan, directory: SecurityMaster, stated: pd.Series) -> None:
    ids = rows.frame["security_id"]
    in_major = [each for each in ids.unique() if directory.currencies[each] & set(_MAJOR_OF.values())]
    ambiguous = ids.where(ids.isin(in_major) & stated.isna())
    concern = (
        f"may be in pence or cents, as {plan.vendor.name} quotes this market, but the security is listed in whole "
        "units. Say which the file has with " + option("currency") + ", such as GBp or GBP."
    )
    if plan.dataset == "prices":
        rows.refuse(ambiguous.notna() & ~ambiguous.duplicated(), "close", concern)
    elif not plan.is_sparse:
        rows.warn(ambiguous.notna(), "the dividend " + concern)


def _unit(sign: str, listed_in: set[str]) -> tuple[str | None, float]:
    """Returns the currency that a symbol or code means, and its units per listing unit (NaN for another currency)."""
    meanings = codes.currencies_of_sign(sign)
    if not sign or listed_in.intersection(meanings):
        return min(listed_in.intersection(meanings), default=None), 1.0
    if len(meanings) != 1:
        return None, np.nan
    (unit,) = meanings
    listing = min(listed_in)
    if len(listed_in) == 1 and _MAJOR_OF.get(unit, unit) == _MAJOR_OF.get(listing, listing):
        return unit, 100.0 if unit in _MAJOR_OF else 0.01
    return unit, np.nan
