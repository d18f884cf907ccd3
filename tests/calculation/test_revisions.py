"""Each correction in `revisions.py`: the old answer under the revision before it, and the new one from then on.

`LIMITS_OUTLIVE_METHOD` is in `tests/rules/test_rules_that_stay.py`. All data here is made up.
"""

from dataclasses import replace

import pytest
from pytest import approx

from index_core.calculation import engine, revisions
from index_core.calculation.model import Rebalance
from index_core.lifecycle.closes.calculator import exit_flags
from index_core.lifecycle.storage.protocols import Window
from index_core.pipeline.loading.load import load_frames
from index_core.store.market.source import PostgresMarketSource
from tests.calculation.closing import MONDAY, THURSDAY, TUESDAY, WEDNESDAY, basket, pair, spec
from tests.five_companies import five
from tests.markets import Sketch, day
from tests.rules.reviewing import QUARTERLY, Review, rulebook

BANKRUPT = {"exit_when": {"bankrupt": True}}
BOTH, ONLY_B = {"A": 100, "B": 100}, {"B": 100}
CASES = []


def corrected(switch, old, new):
    def note(answer):
        CASES.append(pytest.param(answer, switch, old, new, id=answer.__name__))

    return note


def closed(revision, sketch, rebalances=(), **rules):
    """A and B, with 100 shares each at 100 on Monday, to Thursday's close. The rules set no screen between reviews."""
    index = replace(spec(**rules), revision=revision, screens_nobody=lambda day: True)
    market = sketch.market()
    state = engine.launch(index, market, day(MONDAY), basket(**BOTH), 1000).state
    return engine.calculate(index, market, state, day(THURSDAY), rebalances)


def shares(result):
    return dict(zip(result.state.lines["security_id"], result.state.lines["index_shares"], strict=True))


def level(result, series="price"):
    return result.levels.loc[result.levels["series"] == series, "level"].iloc[-1]


def after_tuesday(held, effective=WEDNESDAY, steps=1):
    return [Rebalance("2024-03", day(TUESDAY), day(effective), held, steps=steps)]


@corrected("DECISIONS_ON_REVIEW_DAYS", BOTH, ONLY_B)
def a_deletion_that_the_review_missed(revision):
    return shares(closed(revision, pair().decide(WEDNESDAY, "T", "A", "delete"), after_tuesday(basket(**BOTH))))


@corrected("EXIT_PRICES_AT_REBALANCES", 1000, 750)
def half_of_the_index_leaves_at_half_price_before_the_effective_date(revision):
    sketch = pair().decide(WEDNESDAY, "T", "A", "delete", price=50)
    return level(closed(revision, sketch, after_tuesday(basket(B=200), THURSDAY)))


@corrected("CHAINED_MERGERS", {"B": 200}, {"B": 300})
def b_issues_100_shares_for_x_and_100_for_a_which_x_acquires(revision):
    sketch = pair().add("X", 1e4, 100).action(TUESDAY, "A", "merger", 1, 1, "X")
    return shares(closed(revision, sketch.action(TUESDAY, "X", "merger", 1, 1, "B"), stock_merger="follow_terms"))


@corrected("SPIN_OFFS_OUTLAST_REBALANCES", 900, 1000)
def a_tenth_of_the_index_is_spun_off_and_first_trades_after_the_rebalance(revision):
    sketch = pair(80).add("NEW", None, 20, first=THURSDAY, as_of=MONDAY).action(TUESDAY, "A", "spin_off", 1, 1, "NEW")
    return level(closed(revision, sketch, after_tuesday(basket([80, 100], **BOTH))))


@corrected("ADD_OVERRULES_FLAG", {"A": 1, "B": 100}, BOTH)
def a_flagged_constituent_stays_and_is_not_added_anew(revision):
    sketch = pair().attribute("A", "bankrupt", True, TUESDAY).decide(WEDNESDAY, "T", "A", "add")
    return shares(closed(revision, sketch, addition="one_share", **BANKRUPT))


@corrected("FLAGS_READ_IN_FULL", BOTH, ONLY_B)
def a_flag_spelt_yes(revision):
    return shares(closed(revision, pair().attribute("A", "bankrupt", "Yes", TUESDAY), **BANKRUPT))


