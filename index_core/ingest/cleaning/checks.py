"""What every row must satisfy, whether it came from a file or a frame."""

import pandas as pd

from index_core.data.action_kinds import ACTIONS, CASH_ACTIONS, DISTRIBUTIONS, NEED_A_RATIO
from index_core.data.calendars import has_calendar
from index_core.data.datasets import DECISIONS, SECURITY_TYPES, Dataset
from index_core.data.exchanges import COUNTRY_OF
from index_core.ingest.parsing.rows import Rows
from index_core.messages import option

# Required columns in which a cell may be empty.
_MAY_BE_BLANK = {("securities", "country"), ("attributes", "value"), ("country_attributes", "value")}
_POSITIVE = ("close", "shares", "usd_per_unit", "new_shares", "old_shares", "index_shares", "cap_factor")
_NOT_NEGATIVE = ("volume", "amount", "price", "final_amount")
_FRACTIONS = ("free_float", "rate", "untaxed_share", "weight")
_VOCABULARIES = {"security_type": SECURITY_TYPES, "action": ACTIONS, "decision": DECISIONS}
_LONGEST_KEY = 200
# No currency is worth this many dollars. Codes from X are metals and the like.
_DEAREST_CURRENCY = 10
_HIGH_INTEREST = 0.2


def check_keys(rows: Rows, dataset: Dataset) -> None:
    for name in dataset.key:
        if name in dataset.required:
            rows.refuse(rows.column(name).isna(), name, "is blank. Fill it in, or remove the row.")
    for name in (
        "attribute",
        "index",
        "rate_id",
        "tranche",
        "fixing",
        "table",
        *(["security_id"] if dataset.name == "securities" else []),
    ):
        if name in rows.frame:
            text = rows.frame[name]
            rows.refuse(text.str.len() > _LONGEST_KEY, name, f"is longer than {_LONGEST_KEY} characters.")
            rows.refuse(text.str.contains(r"[\x00-\x1f]"), name, "holds a line break or control character.")
    rows.drop_refused()


def check_values(rows: Rows, dataset: Dataset) -> None:
    for name, values in rows.frame.items():
        name = str(name)
        if name in dataset.required and name not in dataset.key and (dataset.name, name) not in _MAY_BE_BLANK:
            rows.refuse(values.isna(), name, "is blank. Fill it in, or remove the row.")
        if dataset.columns[name] == "number":
            rows.refuse(values.abs() == float("inf"), name, "is not a finite number.")
        if name in _POSITIVE:
            rows.refuse(values <= 0, name, "must be above zero. Correct it, or remove the row.")
        elif name in _NOT_NEGATIVE:
            rows.refuse(values < 0, name, "cannot be negative.")
        elif dataset.name == "interest_rates" and name == "rate":
            rows.refuse(values.abs() > 1, name, "must be a fraction a year. Write 3.6 percent as 0.036 or 3.6%.")
        elif name in _FRACTIONS:
            outside = (values < 0) | (values > 1)
            rows.refuse(outside, name, "must be a fraction from 0 to 1. Write 15 percent as 0.15 or 15%.")
        elif name in _VOCABULARIES:
            known = _VOCABULARIES[name]
            rows.refuse(values.notna() & ~values.isin(known), name, f"is not one of {', '.join(known)}.")
    rows.drop_refused()
    if dataset.name in _OWN_CHECKS and len(rows.frame):
        _OWN_CHECKS[dataset.name](rows)
        rows.drop_refused()


def _check_securities(rows: Rows) -> None:
    rows.warn(
        rows.column("country").isna() & (rows.frame["security_type"] != "index"),
        "no country. A rule that needs one, such as withholding tax, will stop at these securities.",
    )


def _check_fx(rows: Rows) -> None:
    currency = rows.frame["currency"]
    rate = rows.frame["usd_per_unit"]
    minor = currency.isin(["GBp", "ZAc", "ILA"])
    rows.refuse(minor, "currency", "is a minor unit. Give the rate of GBP, ZAR or ILS, from which it follows.")
    rows.refuse((currency == "USD") & (rate != 1), "usd_per_unit", "must be 1 for USD.")
    rows.refuse(
        (rate > _DEAREST_CURRENCY) & ~currency.str.startswith("X"),
        "usd_per_unit",
        lambda row: (
            f"would make one {currency[row]} worth {rate[row]:g} dollars, so it looks inverted. "
            "Say what the rates are quoted per, such as " + option("fx-per", "USD") + "."
        ),
    )


