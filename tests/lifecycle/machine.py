"""A desk that does anything in any order, and what must hold whatever it does."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from pandas.testing import assert_frame_equal

from index_core.data.market import Market
from index_core.errors import IndexCoreError
from index_core.lifecycle.closes.calculator import state_on
from index_core.lifecycle.closes.progress import closed_until
from index_core.lifecycle.governance import review_calendar
from tests.in_memory import MemoryIndex
from tests.lifecycle.world import ACTIONS, LAUNCH, NAMES, RULEBOOK, World

STEPS = Counter()
ADOPTED = (str(LAUNCH - timedelta(1)), {"price": 2500.0, "gross": 3000.0})
HELD = dict(zip(NAMES[1:5], (400, 300, 200, 100), strict=True))
VERSION = f"{{effective_from: {LAUNCH + timedelta(26)}, calculation: {{rights: keep_weight, split: adjust_divisor}}}}"
EDITS = [
    ("method: market_cap", "method: equal"),
    ("count: 4", "count: 5"),
    ("day: third friday", "day: fourth friday"),
    ("[1, 2, 3, 4, 5,", "[1, 3, 5,"),
    ("[price, gross]", "[price]"),
    ("special_dividend: adjust_divisor", "special_dividend: keep_weight"),
    ("name: Four of Seven", f"versions: [{VERSION}]\nname: Four of Seven"),
    ("name: Four of Seven", "name: Four of Seven\ncurrency: EUR"),
]
names = st.sampled_from(NAMES)
# A date of the review before or the next one, or a day beside it.
moments = st.tuples(
    st.booleans(),
    st.sampled_from(["cut_off", "weighting_date", "implementation_date", "effective_date", "now effective", "today"]),
    st.sampled_from([0, 0, 1, -1]),
)


class Desk(RuleBasedStateMachine):
    def indexes(self, market):
        """The first is the one examined. Any other must agree with it."""
        return [MemoryIndex(RULEBOOK, market)]

    @initialize(live=st.booleans(), adopted=st.sampled_from([False, False, True]))
    def launch(self, live, adopted):
        self.world, self.history, self.published, self.labels = World(), [], None, {}
        self.all = self.indexes(self.market())
        self.index, self.ledger, self.live = self.all[0], self.all[0].ledger, live
        self.live, self.is_adopted = live or adopted, adopted
        assert self.do(lambda index: index.adopt(*ADOPTED, **HELD) if adopted else index.run())

    # Steps

    @rule()
    def go_live(self):
        if self.do(lambda index: index.go_live()):
            self.live = True

    @precondition(lambda self: self.ledger.index().live_since)
    @rule(days=st.sampled_from([1, 3, 10]))
    def do_the_evenings_work(self, days):
        self.world.today += timedelta(days)
        self.load()
        approved = self.approvals()
        obstacles = {tuple(index.evening(str(self.world.today))) for index in self.all}
        assert len(obstacles) == 1 and self.approvals() <= approved
        if obstacles == {()}:
            assert closed_until(self.index.session()) >= min(
                self.world.today, self.ledger.index().ceased_on or date.max
            )

    @precondition(lambda self: self.world.today > LAUNCH + timedelta(30))
    @rule(days=st.sampled_from([0, 7, 35, 70]))
    def cease(self, days):
        last = self.ledger.last_calculation().last_date + timedelta(days)
        self.do(lambda index: index.cease(str(last)))

    @rule(name=names, restated_after_all=st.booleans())
    def correct_a_close_and_decline(self, name, restated_after_all):
        self.world.facts[self.ledger.last_calculation().last_date, name, "wrong price"] = 1.1
        self.load()
        if self.do(lambda index: index.decline()):
            STEPS["corrections declined"] += 1
            assert self.index.examine(date.min) is None
        if restated_after_all:
            self.restate()

    @rule(days=st.sampled_from([1, 1, 3, 4, 7, 10]), attended=st.sampled_from([True, True, False]))
    def load_days(self, days, attended):
        self.world.today += timedelta(days)
        self.load()
        if attended and self.live and (plan := self.review()):
            self.do(lambda index: index.implement(plan.review))
        self.do(lambda index: index.close() if self.live else index.run())

    @rule(name=names, moment=moments, kind=st.sampled_from(list(ACTIONS)))
    def load_action(self, name, moment, kind):
        day = self.day(moment)
        if not any((day, name, other) in self.world.actions for other in ACTIONS):
            self.world.actions[day, name, kind] = True
            self.load()

    @rule(name=names, moment=moments)
    def change_identifier(self, name, moment):
        self.world.id_changes.add((self.day(moment), name))
        STEPS["changes of identifier"] += 1
        self.load()

    @rule(
        name=names,
        moment=moments,
        fact=st.sampled_from([("wrong price", 1.1), ("count", 2e7), ("flag", "true"), ("flag", "false")]),
    )
    def load_fact(self, name, moment, fact):
        self.world.facts[self.day(moment), name, fact[0]] = fact[1]
        self.load()

    @rule(
        name=names,
        moment=moments,
        decision=st.sampled_from(
            [
                ("delete", {}),
                ("delete", {"price": 0.0}),
                ("delete", {"price": 5.0}),
                ("add", {"weight": 0.1}),
                ("exclude", {}),
                ("allow", {}),
            ]
        ),
    )
    def decide(self, name, moment, decision):
        self.world.decisions[self.day(moment), name, decision[0]] = decision[1]
        self.load()

    @precondition(lambda self: self.world.actions or self.world.decisions or self.world.facts)
    @rule(pick=st.integers(0, 20))
    def retract(self, pick):
        rows = [(kind, key) for kind in (self.world.facts, self.world.actions, self.world.decisions) for key in kind]
        kind, key = rows[pick % len(rows)]
        del kind[key]
        self.load()

    @rule(step=st.sampled_from(["prepare", "approve", "reject", "announce", "implement"]))
    def work_on_review(self, step):
        if plan := self.review():
            answers = {"approve": True, "reject": False}
            self.do(
                lambda i: i.answer(plan.review, answers[step]) if step in answers else getattr(i, step)(plan.review)
            )

    @rule(past=st.booleans(), finish=st.sampled_from([True, True, False]))
    def amend(self, past, finish):
        if plan := self.review(past):
            self.do(lambda index: index.amend(plan.review))
            if finish:
                self.do(lambda index: index.implement(plan.review))

    @rule(days=st.sampled_from([0, 3, 4, 7]))
    def postpone_or_skip(self, days):
        if plan := self.review():
            to = str(plan.implementation_date + timedelta(days))
            self.do_and_log(lambda index: index.postpone(plan.review, to) if days else index.skip(plan.review))

    @precondition(lambda self: any(plan.skipped for plan in self.ledger.plans().values()))
    @rule(latest=st.booleans())
    def undo_a_skip(self, latest):
        review = (max if latest else min)(name for name, plan in self.ledger.plans().items() if plan.skipped)
        self.do_and_log(lambda index: index.undo_skip(review))
        STEPS["skips undone"] += not self.ledger.plans()[review].skipped

    @rule(edit=st.sampled_from(EDITS))
    def edit_rulebook(self, edit):
        old = self.index.rulebook
        new = old.replace(*edit) if edit[1] not in old else old.replace(*reversed(edit))

        def apply(index):
            index.rulebook = new
            try:
                with index.session().exclusive():
                    pass
            except IndexCoreError:
                index.rulebook = old
                raise

        self.do_and_log(apply)

    @rule()
    def restate(self):
        due = self.ledger.restatement_due()
        amended = self.ledger.amended_reviews()
        previews = []
        if not self.do(lambda index: previews.append(index.preview())):
            return
        assert amended or self.ledger.index().declined or previews[0].first == due, (
            "the loads and the restatement disagree"
        )
        before = self.ledger.closed("levels").set_index(["date", "series"])["level"]
        assert self.do(lambda index: index.restate())
        after = self.ledger.closed("levels").set_index(["date", "series"])["level"]
        moved = previews[0].differences.set_index(["date", "series"])["restated"]
        assert np.allclose(after, moved.combine_first(before).reindex(before.index), rtol=1e-11)
        self.published = None
        STEPS["restatements"] += previews[0].first is not None
        assert self.index.preview().first is None
        if previews[0].first:
            self.compare_with_a_fresh_start()

    def teardown(self):
        for index in getattr(self, "all", ()):
            assert index.verify() == []

    # What must hold

    @invariant()
    def nothing_published_changes_without_a_notice(self):
        STEPS["steps"] += 1
        now = {table: self.ledger.closed(table) for table in ("levels", "holdings")}
        for table, rows in (self.published or {}).items():
            assert_frame_equal(now[table].iloc[: len(rows)], rows, check_exact=True)
        self.published = now
        assert now["levels"]["date"].max().date() <= (self.ledger.index().ceased_on or date.max)
        for day in now["levels"]["date"].dt.date.unique():
            label = self.ledger.calculation_reaching(day).back_test
            assert self.labels.setdefault(day, label) == label

    @invariant()
    def every_decision_has_a_true_fate(self):
        fates, last = self.ledger.fates(), self.ledger.last_calculation().last_date
        assert self.world.decisions.keys() <= fates.keys()
        for key in self.world.decisions:
            (day, name, decision), (status, detail) = key, fates[key]
            if "restate" in detail:
                assert not self.is_settled(), f"{key} asks for a restatement that would find nothing"
            elif status == "pending" and decision in ("add", "delete") and self.is_settled():
                review = self.review()
                assert day > last or not review or day >= review.scheduled.cut_off, f"{key} is still {detail}"
            elif (close := re.fullmatch(r"at the close of (.*)\.", detail)) and self.is_settled():
                closed_on = np.datetime64(close[1]).item()
                held = self.world.identifier(name, closed_on) in state_on(self.index.session(), closed_on).members
                others = [k for k in self.world.decisions if k[1] == name and k != key] or self.world.ended_on(name)
                flagged = any(k[1:] == (name, "flag") for k in self.world.facts)
                assert held == (decision == "add") or others or flagged

    @invariant()
    def flat_prices_move_the_level_only_by_exit_prices(self):
        if self.world.has_wrong_prices or not self.is_settled():
            return
        levels = self.index.levels()
        moves = {day: b / a - 1 for (_, a), (day, b) in zip(levels.items(), list(levels.items())[1:], strict=False)}
        exits = [
            (key[1], terms["price"], re.fullmatch(r"at the close of (.*)\.", self.ledger.fates()[key].detail))
            for key, terms in self.world.decisions.items()
            if "price" in terms
        ]
        losses = {close[1] for _, _, close in exits if close}
        assert {day for day, move in moves.items() if abs(move) > 1e-12} <= losses
        assert all(move < 1e-12 for move in moves.values())
        holdings = self.ledger.closed("holdings")
        for name in NAMES:
            if ended := self.world.ended_on(name):
                dead = holdings[holdings["security_id"].str.endswith(name) & (holdings["date"].dt.date >= ended)]
                added = any(key[1:] == (name, "add") and key[0] > ended for key in self.world.decisions)
                assert added or dead["overridden"].all(), f"{name} is held after it ended"

    @invariant()
    def holdings_have_the_identifiers_of_their_day(self):
        if self.world.id_changes and self.is_settled():
            holdings = self.ledger.closed("holdings")
            for day, name in zip(holdings["date"].dt.date, holdings["security_id"], strict=True):
                assert name == self.world.identifier(name[-1], day)

    @invariant()
    def stored_equals_in_memory(self):
        for other in self.all[1:]:
            for table in ("levels", "holdings", "divisor_changes"):
                assert_frame_equal(other.ledger.closed(table), self.ledger.closed(table), check_exact=True)
            assert other.ledger.restatement_due() == self.ledger.restatement_due()
            assert other.ledger.plans().keys() == self.ledger.plans().keys()
            assert other.ledger.fates().items() >= {k: self.ledger.fates()[k] for k in self.world.decisions}.items()

    def compare_with_a_fresh_start(self):
        """As far as both announce the same baskets."""
        fresh = MemoryIndex(RULEBOOK, self.market())
        with suppress(IndexCoreError):  # the corrected inputs may rule the adoption out
            fresh.adopt(*ADOPTED, **HELD) if self.is_adopted else fresh.run(str(LAUNCH))
        if not fresh.ledger.last_calculation():
            assert self.is_adopted
            return
        fresh.ledger._pages.live_since = None  # so that it approves its own reviews
        same_until = self.ledger.last_calculation().last_date
        with suppress(IndexCoreError):
            for day, step in self.history:
                fresh.run(str(day - timedelta(1)) if day > LAUNCH else str(day))
                fresh.close(str(day))
                step(fresh)
            fresh.run(str(same_until))
        same_until = min(same_until, fresh.ledger.last_calculation().last_date)
        for review, plan in self.ledger.plans().items():
            both = [index.frame(review) for index in (self.index, fresh) if "weight" in index.ledger.stages(review)]
            if both and not (len(both) == 2 and both[0]["index_shares"].equals(both[1]["index_shares"])):
                same_until = min(same_until, plan.implementation_date - timedelta(plan.implementation_date == LAUNCH))
        for table in ("levels", "holdings"):
            assert_frame_equal(*(index.ledger.closed(table, last=same_until) for index in (self.index, fresh)))
        STEPS["fresh starts compared"] += 1

    # Helpers

    def market(self):
        return Market.from_frames(**self.world.frames())

    def load(self):
        market = self.market()
        assert self.do(lambda index: index.load(market))

    def do(self, step):
        """Whether it went through. A refusal is a fair answer, if every index gives it."""
        refusals = []
        for index in self.all:
            try:
                step(index)
                refusals.append(None)
            except IndexCoreError as error:
                refusals.append(str(error))
        assert len(set(refusals)) == 1, refusals
        return refusals[0] is None

    def do_and_log(self, step):
        if self.do(step):
            self.history.append((self.ledger.last_calculation().last_date, step))

    def is_settled(self):
        return not (self.ledger.restatement_due() or self.ledger.amended_reviews() or self.ledger.index().declined)

    def approvals(self):
        return sum(entry.action == "approve" for entry in self.ledger.audit)

    def review(self, past=False):
        session, last = self.index.session(), self.ledger.last_calculation().last_date
        coming = review_calendar.plan_after(session, max(last - timedelta(1), LAUNCH))
        return review_calendar.plan_before(session, coming) if past and coming else coming

    def day(self, moment):
        past, which, offset = moment
        if not (plan := self.review(past)):  # the index is to cease
            return max(self.world.today + timedelta(offset), LAUNCH + timedelta(1))
        days = {"today": self.world.today, "now effective": plan.effective_date}
        return max((days.get(which) or getattr(plan.scheduled, which)) + timedelta(offset), LAUNCH + timedelta(1))
