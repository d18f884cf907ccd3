"""What became of each decision: applied, pending, or void and why. It is read off the stored results."""

from datetime import date, timedelta
from functools import cache, cached_property

import pandas as pd

from index_core.errors import IndexCoreError
from index_core.lifecycle.closes.calculator import LOOK_BACK, Calculator, state_on
from index_core.lifecycle.context import IndexContext
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.governance.decisions import CHANGES, RULINGS, ReviewDecisions, keys_of, known_keys
from index_core.lifecycle.storage.records import DecisionKey, DecisionStatus, Stage


def settle(session: IndexContext) -> None:
    """Brings the saved fates up to date. Only a pending one can change, until something forgets them all."""
    known_at = session.markets.latest_load()
    decisions = session.markets.decisions(known_at, session.code)
    if decisions.empty:
        return
    saved, record = session.ledger.fates(), _Record(session, decisions)
    unsettled = [key for key in record.keys if key not in saved or saved[key].status == "pending"]
    fates = {key: record.fate(key) for key in unsettled}
    session.ledger.save_fates({key: fate for key, fate in fates.items() if fate != saved.get(key)}, known_at)


def fate_of(session: IndexContext, key: DecisionKey) -> DecisionStatus:
    return _Record(session, session.markets.decisions(session.markets.latest_load(), session.code)).fate(key)