@corrected("FLAGS_READ_IN_FULL", BOTH, ONLY_B)
def an_announced_merger(revision):
    sketch = pair().action("2024-04-15", "A", "merger", announced_on=TUESDAY)
    return shares(closed(revision, sketch, exit_when={"exit_announced": True}))


@corrected("ENDED_DESPITE_CLOSES", BOTH, ONLY_B)
def closes_that_go_on_after_a_delisting(revision):
    return shares(closed(revision, pair().action("2024-02-15", "A", "delisting")))


@corrected("NO_TRUE_UP_WITHOUT_ESTIMATE", 1000 + 3 * 100 / 20, 1000)
def a_final_dividend_with_no_estimate(revision):
    sketch = pair().action(TUESDAY, "A", "cash_dividend", final_amount=3, final_on=THURSDAY)
    return level(closed(revision, sketch, late_dividend="ignore"), "gross")


@corrected("EVENTS_BEFORE_WEIGHTING", {"B": 1 / 2, "C": 1 / 2}, dict.fromkeys("BCD", 1 / 3))
def a_committees_choice_is_delisted_before_the_weighting(revision):
    schedule = QUARTERLY | {"weighting": {"day": 6}}
    book = rulebook(schedule=schedule, selection={"method": "committee", "opening_count": 3})
    return Review(book.at_revision(revision), five().action(MONDAY, "A", "delisting")).weights.to_dict()


@corrected("COUNTS_INCLUDE_ISSUES", 40e6, 50e6)
def rights_of_one_for_four_since_the_count(revision):
    book = rulebook(calculation={"rights": "take_up"}).at_revision(revision)
    return Review(book, five().action("2024-02-01", "A", "rights", 1, 4, price=5)).facts.at["A", "shares"]


@corrected("HISTORY_THROUGH_HALTS", float("nan"), 10)
def a_constituent_whose_last_close_is_a_year_old(revision):
    sketch = Sketch("2023-01-03").add("A", last="2023-02-28").add("B")
    return Review(rulebook().at_revision(revision), sketch, incumbents="AB").facts.at["A", "price"]


@corrected("ADD_STOPS_PHASED_EXIT", {"A": 50, "B": 150}, {"A": 150 / 9, "B": 150})
def an_add_at_a_tenth_half_way_through_a_phased_exit(revision):
    sketch = pair().decide(THURSDAY, "T", "A", "add", weight=0.1)
    return shares(closed(revision, sketch, after_tuesday(basket(B=200), steps=4)))


@corrected("UNSCREENED_ACQUIRERS", ONLY_B, {"B": 100, "X": 200})
def an_outside_acquirer_pays_two_for_one(revision):
    sketch = pair().add("X", 1e4, 50).action(TUESDAY, "A", "merger", 2, 1, "X")
    return shares(closed(revision, sketch, stock_merger="follow_terms"))


@pytest.mark.parametrize(("answer", "switch", "old", "new"), CASES)
def test_a_correction_applies_from_its_revision(answer, switch, old, new):
    since = getattr(revisions, switch)
    for revision in range(revisions.FIRST, revisions.CURRENT + 1):
        assert answer(revision) == approx(new if revision >= since else old, nan_ok=True), revision


def test_a_repeated_flag_counts_from_its_first_row(db):
    """Only the database reads a window of the inputs, and so only it could miss the first row."""
    sketch = pair().attribute("A", "bankrupt", True, "2024-02-05").attribute("A", "bankrupt", True, "2024-02-20")
    load_id = load_frames(db, sketch.frames(), actor="alice", source="a made-up market").load_id
    for revision, since in ((revisions.FLAGS_FROM_FIRST_ROW - 1, "2024-02-20"), (revisions.CURRENT, "2024-02-05")):
        flags = exit_flags(rulebook(calculation=BANKRUPT).at_revision(revision))
        window = Window(load_id, day("2024-05-31"), day("2024-05-31"), frozenset({"bankrupt"}), exit_flags=flags)
        assert PostgresMarketSource(db).read(window).attributes["as_of"].min().date() == day(since)


def test_every_correction_has_a_case():
    switches = set(filter(str.isupper, vars(revisions))) - {"FIRST", "CURRENT"}
    assert switches == {case.values[1] for case in CASES} | {"LIMITS_OUTLIVE_METHOD", "FLAGS_FROM_FIRST_ROW"}
