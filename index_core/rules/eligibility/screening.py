"""Decides which securities are eligible.

1. Every candidate gets the built-in verdicts, then those of each screen that applies to it.
2. A verdict holds, fails, or is unknown because a value is missing.
3. An unknown verdict on a security that fails nothing else stops the review.
4. Under `one_per_issuer`, one of each issuer's remaining securities is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from index_core.common.lazy import Lazy
from index_core.common.text import counted
from index_core.data.columns import as_arrow, frame_of, take, text
from index_core.data.lookups import isin, rows_for
from index_core.data.market import Days, Floats, Market
from index_core.errors import MissingDataError, name_some
from index_core.rules.eligibility.conditions import FAILS, HOLDS, UNKNOWN, ConditionTester, numbers_in_words
from index_core.rules.eligibility.share_classes import choose_lines
from index_core.rules.model.eligibility import Screen
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.ranking import places_within
from index_core.rules.results import ReviewContext, Screening
from index_core.rules.schedule import month_end
from index_core.rules.universe.snapshot import RECENT_DAYS, facts_on

_MEMORY = "failures_in_a_row"


@dataclass
class _Verdicts:
    description: str
    threshold: str
    # Which candidates the rule applies to. The outcomes and values are theirs.
    applies: np.ndarray
    outcome: Floats
    values: Callable[[], Any]


def screen(rulebook: Rulebook, facts: pd.DataFrame, context: ReviewContext) -> Screening:
    members = isin(facts.index, context.incumbents)
    incumbent = isin(facts.index, context.reviewed) if context.unreviewed else members
    if not context.selects:
        verdicts = _built_in(facts, members, members, incumbent)
        held = incumbent[members]
        verdicts["reviewed"] = _Verdicts(
            "Chosen by a review", "yes", members, held.astype(float), lambda: np.where(held, "yes", "no")
        )
        return _screening(facts, verdicts, members & (_worst(verdicts) == HOLDS), context.memory.get(_MEMORY, {}))

    rules = rulebook.eligibility
    tester = ConditionTester(rulebook, context.dates.cut_off, Lazy(lambda: facts[incumbent & facts["ended_on"].isna()]))
    verdicts = _built_in(facts, np.ones(len(facts), bool), members, incumbent)
    failures = {}
    for name, rule in rules.screens.items():
        applies = _applies(rulebook, rule, facts, incumbent, context.dates.review)
        if rule.ranks:
            passing = _worst({key: verdicts[key] for key in ("trading", "priced", *rule.among)}) != FAILS
            found = _among_largest(rule, tester, facts, passing, applies & passing)
        else:
            found = _test(rule, tester, facts, applies)
        _settle_unknown(rule, tester, found, facts, incumbent)
        if rule.grace_reviews:
            before = context.memory.get(_MEMORY, {}).get(name, {})
            failures[name] = _allow_grace(rule, found, facts.index, incumbent, before)
        verdicts[name] = found

    if choice := rules.one_per_issuer:
        first = {name: found for name, found in verdicts.items() if name not in choice.before}
        _stop_if_unknown(rulebook, tester, facts, first)
        contends = _worst(first) == HOLDS
        lines = choose_lines(choice, tester, facts[contends], set(facts.index[incumbent].tolist()))
        required = f"the issuer's highest {rulebook.fields[choice.by].label}"
        verdicts["one_per_issuer"] = _Verdicts(
            "One line an issuer", required, contends, lines["passed"].to_numpy(float), lambda: lines["value"]
        )
    _stop_if_unknown(rulebook, tester, facts, verdicts)
    return _screening(facts, verdicts, _worst(verdicts) == HOLDS, failures)


def qualifies_between_reviews(rulebook: Rulebook, market: Market, security_id: str, day: date) -> bool:
    """Whether a spun-off company or an acquirer passes `between_reviews`. It fails if its data is not loaded yet."""
    rules = rulebook.eligibility
    market = market.until(day)
    described = market.securities_on(day)
    if not rules.between_reviews or security_id not in described.index:
        return False
    same_issuer = described.index[described["issuer_id"] == described.at[security_id, "issuer_id"]]
    facts = facts_on(rulebook, market, {security_id, *same_issuer}, day).loc[[security_id]]
    tester = ConditionTester(rulebook, day)
    screens = (rules.screens[name] for name in rules.between_reviews)
    return all(tester.outcome(s, facts, HOLDS if s.if_missing == "pass" else FAILS)[0] == HOLDS for s in screens)


def _screening(facts: pd.DataFrame, verdicts: dict[str, _Verdicts], eligible: np.ndarray, failures: Any) -> Screening:
    ids = facts.index
    return Screening(Lazy(lambda: _table(ids, verdicts)), pd.Series(eligible, ids), {_MEMORY: failures})


def _built_in(
    facts: pd.DataFrame, applies: np.ndarray, members: np.ndarray, incumbent: np.ndarray
) -> dict[str, _Verdicts]:
    ended, priced_on, age, price = (
        facts[name].to_numpy()[applies] for name in ("ended_on", "priced_on", "days_since_price", "price")
    )
    barred = facts["barred"]
    priced = np.where(members[applies] | (age <= RECENT_DAYS), np.where(np.isnan(price), UNKNOWN, HOLDS), FAILS)
    # Neither a spun-off company that has yet to trade, nor a security that has paid out its whole price, lacks an
    # input.
    priced[(price == 0) | (~incumbent[applies] & np.isnat(priced_on))] = FAILS

    def last_closes() -> np.ndarray:
        words = _dated("last close on ", priced_on, "no close")
        words[price == 0] += ", of which a later corporate action leaves nothing"
        return words

    return {
        "trading": _Verdicts(
            "Not merged, delisted or bankrupt",
            "still trading",
            applies,
            np.isnat(ended).astype(float),
            lambda: _dated("ended on ", ended, "still trading"),
        ),
        "priced": _Verdicts(
            "Has a price", f"a close within {RECENT_DAYS} days, or any close for a member", applies, priced, last_closes
        ),
        "not_barred": _Verdicts(
            "Not barred by a decision",
            "not barred",
            applies,
            pd.isna(barred.values)[applies].astype(float),
            lambda: ("barred: " + barred[applies]).fillna("not barred"),
        ),
    }


def _dated(prefix: str, days: Days, blank: str) -> np.ndarray:
    which, distinct = pd.factorize(days)
    return np.array([*(f"{prefix}{day}" for day in distinct.astype("datetime64[D]")), blank], object)[which]


def _applies(rulebook: Rulebook, rule: Screen, facts: pd.DataFrame, incumbent: np.ndarray, review: str) -> np.ndarray:
    if rule.membership == "issuer":
        incumbent = isin(facts["issuer_id"], facts["issuer_id"].values[incumbent])
    new = np.zeros(len(facts), bool)
    if track := rulebook.eligibility.fast_track:
        month = date.fromisoformat(f"{review}-01")
        listed_on = facts["listed_on"].to_numpy()
        opens, closes = (month_end(month, -track.lead_months - back) for back in (track.window_months, 0))
        # A constituent that has only just listed, such as a spun-off company, lacks the history for the usual screens
        # too.
        new = (listed_on > np.datetime64(opens)) & (incumbent | (listed_on <= np.datetime64(closes)))
    groups: dict[str, np.ndarray] = {
        "all": incumbent | True,
        "incumbents": incumbent,
        "entrants": ~incumbent,
        "new_listings": new,
        "seasoned_entrants": ~incumbent & ~new,
        "seasoned_incumbents": incumbent & ~new,
    }
    return groups[rule.applies_to]


def _test(rule: Screen, tester: ConditionTester, facts: pd.DataFrame, applies: np.ndarray) -> _Verdicts:
    outcome = tester.outcome(rule, facts, HOLDS if rule.if_missing == "pass" else UNKNOWN)[applies]
    title = rule.description or tester.title(rule)
    return _Verdicts(title, tester.required(rule), applies, outcome, lambda: tester.observed(rule, facts, applies))


def _settle_unknown(
    rule: Screen, tester: ConditionTester, found: _Verdicts, facts: pd.DataFrame, incumbent: np.ndarray
) -> None:
    if rule.if_missing == "fail":
        # A missing rate says nothing about the security, so it must not quietly leave a currency out.
        in_money = any(leaf.bounds and leaf.field not in tester.rulebook.attributes for leaf in rule.leaves())
        spared = incumbent | (in_money & np.isnan(facts["fx"].to_numpy()))
        found.outcome[(found.outcome == UNKNOWN) & ~spared[found.applies]] = FAILS


def _among_largest(
    rule: Screen, tester: ConditionTester, facts: pd.DataFrame, passing: np.ndarray, applies: np.ndarray
) -> _Verdicts:
    values = facts[str(rule.field)]
    groups = facts[rule.within][passing] if rule.within else None
    places = rows_for(places_within(values[passing], groups, facts, rule.coverage), facts.index[applies])
    rank = places["rank"].to_numpy()
    taken = places["taken"].to_numpy() if rule.coverage else rule.largest
    outcome = np.where(np.isnan(rank), HOLDS if rule.if_missing == "pass" else UNKNOWN, rank <= taken)

    def shown() -> np.ndarray:
        words = numbers_in_words(values.to_numpy()[applies], []) + ", rank " + numbers_in_words(rank, [])
        return words + ", of " + numbers_in_words(places["taken"].to_numpy(), []) + " taken" if rule.coverage else words

    required = f"among the {rule.largest or 0:,} largest"
    if rule.coverage:
        required = f"among the largest that come nearest to {rule.coverage:.2%} of the total"
    required += f" in its {tester.rulebook.fields[rule.within].label}" if rule.within else ""
    return _Verdicts(rule.description or tester.title(rule), required, applies, outcome, shown)


def _allow_grace(
    rule: Screen, found: _Verdicts, ids: pd.Index, incumbent: np.ndarray, before: dict[str, int]
) -> dict[str, int]:
    failing = (found.outcome == FAILS) & incumbent[found.applies]
    plain_values = found.values
    failures = {name: before.get(name, 0) + 1 for name in ids[found.applies][failing].tolist()}
    found.threshold += f", which a member may miss at {counted(rule.grace_reviews, 'review')} in a row"
    found.outcome[failing] = [HOLDS if count <= rule.grace_reviews else FAILS for count in failures.values()]
    notes = np.full(len(failing), "", object)
    notes[failing] = [f", missed at {counted(count, 'review')} in a row" for count in failures.values()]
    found.values = lambda: plain_values() + notes
    return failures


def _worst(verdicts: dict[str, _Verdicts]) -> Floats:
    worst = np.full(len(verdicts["trading"].applies), HOLDS)
    for found in verdicts.values():
        worst[found.applies] = np.minimum(worst[found.applies], found.outcome)
    return worst


def _stop_if_unknown(
    rulebook: Rulebook, tester: ConditionTester, facts: pd.DataFrame, verdicts: dict[str, _Verdicts]
) -> None:
    if not (undecided := _worst(verdicts) == UNKNOWN).any():
        return
    for name, found in verdicts.items():
        rule = rulebook.eligibility.screens.get(name)
        if (unknown := (found.outcome == UNKNOWN) & undecided[found.applies]).any():
            fields = [use.field for use in rule.uses(name)] if rule else ["price"]
            tester.require_any(facts[found.applies][unknown], fields, f"the rule `{name}`")
    raise MissingDataError(f"{rulebook.code} cannot screen {name_some(facts.index[undecided])}. Check their inputs.")


def _table(ids: pd.Index, verdicts: dict[str, _Verdicts]) -> pd.DataFrame:
    found = list(verdicts.values())
    rule_of_row, name_of_row = np.nonzero([each.applies for each in found])
    return frame_of(
        {
            "security_id": take(text(ids), name_of_row),
            "rule": take(text(list(verdicts)), rule_of_row),
            "description": take(text([each.description for each in found]), rule_of_row),
            "threshold": take(text([each.threshold for each in found]), rule_of_row),
            "value": text(pa.concat_arrays([as_arrow(each.values()) for each in found])),
            "passed": np.concatenate([each.outcome for each in found]) == HOLDS,
        }
    )