def _check_actions(rows: Rows) -> None:
    action = rows.frame["action"]
    new, old, amount, price, other, final_amount, final_on = (
        rows.column(name).notna()
        for name in (
            "new_shares",
            "old_shares",
            "amount",
            "price",
            "other_security_id",
            "final_amount",
            "final_on",
        )
    )
    other &= rows.column("other_security_id") != ""

    def needs(wrong: pd.Series, name: str, terms: str) -> None:
        rows.refuse(wrong, name, lambda row: f"a {action[row]} needs " + terms + ".")

    needs_ratio = action.isin(NEED_A_RATIO)
    needs(needs_ratio & ~new, "new_shares", "new_shares and old_shares, such as 2 and 1 for two for one")
    needs(new & ~old, "old_shares", "old_shares beside new_shares")
    needs(old & ~new & ~needs_ratio, "new_shares", "new_shares beside old_shares")
    needs(
        action.isin(DISTRIBUTIONS) & ~amount & ~(new & (other | price)),
        "amount",
        "its value per share as amount, or new_shares and old_shares with other_security_id or price",
    )
    is_renamed = action == "id_change"
    rows.refuse(is_renamed & ~other, "other_security_id", "an id_change needs the new identifier as other_security_id.")
    rows.refuse(
        is_renamed & (new | amount | price),
        "action",
        "an id_change has no ratio, amount or price. Give a split or a payment a row of its own.",
    )
    needs(final_amount & ~final_on, "final_on", "final_on, the day from which final_amount holds")
    needs(final_on & ~final_amount, "final_amount", "final_amount beside final_on")
    is_dividend = action.isin(CASH_ACTIONS)
    rows.refuse(is_dividend & new, "new_shares", "a dividend in shares is a stock_dividend, not a cash one.")
    has_tranche = rows.column("tranche").astype("str").fillna("") != ""
    rows.refuse(
        has_tranche & ~is_dividend, "tranche", "tells one day's dividends apart. Leave it blank for other actions."
    )
    if "amount" not in rows.frame:
        needs(is_dividend, "amount", "a column `amount`, or " + option("column", "amount=HEADER"))
    rows.warn(is_dividend & ~amount & ~final_amount, "a dividend with no amount counts as zero.")
    rows.warn((action == "rights") & ~price, "rights with no subscription price change no index.")
    if other.any():
        itself = rows.frame["other_security_id"] == rows.frame["security_id"]
        rows.refuse(itself, "other_security_id", "is the security itself. Name the other party, or none.")
    if final_on.any():
        rows.refuse(rows.frame["final_on"] < rows.frame["ex_date"], "final_on", "is before the ex-date.")


def _check_decisions(rows: Rows) -> None:
    no_price = (rows.frame["decision"] == "price") & rows.column("price").isna()
    rows.refuse(no_price, "price", "a `price` decision needs the price that replaces the close.")
    rows.refuse(rows.column("weight").isin([0, 1]), "weight", "must be above 0 and below 1.")


def _check_baskets(rows: Rows) -> None:
    sized = rows.column("index_shares").notna() | rows.column("weight").notna() | rows.column("cap_factor").notna()
    rows.refuse(~sized, "security_id", "needs its index_shares, weight or cap_factor.")
    rows.refuse(rows.column("weight").isin([0]), "weight", "must be above 0. Leave out a security that is not held.")


def _check_interest(rows: Rows) -> None:
    is_figure = rows.frame["rate_id"].str.fullmatch(r"-?\d*[.,]\d+%?")
    rows.refuse(is_figure, "rate_id", "is a figure. Name the rate with " + option("set", "rate_id=NAME") + ".")
    rows.warn(
        rows.frame["rate"].abs() > _HIGH_INTEREST, "a rate over 20% a year. Rates are fractions: 0.25% is 0.0025."
    )


def _check_holidays(rows: Rows) -> None:
    known = rows.frame["exchange"].map(lambda mic: mic in COUNTRY_OF or has_calendar(mic)).astype(bool)
    rows.warn(~known, "not an exchange that Index Core knows, so only securities with this very `exchange` follow it.")


_OWN_CHECKS = {
    "holidays": _check_holidays,
    "securities": _check_securities,
    "fx": _check_fx,
    "fx_forwards": _check_fx,
    "interest_rates": _check_interest,
    "baskets": _check_baskets,
    "corporate_actions": _check_actions,
    "decisions": _check_decisions,
}
