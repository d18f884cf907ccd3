"""Who is eligible.

1. Every candidate gets the built-in verdicts, then those of each screen that applies to it.
2. A verdict holds, fails, or is unknown because a value is missing.
3. An unknown verdict on a name that fails nothing else stops the review.
4. Of the lines of one issuer that are left, one is kept.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from index_core.common.text import counted
from index_core.data.lookups import among
from index_core.data.market import Market
from index_core.errors import MissingDataError, name_some
from index_core.rules.conditions import FAILS, HOLDS, UNKNOWN, ConditionTester, numbers_in_words
from index_core.rules.model.eligibility import Screen
from index_core.rules.ranking import places_within
from index_core.rules.results import ReviewContext, Screening
from index_core.rules.rulebook import Rulebook
from index_core.rules.schedule import month_end
from index_core.rules.share_classes import choose_lines
from index_core.rules.snapshot import RECENT_DAYS, facts_on

_MEMORY = "failures_in_a_row"
_COLUMNS = ["security_id", "rule", "description", "threshold", "value", "passed"]


@dataclass
class _Verdicts:
    description: str
    threshold: str
    outcome: pd.Series  # of the candidates to which the rule applies
    value: Any


def screen(rulebook: Rulebook, facts: pd.DataFrame, context: ReviewContext) -> Screening:
    members = facts.index.to_series().isin(context.incumbents)
    incumbent = facts.index.to_series().isin(context.reviewed)
    if not context.selects:
        verdicts = _built_in(facts[members], members[members], incumbent[members])
        verdicts["reviewed"] = _Verdicts(
            "Chosen by a review", "yes", incumbent[members].astype(float), np.where(incumbent[members], "yes", "no")
        )
        memory = {_MEMORY: context.memory.get(_MEMORY, {})}
        return Screening(_table(verdicts), members & (_worst(verdicts, facts) == HOLDS), memory)

    rules = rulebook.eligibility
    judge = ConditionTester(rulebook, context.dates.cut_off, facts[incumbent & facts["ended_on"].isna()])
    held = {"line": incumbent, "issuer": facts["issuer_id"].isin(facts.loc[incumbent, "issuer_id"])}
    groups = {level: _groups(rulebook, facts, held[level], context.dates.review) for level in held}
    verdicts, failures = _built_in(facts, members, incumbent), {}
    for name, rule in rules.screens.items():
        rows = facts[groups[rule.membership][rule.applies_to]]
        if rule.ranks:
            passing = _worst({key: verdicts[key] for key in ("trading", "priced", *rule.among)}, facts) != FAILS
            verdicts[name] = _among_largest(rule, judge, facts[passing], rows.index, incumbent)
        else:
            verdicts[name] = _test(rule, judge, rows, incumbent)
        if rule.grace_reviews:
            failures[name] = _allow_grace(
                rule, verdicts[name], incumbent, context.memory.get(_MEMORY, {}).get(name, {})
            )

    if choice := rules.one_per_issuer:
        first = {name: found for name, found in verdicts.items() if name not in choice.before}
        _stop_if_unknown(rulebook, judge, facts, first, _worst(first, facts))
        lines = choose_lines(choice, judge, facts[_worst(first, facts) == HOLDS], set(facts.index[incumbent]))
        required = f"the issuer's highest {rulebook.fields[choice.by].label}"
        verdicts["one_per_issuer"] = _Verdicts(
            "One line an issuer", required, lines["passed"].astype(float), lines["value"].to_numpy(object)
        )
    worst = _worst(verdicts, facts)
    _stop_if_unknown(rulebook, judge, facts, verdicts, worst)
    return Screening(_table(verdicts), worst == HOLDS, {_MEMORY: failures})


def qualifies_between_reviews(rulebook: Rulebook, market: Market, security_id: str, day: date) -> bool:
    """Judged on the data there is: a newcomer whose figures are not loaded yet does not qualify."""
    rules = rulebook.eligibility
    market = market.until(day)
    described = market.securities_on(day)
    if not rules.between_reviews or security_id not in described.index:
        return False
    same_issuer = described.index[described["issuer_id"] == described.at[security_id, "issuer_id"]]
    facts = facts_on(rulebook, market, {security_id, *same_issuer}, day).loc[[security_id]]
    judge = ConditionTester(rulebook, day)
    screens = (rules.screens[name] for name in rules.between_reviews)
    return all(judge.outcome(s, facts, HOLDS if s.if_missing == "pass" else FAILS)[0] == HOLDS for s in screens)


def _built_in(facts: pd.DataFrame, members: pd.Series, incumbent: pd.Series) -> dict[str, _Verdicts]:
    ended, age, barred = facts["ended_on"], facts["days_since_price"], facts["barred"]
    priced = (members | (age <= RECENT_DAYS)).astype(float)
    priced[(priced == HOLDS) & facts["price"].isna()] = UNKNOWN
    # Neither a child that has yet to trade, nor an outsider that has paid out all it had, lacks an input.
    spent = (facts["price"] == 0).to_numpy()
    priced[spent | (~incumbent & facts["priced_on"].isna())] = FAILS
    last_close = _dated("last close on ", facts["priced_on"], "no close")
    return {
        "trading": _Verdicts(
            "Not merged, delisted or bankrupt",
            "still trading",
            ended.isna().astype(float),
            _dated("ended on ", ended, "still trading"),
        ),
        "priced": _Verdicts(
            "Has a price",
            f"a close within {RECENT_DAYS} days, or any close for a member",
            priced,
            np.where(spent, last_close + ", of which a later corporate action leaves nothing", last_close),
        ),
        "not_barred": _Verdicts(
            "Not barred by a decision",
            "not barred",
            barred.isna().astype(float),
            ("barred: " + barred).fillna("not barred").to_numpy(object),
        ),
    }


def _dated(prefix: str, days: pd.Series, blank: str) -> np.ndarray:
    words = {day: f"{prefix}{day.date()}" for day in days.dropna().unique()}
    return np.asarray(days.map(words).to_numpy(object, na_value=blank) if words else [blank] * len(days), object)


def _groups(rulebook: Rulebook, facts: pd.DataFrame, incumbent: pd.Series, review: str) -> dict[str, pd.Series]:
    new = pd.Series(False, facts.index)
    if track := rulebook.eligibility.fast_track:
        month = date.fromisoformat(f"{review}-01")
        opens, closes = (month_end(month, -track.lead_months - back) for back in (track.window_months, 0))
        # A member that has only just listed, such as a spin-off, has no history for a member's tests either.
        new = (facts["listed_on"] > pd.Timestamp(opens)) & (incumbent | (facts["listed_on"] <= pd.Timestamp(closes)))
    return {
        "all": incumbent | True,
        "incumbents": incumbent,
        "entrants": ~incumbent,
        "new_listings": new,
        "seasoned_entrants": ~incumbent & ~new,
        "seasoned_incumbents": incumbent & ~new,
    }


def _test(rule: Screen, judge: ConditionTester, rows: pd.DataFrame, incumbent: pd.Series) -> _Verdicts:
    outcome = pd.Series(judge.outcome(rule, rows, HOLDS if rule.if_missing == "pass" else UNKNOWN), rows.index)
    _settle_unknown(rule, judge, outcome, rows, incumbent)
    return _Verdicts(rule.description or judge.title(rule), judge.required(rule), outcome, judge.observed(rule, rows))


def _settle_unknown(
    rule: Screen, judge: ConditionTester, outcome: pd.Series, rows: pd.DataFrame, incumbent: pd.Series
) -> None:
    if rule.if_missing == "fail":
        # A missing rate says nothing about the security, so it must not quietly leave a currency out.
        in_money = any(leaf.bounds and leaf.field not in judge.rulebook.attributes for leaf in rule.leaves())
        outcome[(outcome == UNKNOWN) & ~incumbent[rows.index] & ~(in_money & rows["fx"].isna())] = FAILS


def _among_largest(
    rule: Screen, judge: ConditionTester, field: pd.DataFrame, judged: pd.Index, incumbent: pd.Series
) -> _Verdicts:
    values = field[str(rule.field)]
    rows = field[among(field.index, judged)]
    places = places_within(values, field[rule.within] if rule.within else None, field, rule.coverage).reindex(
        rows.index
    )
    rank, taken = places["rank"], places["taken"] if rule.coverage else rule.largest
    outcome = (rank <= taken).astype(float).mask(rank.isna(), HOLDS if rule.if_missing == "pass" else UNKNOWN)
    _settle_unknown(rule, judge, outcome, rows, incumbent)
    shown = numbers_in_words(values[rows.index].to_numpy(), []) + ", rank " + numbers_in_words(rank.to_numpy(), [])
    required = f"among the {rule.largest or 0:,} largest"
    if rule.coverage:
        shown += ", of " + numbers_in_words(places["taken"].to_numpy(), []) + " taken"
        required = f"among the largest that come nearest to {rule.coverage:.2%} of the total"
    required += f" in its {judge.rulebook.fields[rule.within].label}" if rule.within else ""
    return _Verdicts(rule.description or judge.title(rule), required, outcome, shown)


def _allow_grace(rule: Screen, verdicts: _Verdicts, incumbent: pd.Series, before: dict[str, int]) -> dict[str, int]:
    outcome = verdicts.outcome
    failing = outcome.index[(outcome == FAILS) & incumbent[outcome.index]]
    failures = {name: before.get(name, 0) + 1 for name in failing}
    verdicts.threshold += f", which a member may miss at {counted(rule.grace_reviews, 'review')} in a row"
    verdicts.value = verdicts.value.copy()
    for name, count in failures.items():
        verdicts.value[outcome.index.get_loc(name)] += f", missed at {counted(count, 'review')} in a row"
        outcome[name] = HOLDS if count <= rule.grace_reviews else FAILS
    return failures


def _worst(verdicts: dict[str, _Verdicts], facts: pd.DataFrame) -> pd.Series:
    outcomes = [found.outcome.reindex(facts.index, fill_value=HOLDS).to_numpy() for found in verdicts.values()]
    return pd.Series(np.min(outcomes, axis=0), facts.index)


def _stop_if_unknown(
    rulebook: Rulebook, judge: ConditionTester, facts: pd.DataFrame, verdicts: dict[str, _Verdicts], worst: pd.Series
) -> None:
    undecided: Collection[str] = worst.index[worst == UNKNOWN]
    if not len(undecided):
        return
    for name, found in verdicts.items():
        unknown = found.outcome.index[(found.outcome == UNKNOWN) & found.outcome.index.isin(undecided)]
        rule = rulebook.eligibility.screens.get(name)
        if len(unknown):
            fields = [use.field for use in rule.uses(name)] if rule else ["price"]
            judge.require_any(facts.loc[unknown], fields, f"the rule `{name}`")
    raise MissingDataError(f"{rulebook.code} cannot screen {name_some(undecided)}. Check their inputs.")


def _table(verdicts: dict[str, _Verdicts]) -> pd.DataFrame:
    sizes = [len(found.outcome) for found in verdicts.values()]
    rule_of_row = np.repeat(np.arange(len(sizes)), sizes)
    constants = {
        "rule": list(verdicts),
        "description": [found.description for found in verdicts.values()],
        "threshold": [found.threshold for found in verdicts.values()],
    }
    outcomes = pd.concat([found.outcome for found in verdicts.values()])
    columns = {name: pd.array(texts, dtype="str").take(rule_of_row) for name, texts in constants.items()}
    values = pd.array(np.concatenate([found.value for found in verdicts.values()]), dtype="str")
    table = {"security_id": outcomes.index, "value": values, "passed": outcomes.to_numpy() == HOLDS}
    return pd.DataFrame(table | columns)[_COLUMNS]
