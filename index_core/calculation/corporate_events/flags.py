"""The periods in which a security must be out of the index: by an exit flag, an announced exit or its listing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_core.calculation import revisions
from index_core.calculation.inputs import UNKNOWN, Inputs, day_numbers, to_date
from index_core.calculation.kernel import Ints
from index_core.data.action_kinds import TERMINAL_ACTIONS
from index_core.data.flags import parse_flags
from index_core.errors import InputError

FAR_FUTURE = 1 << 30


class Flags(NamedTuple):
    """Periods in which a field, `attribute`, has a value that forces an exit."""

    attribute: np.ndarray
    security: Ints
    since: Ints
    until: Ints


def find_flags(inputs: Inputs) -> Flags:
    rules = inputs.rules
    none = Flags(np.empty(0, object), *np.empty((3, 0), np.int64))
    if not (rules.exit_when or rules.exit_unless):
        return none
    flags = inputs.remembered(
        ("flags", repr(rules.exit_when), repr(rules.exit_unless), inputs.spec.revision),
        lambda: Flags(*map(np.concatenate, zip(none, *_all_periods(inputs), strict=True))),
    )
    kept = (flags.security != UNKNOWN) & (flags.until > inputs.days[0])
    return Flags(*(column[kept] for column in flags))


def raised_flags(inputs: Inputs, flags: Flags, among: Ints, day: int) -> list[tuple[str, str, int]]:
    """The field, security and first day of each period that covers `day`."""
    if not len(flags.since):
        return []
    rows = np.flatnonzero((flags.since <= day) & (day < flags.until))
    rows = rows[np.isin(flags.security[rows], among)]
    return sorted(zip(flags.attribute[rows], inputs.ids[flags.security[rows]], flags.since[rows].tolist(), strict=True))


def why_flagged(inputs: Inputs, field: str, name: str, since: int, day: int) -> str:
    """The reason for a forced exit. An unreadable flag counts as raised, so it is refused here, once it matters."""
    if field not in inputs.rules.exit_when:
        return f"its `{field}` is now {inputs.market.securities_on(to_date(day)).at[name, field]!s}"
    text = inputs.market.attribute_on(field, to_date(since)).reindex([name]).dropna()
    if parse_flags(text).isna().any():
        raise InputError(
            f"`{field}` forces an exit, and for {name} on {to_date(since)} it is {text.iloc[0]!r}, which "
            "is neither true nor false. Correct it in `attributes`."
        )
    return f"`{field}` has been {str(inputs.rules.exit_when[field]).lower()} since {to_date(since)}"


def _all_periods(inputs: Inputs) -> Iterator[Flags]:
    market = inputs.market
    corrected = inputs.spec.revision >= revisions.FLAGS_READ_IN_FULL
    for name, value in sorted(inputs.rules.exit_when.items()):
        rows = market.attributes[market.attributes["attribute"] == name]
        if corrected:
            raised = (parse_flags(rows["value"]) == value).fillna(True) & rows["value"].notna()
        else:
            raised = rows["value"] == str(value).lower()
        yield _periods(inputs, name, rows, raised)
    for name, allowed in sorted(inputs.rules.exit_unless.items()):
        values = market.securities[name]
        outside = ~values.isin(allowed.one_of) if allowed.one_of else values.isin(allowed.none_of or ())
        yield _periods(inputs, name, market.securities, outside & values.notna())
    if corrected and inputs.rules.exit_when.get("exit_announced"):
        rows = market.corporate_actions
        rows = rows[rows["action"].isin(TERMINAL_ACTIONS) & (rows["announced_on"] < rows["ex_date"])]
        # A price on a delisting or bankruptcy is an exit price, which leaving early would avoid.
        rows = rows[(rows["action"] == "merger") | rows["price"].isna()]
        days = day_numbers(rows["announced_on"]), day_numbers(rows["ex_date"])
        yield Flags(np.full(len(rows), "exit_announced", object), inputs.numbers(rows["security_id"]), *days)


def _periods(inputs: Inputs, name: str, rows: pd.DataFrame, is_raised: pd.Series) -> Flags:
    """`rows` are in order of `as_of`, and each holds until the security's next."""
    which, named = pd.factorize(rows["security_id"])
    order = np.argsort(which, kind="stable")
    security = inputs.numbers(named)[which[order]]
    as_of = day_numbers(rows["as_of"])[order]
    raised = np.asarray(is_raised, bool)[order]
    turns = (np.diff(security, prepend=UNKNOWN) != 0) | np.diff(raised, prepend=False)
    security = security[turns]
    since = as_of[turns]
    raised = raised[turns]
    until = np.where(np.diff(security, append=UNKNOWN) == 0, np.roll(since, -1), FAR_FUTURE)
    return Flags(np.full(raised.sum(), name, object), security[raised], since[raised], until[raised])
