"""A desk that runs a family of indexes evening by evening while any input is corrected, and what must hold."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from datetime import date, timedelta
from random import Random

from pandas.testing import assert_frame_equal
from pytest import approx

from index_core.errors import IndexCoreError
from index_core.lifecycle.closes.calculator import Calculator, reserves_of, state_on
from index_core.lifecycle.closes.progress import closed_until
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews.changes import as_announced
from index_core.lifecycle.storage.records import ReviewPlan
from index_core.lifecycle.workflows import constituents
from tests.in_memory import MemoryFamily
from tests.lifecycle.family_world import ACTIONS, LAUNCH, NAMES, RULEBOOKS, World
from tests.lifecycle.machine import STEPS

DAY = timedelta(1)
# How often each step is taken.
ODDS = {
    "evening": 36,
    "action": 10,
    "flag": 9,
    "decide": 12,
    "supply_basket": 4,
    "holiday": 3,
    "correct": 12,
    "retract": 5,
    "postpone_or_skip": 2,
    "restate": 4,
}
DECISIONS = [("delete", {}), ("delete", {"price": 5.0}), ("add", {"weight": 0.1}), ("price", {"price": 90.0})]


class FamilyDesk:
    """Its steps are drawn from a seed. Hypothesis favours short and alike runs, and these need months of history."""

    def __init__(self, seed):
        self.random = Random(seed)
        self.any = self.random.choice
        # One desk in three gets all its news in time, so that its reviews too are those of a run in one go.
        self.is_timely = seed % 3 == 0

    def walk(self, steps):
        self.launch()
        for step in self.random.choices(list(ODDS), list(ODDS.values()), k=steps):
            getattr(self, step)()
            self.stored_equals_in_memory()
        for family in self.all:
            assert [family[code].verify() for code in RULEBOOKS] == [[]] * len(RULEBOOKS)
        self.examine_the_news()
        self.equals(self.run_in_one_go())
        self.restate()
        self.equals(self.run_on_the_announced_reviews())

    def families(self, market):
        """The first is the one examined. Any other must agree with it."""
        return [MemoryFamily(RULEBOOKS, market)]

    def run_in_one_go(self):
        return MemoryFamily(RULEBOOKS, self.world.market())

    def run_on_the_announced_reviews(self):
        """With the right inputs from the start, but for the reviews, which a restatement leaves as announced."""
        family, ledgers = copy(self.family), {}
        for code, index in self.family.items():
            family[code] = copy(index)
            ledger = family[code].ledger = ledgers[code] = copy(index.ledger)
            pages = {name: copy(page) for name, page in vars(ledger._pages).items()}
            ledger._family, ledger._pages = ledgers, replace(ledger._pages, **pages | {"live_since": None})
            ledger.begin_restatement(date.min, "Made up", "alice")
            for review in ledger.implemented():
                ledger.supersede(review, "implement")
        return family

    def launch(self):
        self.world, self.opens, self.pro_formas = World(), {}, {}
        # The first day that news bears on, if it has yet to be loaded, or to be held against the closes.
        self.unloaded = self.unexamined = None
        self.all = self.families(self.world.market())
        self.family = self.all[0]
        for code in RULEBOOKS:
            assert self.do(lambda family, code=code: family[code].run())

    # Steps

    def evening(self):
        self.load_the_news()
        self.foretell()
        today, plan = self.world.today, self.review()
        days = [plan.scheduled.announcement_date, plan.implementation_date, today + timedelta(9)]
        self.world.today = max(self.any([today, today, min(day for day in days if day > today)]), today + DAY)
        self.world.today += timedelta(7 - self.world.today.weekday()) * (self.world.today.weekday() > 4)
        self.load()
        batched = self.any([True, False])
        for family in self.all:
            family.work_through(self.world.today, batched)
        self.check_what_was_foretold()

    def action(self):
        day, name, kind = self.day(), self.any(NAMES), self.any(list(ACTIONS))
        if not any((row["ex_date"], row["security_id"]) == (day, name) for row in self.world.of("corporate_actions")):
            row = {"ex_date": day, "security_id": name, "action": kind, "announced_on": min(day, self.world.today)}
            self.news("corporate_actions", row["announced_on"], row | ACTIONS[kind][0])

    def flag(self):
        """A vendor may repeat a flag in every file, and the committee may overrule it."""
        day, name = self.day(past=True), self.any(NAMES)
        row = {"security_id": name, "attribute": "barred_now", "value": self.any(["true", "true", "false"])}
        if self.any([True, False, False]):
            for later in range(1, 15):
                self.world.put("attributes", row | {"as_of": day + timedelta(14 * later)})
            self.decide("GIVEN", name, DECISIONS[2], day + 3 * DAY)
        self.news("attributes", day, row | {"as_of": day})

    def decide(self, code=None, name=None, decision=None, day=None):
        (kind, terms), day = decision or self.any(DECISIONS), day or self.day()
        row = {"index": code or self.any(["PARENT", *RULEBOOKS]), "security_id": name or self.any(NAMES)}
        row |= {"effective_date": day, "decision": kind, "reason": "Made up"}
        self.news("decisions", day - timedelta(31), row | terms)

    def supply_basket(self):
        held = sorted(self.random.sample(NAMES, self.any([2, 4])))
        basket = {"effective_date": self.day(), "index": "GIVEN", "weight": 1 / len(held)}
        self.news("baskets", basket["effective_date"], *(basket | {"security_id": name} for name in held))

    def holiday(self):
        day = self.day() + timedelta(45 * self.is_timely)
        self.news("holidays", day - timedelta(45), {"exchange": "XNYS", "date": day, "is_session": False})

    def correct(self):
        day, name = self.day(past=True), self.any(NAMES)
        corrections = {
            "prices": {"date": day, "security_id": name, "close": 97.0},
            "fx": {"date": day, "currency": "EUR", "usd_per_unit": 1.03},
            "fx_forwards": {"date": day, "currency": "EUR", "usd_per_unit": 1.04},
            "interest_rates": {"date": day, "rate_id": "CASH", "rate": 0.09},
            "shares": {"as_of": day, "security_id": name, "shares": 45e6},
            "withholding_tax": {"as_of": day, "country": "US", "rate": 0.15},
            "securities": self.world.listing(name) | {"as_of": day, "country": "DE"},
        }
        dataset = self.any(list(corrections)[4 * self.is_timely :])
        self.news(dataset, day, corrections[dataset])

    def retract(self):
        if self.world.rows and not self.is_timely:
            del self.world.rows[self.any(list(self.world.rows))]
            self.news(None, LAUNCH)

    def postpone_or_skip(self):
        self.load_the_news()
        code, days = self.any(["PARENT", "PARENT", "FOLLOWER"]), self.any([0, 3, 7])
        plan = self.review(code)
        to = str(plan.implementation_date + timedelta(days))
        self.do(lambda family: family[code].postpone(plan.review, to) if days else family[code].skip(plan.review))
        self.opens, self.pro_formas = {}, {}

    def restate(self):
        self.examine_the_news()
        for code in RULEBOOKS:
            due, done = self.family[code].ledger.restatement_due(), []
            if self.do(lambda family, code=code, done=done: done.append(family[code].restate())):
                assert done[0].first == due, f"the loads and the restatement of {code} disagree"
                STEPS["restatements"] += due is not None
        self.opens, self.pro_formas = {}, {}

    # What must hold

    def stored_equals_in_memory(self):
        STEPS["steps"] += 1
        for other in self.all[1:]:
            self.examine_the_news()
            for code in RULEBOOKS:
                self.assert_same_closes(self.family[code], other[code])
                assert other[code].ledger.restatement_due() == self.family[code].ledger.restatement_due(), code

    def foretell(self):
        """The evening's files, which must agree with each other."""
        for code in RULEBOOKS:
            index, session, today = self.family[code], self.family[code].session(), self.world.today
            # A parent falls behind its follower when a holiday is retracted, and its missing close is news to come.
            if self.last_close(code) < today or any(
                closed_until(self.family[parent].session()) < today
                for parent in session.rulebook.calculation.other_indexes
            ):
                continue
            with suppress(IndexCoreError):  # then there is no file
                self.opens[code] = constituents.next_open(session, today)
            plan = code != "GIVEN" and self.review(code)
            if plan and plan.announced:
                announcement = index.ledger.stages(plan.review)["announce"]
                basket = set(constituents.pro_forma(session, announcement, today).index)
                if (announcement.known_at, plan.scheduled.announcement_date) == (session.markets.latest_load(), today):
                    changes = as_announced(index.frame(plan.review, "weight", "changes"), announcement)
                    assert set(changes.index[changes["new_weight"] > 0]) == basket, f"{code}'s announcement"
                    assert changes["new_weight"].sum() == approx(1)
                    self.pro_formas[code, "announced"] = basket
                self.pro_formas.setdefault(code, (plan.implementation_date, today, basket))
        if {("PARENT", "announced"), ("REST", "announced")} <= self.pro_formas.keys():
            chosen = set(self.family["REST"].frame(self.review("REST").review).index)
            opens = {
                Calculator.current(self.family[code].session()).next_day(self.review(code).implementation_date)
                for code in ("REST", "PARENT")
            }
            same_day = len(opens) == 1
            added = {row["security_id"] for row in self.world.of("decisions") if row["index"] == "REST"}
            assert not (same_day and chosen & self.pro_formas["PARENT", "announced"] - added), "in both indexes"
        self.pro_formas = {key: value for key, value in self.pro_formas.items() if key in RULEBOOKS}

    def check_what_was_foretold(self):
        """No news has come since, or there would be nothing to check."""
        for code, opening in list(self.opens.items()):
            if self.last_close(code) >= opening.day:
                held = self.family[code].ledger.holdings_on(self.opens.pop(code).day)
                assert held["index_shares"].to_dict() == approx(opening.holdings["index_shares"].to_dict()), code
                STEPS["next opens checked"] += 1
        for code, (close, written_on, basket) in list(self.pro_formas.items()):
            first = self.family[code].ledger.calculation_reaching(close + DAY)
            if first and self.pro_formas.pop(code):
                flags = [row["as_of"] for row in self.world.of("attributes")]
                if not any(written_on < day <= first.first_date for day in flags):
                    assert state_on(self.family[code].session(), first.first_date).members == basket, code
                    STEPS["pro-formas checked"] += 1

    def equals(self, fresh):
        """Unless a restatement is due, and for as long as both announce the same baskets."""
        for code in RULEBOOKS:
            with (session := fresh[code].session()).exclusive():
                for review, plan in self.family[code].ledger.plans().items():
                    if (plan.skipped or plan.postponed) and review not in session.ledger.plans():
                        session.ledger.save_plan(ReviewPlan(plan.scheduled, plan.postponed, plan.skipped))
        same_until = {}
        for code in RULEBOOKS:
            with suppress(IndexCoreError):
                fresh[code].run(str(self.last_close(code)))
            read = [same_until[parent] for parent in fresh[code].session().rulebook.depends_on]
            same_until[code] = min([self.last_day_alike(code, fresh[code]), *read])
            self.assert_same_closes(self.family[code], fresh[code], same_until[code])
            STEPS["closes compared"] += max(same_until[code] - LAUNCH, timedelta(0)).days * 5 // 7
        self.follower_loses_only_what_the_parent_loses(same_until["FOLLOWER"])

    def follower_loses_only_what_the_parent_loses(self, last):
        changes = self.family["FOLLOWER"].ledger.closed("divisor_changes", last=last)
        parent = self.family["PARENT"].session()
        for row in changes[changes["detail"].str.contains("it has left PARENT")].itertuples():
            day = row.date.date()
            assert row.security_id not in state_on(parent, day).members, f"{row.security_id} is in the parent on {day}"
            following = parent.ledger.calculation_reaching(day + DAY)
            if following and following.basket_id and day < following.first_date <= day + 3 * DAY:
                entrants = parent.frame(parent.ledger.lineage(following.basket_id)["implement"], "basket").index
                was_held = row.security_id in parent.ledger.holdings_on(day - DAY).index
                assert was_held or row.security_id not in state_on(parent, following.first_date).members & {*entrants}

    # Helpers

    def last_day_alike(self, code, fresh):
        index, closes = self.family[code], fresh.ledger.last_calculation()
        days = [self.last_close(code), closes.last_date if closes else LAUNCH - DAY]
        days += [due - DAY] if (due := index.ledger.restatement_due()) else []
        for review, plan in index.ledger.plans().items():
            if not plan.skipped and self.choice(index, review) != self.choice(fresh, review):
                days.append(plan.scheduled.implementation_date - DAY * (plan.implementation_date <= LAUNCH))
        return min(days)

    def choice(self, index, review):
        """All that a review fixes, and that a restatement does not change."""
        stages = index.ledger.stages(review)
        if "weight" not in stages:
            return None
        decisions = index.session().markets.decisions(stages["select"].known_at, stages["select"].index_code)
        timely = decisions["effective_date"].dt.date <= index.ledger.plans()[review].effective_date
        return (
            index.frame(review)[["index_shares", "price", "shares"]].to_csv(),
            reserves_of(index.session(), stages["select"]),
            stages["snapshot"].details["context"].get("other_members"),
            decisions[timely & decisions["decision"].isin(["add", "delete"])].to_csv(index=False),
        )

    def assert_same_closes(self, one, other, last=None):
        for table in ("levels", "holdings"):
            frames = (index.ledger.closed(table, **({"last": last} if last else {})) for index in (one, other))
            assert_frame_equal(*frames, check_exact=True, obj=f"the {table} of {one.session().code}")

    def news(self, dataset, since, *rows):
        if rows:
            self.world.put(dataset, *rows)
        self.unloaded = min(since, self.unloaded or since)
        self.opens, self.pro_formas = {}, {}

    def load_the_news(self):
        if self.unloaded:
            self.unloaded, self.unexamined = None, min(self.unloaded, self.unexamined or date.max)
            self.load()

    def examine_the_news(self):
        self.load_the_news()
        for index in self.family.values() if self.unexamined else ():
            index.examine(self.unexamined)
        self.unexamined = None

    def load(self):
        market = self.world.market()
        for family in self.all:
            family.load(market)

    def do(self, step):
        """Whether it went through. A refusal is a fair answer, if every family gives it."""
        answers = []
        for family in self.all:
            try:
                step(family)
                answers.append(None)
            except IndexCoreError as error:
                answers.append(str(error))
        assert len(set(answers)) == 1, answers
        return answers[0] is None

    def last_close(self, code):
        return self.family[code].ledger.last_calculation().last_date

    def review(self, code="PARENT"):
        return review_calendar.plan_after(self.family[code].session(), max(self.last_close(code) - DAY, LAUNCH))

    def day(self, past=False):
        """Today, a date of the next review or the last, or the end of a month; or a day beside it."""
        plan, today = self.review(), self.world.today
        before = review_calendar.plan_before(self.family["PARENT"].session(), plan)
        month_end = (today + timedelta(7)).replace(day=1) - DAY
        days = [today, today, today, month_end, before.effective_date, plan.effective_date]
        day = self.any([*days, plan.scheduled.weighting_date, plan.scheduled.announcement_date])
        day = max(day + timedelta(self.any([0, 0, 1, -1, 2, -3])), LAUNCH + 3 * DAY)
        if self.is_timely:
            return max(day, today + DAY)
        day = min(day, today) if past else day
        return day - timedelta(max(day.weekday() - 4, 0)) if past else day