class _Record:
    def __init__(self, session: IndexContext, decisions: pd.DataFrame) -> None:
        self._session, self._ledger, self._index = session, session.ledger, session.stored()
        self.keys = keys_of(decisions)
        self._prices = dict(zip(self.keys, decisions["price"], strict=True))
        self._known = cache(lambda known_at: known_keys(session, known_at))
        self._stages = cache(self._ledger.stages)

    def fate(self, key: DecisionKey) -> DecisionStatus:
        if not (self._index and self._index.launched_on):
            return DecisionStatus("pending", "the index has not been launched.")
        if key.decision in RULINGS:
            return self._ruling(key)
        if owner := next((claim for claim in self._claims if claim.owns(key)), None):
            return self._owned(key, owner)
        if key.effective_date < self._index.launched_on + timedelta(key.decision in CHANGES):
            return self._before_launch(key)
        fate = self._at_close(key, key.effective_date)
        if fate.status == "applied" and key.decision == "add" and (review := self._undone_by(key)):
            return DecisionStatus("applied", f"only until review {review}, which was selected without it: amend that.")
        return fate

    @cached_property
    def _claims(self) -> list[ReviewDecisions]:
        """From the opening review on."""
        assert self._index and self._index.closed_through
        launch = self._ledger.calculation_reaching(date.min)
        assert launch and launch.basket_id
        first = self._ledger.lineage(launch.basket_id)["implement"].goes_live[0]
        # Decisions for the far future are pending whoever owns them.
        last = self._index.closed_through + 2 * review_calendar.LONGEST_GAP
        return [
            ReviewDecisions.of(self._session, plan)
            for plan in review_calendar.plans_between(self._session, first, last)
        ]

    def _line(self, claim: ReviewDecisions) -> dict[str, Stage]:
        """The review's stages, once they can no longer change without an amendment."""
        line = self._stages(claim.dates.review)
        return line if "implement" in line and line["implement"].passed else {}

    def _undone_by(self, key: DecisionKey) -> str | None:
        for claim in (claim for claim in self._claims if claim.follows(key) and not claim.has_taken(key)):
            if (line := self._line(claim)) and key.security_id not in self._session.frame(
                line["weight"], "weights"
            ).index:
                return claim.dates.review
        return None

    def _ruling(self, key: DecisionKey) -> DecisionStatus:
        for claim in (claim for claim in self._claims if claim.dates.effective_date >= key.effective_date):
            review, snapshot = claim.dates.review, self._stages(claim.dates.review).get("snapshot")
            if "announce" not in self._stages(review):
                return DecisionStatus("pending", f"it counts from review {review}.")
            if not snapshot or key not in (known := self._known(snapshot.known_at)):
                continue
            rulings = (k for k in known if k.security_id == key.security_id and k.decision in RULINGS)
            last = max(k for k in rulings if k.effective_date <= claim.dates.effective_date)
            if last.decision != key.decision:
                return DecisionStatus("void", f"the `{last.decision}` of {last.effective_date} overruled it first.")
            return DecisionStatus("applied", f"from review {review} on.")
        if self._session.rulebook.schedule:
            return DecisionStatus("pending", "it counts from the first review after its date.")
        return DecisionStatus("void", "the index has no further review. `delete` takes a member out.")

    def _owned(self, key: DecisionKey, claim: ReviewDecisions) -> DecisionStatus:
        review, effective, line = claim.dates.review, claim.goes_live[1], self._line(claim)
        late = claim.selection and not claim.has_taken(key)
        if late and not line:
            remedy = "amend it" if "announce" in self._stages(review) else "rerun it from the snapshot"
            return DecisionStatus("pending", f"review {review} was selected without it: {remedy}.")
        if not line:
            return DecisionStatus("pending", f"review {review} takes it, with effect from {effective}.")
        if late:
            return self._at_close(key, max(key.effective_date, claim.first_day), claim)
        if (key.security_id in self._session.frame(line["weight"], "weights").index) != (key.decision == "add"):
            why = self._session.frame(line["select"], "choices")["reason"].get(key.security_id, "")
            why = line["weight"].details["warnings"].get(key.security_id, why)
            return DecisionStatus("void", f"review {review} could not follow it. {why}".strip())
        if key.decision == "delete" and self._prices[key] >= 0 and claim is not self._claims[0]:
            priced = self._at_close(key, claim.first_day)
            if priced.status != "void":
                return priced
            if self._lost_its_price(key, claim):
                return self._late(effective)
        return DecisionStatus("applied", f"by review {review}, with effect from {effective}.")

    def _lost_its_price(self, key: DecisionKey, claim: ReviewDecisions) -> bool:
        """Closes of the first revision left such a deletion to the review, which knew nothing of exit prices."""
        calculation = self._ledger.calculation_reaching(claim.first_day)
        left_to_review = calculation is not None and key.effective_date in calculation.review_days
        return left_to_review and key.security_id in self._ledger.holdings_on(claim.goes_live[0]).index

    def _before_launch(self, key: DecisionKey) -> DecisionStatus:
        assert self._index and self._index.launched_on
        opening, launch = self._claims[0], self._ledger.calculation_reaching(date.min)
        line, review = self._line(opening), opening.dates.review
        assert launch
        if not line:
            return DecisionStatus("pending", f"the opening review, {review}, is being amended.")
        if key.decision in CHANGES and key.effective_date <= opening.dates.weighting_date:
            if key in self._known(line["select"].known_at):
                return DecisionStatus("applied", f"to the members that the opening review, {review}, started from.")
            return DecisionStatus("void", f"it was recorded after the opening review: amend {review} to apply it.")
        if key.effective_date < opening.dates.weighting_date:
            return DecisionStatus("void", "it is dated before the index's first basket.")
        if key not in self._known(launch.known_at):
            return self._late(launch.first_date)
        return DecisionStatus("applied", f"to the basket with which the index was launched on {launch.first_date}.")

    def _at_close(self, key: DecisionKey, day: date, missed_by: ReviewDecisions | None = None) -> DecisionStatus:
        name, calculation = key.security_id, self._ledger.calculation_reaching(day)
        if calculation is None:
            how = f"review {missed_by.dates.review} was selected without it, so " if missed_by else ""
            return DecisionStatus("pending", f"{how}the close of {day} or the next applies it.")
        close = Calculator.as_it_was(self._session, calculation).days(day, day + LOOK_BACK)[0]
        then = self._session.markets.decisions(calculation.known_at, self._session.code)
        price_then = dict(zip(keys_of(then), then["price"], strict=True)).get(key, -1)
        seen = price_then == self._prices[key] or (pd.isna(price_then) and pd.isna(self._prices[key]))
        if key.decision == "price":
            held = name in self._ledger.holdings_on(close).index
            if held:
                return DecisionStatus("applied", f"at the close of {close}.") if seen else self._late(close)
            return self._without_effect(key, close, f"{name} was not held at the close of {close}.")
        if self._changed_by_decision(name, close) and price_then != -1:
            return DecisionStatus("applied", f"at the close of {close}.") if seen else self._late(close)
        if missed_by and key.decision == "add" and missed_by.goes_on_without(key):
            return DecisionStatus("void", f"a waiver let review {missed_by.dates.review} go on without it.")
        try:
            member = name in state_on(self._session, close).members
        except IndexCoreError:  # `verify` says why
            return self._late(close)
        withheld = {redirect.applies_on for redirect in calculation.redirects if redirect.key == key}
        offered = seen and (not withheld or day in withheld) and key.effective_date not in calculation.review_days
        if member != (key.decision == "add") and not offered:
            return self._late(close)
        if key.decision == "delete":
            return self._without_effect(key, close, f"{name} was no member by the close of {close}, or was put back.")
        return self._without_effect(key, close, f"{name} was a member already on {close}.")

    def _changed_by_decision(self, name: str, close: date) -> bool:
        changes = self._ledger.closed("divisor_changes", close, close)
        return bool(((changes["cause"] == "decision") & (changes["security_id"] == name)).any())

    def _without_effect(self, key: DecisionKey, close: date, why: str) -> DecisionStatus:
        """It did nothing to the basket in force, but a pending basket or an entrant may have had use for it."""
        name, day = key.security_id, key.effective_date
        for claim in (claim for claim in self._claims if claim.dates.cut_off <= day < claim.first_day):
            review, line = claim.dates.review, self._line(claim)
            if not line:
                return DecisionStatus("pending", f"{why} Review {review} may yet need it.")
            weighted = name in self._session.frame(line["weight"], "weights").index
            kept = name in self._session.frame(line["implement"], "basket").index
            if claim.follows(key):
                used = claim.has_taken(key) or (key.decision == "delete" and kept)
            elif key.decision == "price":
                used = day >= claim.dates.weighting_date and (weighted or kept)
            else:
                used = day > claim.dates.weighting_date and weighted != (key.decision == "add")
            if used and key not in self._known(line["implement"].known_at):
                if not self._ledger.calculation_reaching(claim.first_day):
                    return DecisionStatus("pending", f"the first close on the basket of review {review} applies it.")
                if not claim.follows(key) and weighted == kept:
                    return self._late(claim.first_day)
            if used:
                return DecisionStatus("applied", f"to the basket of review {review}.")
        if key.decision == "price":
            following = Calculator.current(self._session).next_day(close)
            if not self._ledger.calculation_reaching(following):
                return DecisionStatus("pending", f"{why} It may yet come in at that price.")
            if name in self._ledger.holdings_on(following).index:
                return DecisionStatus("applied", f"as the price at which {name} came in on {following}.")
        return DecisionStatus("void", why)

    def _late(self, close: date) -> DecisionStatus:
        code = self._session.code
        return DecisionStatus(
            "pending", f"the closes from {close} went out without it. `indexctl restate {code}` applies it."
        )
