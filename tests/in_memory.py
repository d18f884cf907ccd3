"""An index living in memory, with the commands of `indexctl` as methods."""

from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

import pandas as pd

from index_core.errors import IndexCoreError
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.corrections.verify import verify
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.memory_ledger import MemoryLedger
from index_core.lifecycle.storage.memory_markets import MemoryMarkets
from index_core.lifecycle.workflows import (
    adoption,
    back_test,
    correction_policy,
    daily_close,
    evening,
    interventions,
    restate,
    review,
    standing,
)
from index_core.quality.gate import run_gate
from index_core.rules.catalog import parse_rulebook
from tests.markets import day


@lru_cache(maxsize=32)
def parsed(text):
    return parse_rulebook(text, "the test's rulebook")


class MemoryIndex:
    def __init__(self, rulebook, market, gated=False, beside=None):
        """`rulebook` is YAML text, and can be edited between commands. `gated` runs the real gates. An index
        `beside` another shares its store and its inputs."""
        self.rulebook, self.said = rulebook, []
        self.ledger, self.markets, self._gate = MemoryLedger(), MemoryMarkets(market), run_gate if gated else None
        if beside:
            self.ledger, self.markets = beside.ledger.of(self.session().code), beside.markets

    def session(self, actor="alice"):
        rulebook = parsed(self.rulebook)
        return IndexSession(self.ledger, self.markets, rulebook, actor, run_gate=self._gate, progress=self.said.append)

    def load(self, market, since=date.min):
        """Replaces all the inputs, of which none dated before `since` differs. Returns the first published close that
        they change."""
        self.markets.load(market)
        return self.examine(since)

    def examine(self, since):
        self.ledger.forget_fates()
        with (session := self.session()).exclusive():
            first = impact.note_what_is_due(session, since)
        return first and str(first)

    def run(self, to=None, first=None, **options):
        back_test.run(self.session(), first and day(first), to and day(to), **options)
        return self

    def close(self, to=None):
        """As the daily task does."""
        daily_close.close_through(self.session(), day(to)) if to else daily_close.close_latest(self.session())

    def stage(self, name, stage, **purpose):
        review.run_stage(self.session().derived(**purpose), name, stage)

    def prepare(self, name):
        review.prepare(self.session(), name)
        return approval.request(self.session(), name)

    def answer(self, name, approved=True):
        approval.answer(self.session(), name, approved=approved, comment=None)

    def announce(self, name):
        if not self.prepare(name).approved:
            self.answer(name)
        self.stage(name, "announce")

    def implement(self, name):
        self.announce(name)
        review.complete(self.session(), name)

    def amend(self, name, **options):
        interventions.amend(self.session(), name, "A made-up reason", **options)

    def postpone(self, name, to):
        interventions.postpone(self.session(), name, day(to), "A made-up reason")

    def skip(self, name):
        interventions.skip(self.session(), name, "A made-up reason")

    def undo_skip(self, name):
        interventions.undo_skip(self.session(), name, "A made-up reason")

    def preview(self, **options):
        return restate.preview(self.session(), **options)

    def restate(self, **options):
        return restate.publish(self.session(), "A made-up reason", **options)

    def adopt(self, on, levels, column="index_shares", parallel=False, **sizes):
        history = pd.DataFrame(levels, [pd.Timestamp(on)])
        adoption.adopt(
            self.session(), day(on), history, pd.Series(sizes, dtype=float, name=column), "Made up", parallel=parallel
        )
        return self

    def go_live(self):
        standing.go_live(self.session(), "A made-up reason")

    def cease(self, on):
        standing.cease(self.session(), day(on), "A made-up reason", "A made-up notice")

    def decline(self):
        return correction_policy.decline(self.session(), "A made-up reason")

    def evening(self, to):
        """What stands in the way, if anything."""
        return [str(obstacle) for obstacle in evening.work_through(self.session(), day(to))]

    def verify(self):
        return verify(self.session()).differences

    def levels(self, series="price"):
        rows = self.ledger.closed("levels")
        rows = rows[rows["series"] == series]
        return dict(zip(rows["date"].dt.strftime("%Y-%m-%d"), rows["level"], strict=True))

    def weights(self, on):
        return self.ledger.holdings_on(day(on))["weight"].to_dict()

    def frame(self, name, stage="weight", frame="weights"):
        return self.ledger.frame(self.ledger.stages(name)[stage].stage_id, frame)

    def fates(self):
        """By `SECURITY DECISION`."""
        return {f"{key.security_id} {key.decision}": str(fate) for key, fate in self.ledger.fates().items()}


class MemoryFamily(dict):
    """Indexes by code that share their inputs, each after those that it reads."""

    def __init__(self, rulebooks, market, gated=False):
        for code, text in rulebooks.items():
            self[code] = MemoryIndex(text, market, gated, beside=next(iter(self.values()), None))

    def load(self, market):
        next(iter(self.values())).markets.load(market)

    def work_through(self, today, batched=False):
        """An evening's reviews and closes. An index that has to stop holds up only those that read it."""
        for index in self.values():
            with suppress(IndexCoreError):
                self.see_to_reviews(index, today)
            with suppress(IndexCoreError):
                index.close()

    def see_to_reviews(self, index, today):
        first = max(index.ledger.last_calculation().last_date, index.ledger.index().launched_on + timedelta(1))
        for plan in review_calendar.plans_between(index.session(), first, today + timedelta(14)):
            if plan.scheduled.announcement_date <= today and not plan.announced:
                index.announce(plan.review)
            if plan.implementation_date <= today:
                review.complete(index.session(), plan.review)
