"""The status of each committee decision (applied, pending or void) and why, derived from the stored results."""

from collections.abc import Container
from datetime import date, timedelta
from functools import cache, cached_property

import pandas as pd

from index_core.errors import IndexCoreError
from index_core.lifecycle.closes.calculator import LOOK_BACK, Calculator, state_on
from index_core.lifecycle.context import IndexContext
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.governance.decisions import CHANGES, RULINGS, ReviewDecisions, keys_of, known_keys
from index_core.lifecycle.storage.records import DecisionKey, DecisionStatus, Stage
from index_core.messages import command

# Ends the status of a deletion that is void as things stand.
_UNLESS_IT_JOINS = "unless it joins the index before then. To keep it out of reviews, use `exclude`."


def settle(session: IndexContext) -> None:
    """Updates the stored statuses. Only open ones are revisited, until `Ledger.forget_fates` clears them all."""
    known_at = session.markets.latest_load()
    decisions = session.markets.decisions(known_at, session.code)
    if decisions.empty:
        return
    saved = session.ledger.fates()
    record = _DecisionHistory(session, decisions)
    unsettled = [key for key in record.keys if key not in saved or _is_open(saved[key])]
    statuses = {key: record.status(key) for key in unsettled}
    session.ledger.save_fates({key: status for key, status in statuses.items() if status != saved.get(key)}, known_at)


def status_of(session: IndexContext, key: DecisionKey) -> DecisionStatus:
    return _DecisionHistory(session, session.markets.decisions(session.markets.latest_load(), session.code)).status(key)


def _is_open(status: DecisionStatus) -> bool:
    return status.status == "pending" or status.detail.endswith(_UNLESS_IT_JOINS)


class _DecisionHistory:
    """Traces an index's decisions through its stored reviews and closes."""

    def __init__(self, session: IndexContext, decisions: pd.DataFrame) -> None:
        self._session = session
        self._ledger = session.ledger
        self._index = session.stored()
        self._identifiers = session.identifiers
        self.keys = keys_of(decisions)
        self._prices = dict(zip(self.keys, decisions["price"], strict=True))
        self._known = cache(lambda known_at: known_keys(session, known_at))
        self._stages = cache(self._ledger.stages)

    def status(self, key: DecisionKey) -> DecisionStatus:
        if not (self._index and self._index.launched_on):
            return DecisionStatus("pending", "the index has not been launched.")
        if key.decision in RULINGS:
            return self._ruling(key)
        if owner := next((each for each in self._reviews if each.owns(key)), None):
            return self._owned(key, owner)
        if key.effective_date < self._index.launched_on + timedelta(key.decision in CHANGES):
            return self._before_launch(key)
        if self._deletes_an_outsider(key):
            return self._of_an_outsider(key)
        status = self._at_close(key, key.effective_date)
        if status.status == "applied" and key.decision == "add" and (review := self._undone_by(key)):
            return DecisionStatus("applied", f"only until review {review}, which was selected without it: amend that.")
        return status

    @cached_property
    def _reviews(self) -> list[ReviewDecisions]:
        """The decisions that belong to each review, from the index's first review on."""
        assert self._index and self._index.closed_through
        launch = self._ledger.calculation_reaching(date.min)
        assert launch and launch.basket_id
        first = self._ledger.lineage(launch.basket_id)["implement"].goes_live[0]
        # A decision for the far future is pending, whichever review it belongs to.
        last = self._index.closed_through + 2 * review_calendar.LONGEST_GAP
        return [
            ReviewDecisions.of(self._session, plan)
            for plan in review_calendar.plans_between(self._session, first, last)
        ]

    @cached_property
    def _held_or_coming(self) -> set[str] | None:
        """The constituents at the last close, and those of any later pro-forma. None if that close is unreadable."""
        last = self._ledger.last_calculation()
        assert last
        try:
            names = set(state_on(self._session, last.last_date).members)
        except IndexCoreError:  # `verify` says why
            return None
        for rebalance in (each for each in self._reviews if each.first_day > last.last_date):
            if weights := self._stages(rebalance.dates.review).get("weight"):
                names.update(self._session.frame(weights, "weights").index)
        return names

    def _deletes_an_outsider(self, key: DecisionKey) -> bool:
        """Whether this is a coming deletion of a security that the index neither holds nor is known to take in."""
        if key.decision != "delete" or self._ledger.calculation_reaching(key.effective_date):
            return False
        additions = (each for each in self.keys if each.decision == "add" and each.effective_date <= key.effective_date)
        added = {each.security_id for each in additions if not self._ledger.calculation_reaching(each.effective_date)}
        return self._held_or_coming is not None and not self._is_in(key.security_id, self._held_or_coming | added)

    def _of_an_outsider(self, key: DecisionKey) -> DecisionStatus:
        name = key.security_id
        day = key.effective_date
        for rebalance in self._reviews:
            if not rebalance.selection and (rebalance.owns(key) or rebalance.follows(key)):
                review = rebalance.dates.review
                return DecisionStatus(
                    "pending", f"{name} is not a constituent, so this only keeps it out of review {review}."
                )
        return DecisionStatus(
            "void", f"{name} is not a constituent, so nothing is deleted on {day}, {_UNLESS_IT_JOINS}"
        )

    def _final_stages(self, rebalance: ReviewDecisions) -> dict[str, Stage]:
        """The review's stages if it has been implemented, after which only an amendment can change them."""
        stages = self._stages(rebalance.dates.review)
        return stages if "implement" in stages and stages["implement"].passed else {}

    def _undone_by(self, key: DecisionKey) -> str | None:
        """The review that drops this added security because it was selected before the decision was loaded."""
        for rebalance in (each for each in self._reviews if each.follows(key) and not each.has_taken(key)):
            if (stages := self._final_stages(rebalance)) and not self._is_in(
                key.security_id, self._session.frame(stages["weight"], "weights").index
            ):
                return rebalance.dates.review
        return None

    def _ruling(self, key: DecisionKey) -> DecisionStatus:
        """The status of an `exclude` or an `allow`, which only reviews apply."""
        for rebalance in (each for each in self._reviews if each.dates.effective_date >= key.effective_date):
            review = rebalance.dates.review
            snapshot = self._stages(rebalance.dates.review).get("snapshot")
            if "announce" not in self._stages(review):
                return DecisionStatus("pending", f"it counts from review {review}.")
            if not snapshot or key not in (known := self._known(snapshot.known_at)):
                continue
            rulings = (k for k in known if self._is_in(k.security_id, [key.security_id]) and k.decision in RULINGS)
            last = max(k for k in rulings if k.effective_date <= rebalance.dates.effective_date)
            if last.decision != key.decision:
                return DecisionStatus("void", f"the `{last.decision}` of {last.effective_date} overruled it first.")
            return DecisionStatus("applied", f"from review {review} on.")
        if self._session.rulebook.schedule:
            return DecisionStatus("pending", "it counts from the first review after its date.")
        return DecisionStatus("void", "the index has no further review. Use `delete` to remove a constituent.")

    def _owned(self, key: DecisionKey, rebalance: ReviewDecisions) -> DecisionStatus:
        """The status of an `add` or a `delete` that is dated on a review's effective date."""
        review = rebalance.dates.review
        effective = rebalance.goes_live[1]
        stages = self._final_stages(rebalance)
        late = rebalance.selection and not rebalance.has_taken(key)
        if late and not stages:
            remedy = "amend it" if "announce" in self._stages(review) else "rerun it from the snapshot"
            return DecisionStatus("pending", f"review {review} was selected without it: {remedy}.")
        if not rebalance.selection and self._deletes_an_outsider(key):
            return self._of_an_outsider(key)
        if not stages:
            return DecisionStatus("pending", f"review {review} takes it, with effect from {effective}.")
        if late:
            return self._at_close(key, max(key.effective_date, rebalance.first_day), rebalance)
        if self._is_in(key.security_id, self._session.frame(stages["weight"], "weights").index) != (
            key.decision == "add"
        ):
            name = self._identifiers.on(rebalance.dates.cut_off).of(key.security_id)
            why = self._session.frame(stages["select"], "choices")["reason"].get(name, "")
            why = stages["weight"].details["warnings"].get(name, why)
            return DecisionStatus("void", f"review {review} could not follow it. {why}".strip())
        if key.decision == "delete" and self._prices[key] >= 0 and rebalance is not self._reviews[0]:
            priced = self._at_close(key, rebalance.first_day)
            if priced.status != "void":
                return priced
            if self._lost_its_price(key, rebalance):
                return self._late(effective)
        return DecisionStatus("applied", f"by review {review}, with effect from {effective}.")

    def _lost_its_price(self, key: DecisionKey, rebalance: ReviewDecisions) -> bool:
        """Whether revision 1 left this deletion to the review, which ignored its exit price."""
        calculation = self._ledger.calculation_reaching(rebalance.first_day)
        left_to_review = calculation is not None and key.effective_date in calculation.review_days
        return left_to_review and key.security_id in self._ledger.holdings_on(rebalance.goes_live[0]).index

    def _before_launch(self, key: DecisionKey) -> DecisionStatus:
        assert self._index and self._index.launched_on
        opening = self._reviews[0]
        launch = self._ledger.calculation_reaching(date.min)
        stages = self._final_stages(opening)
        review = opening.dates.review
        assert launch
        if not stages:
            return DecisionStatus("pending", f"the opening review, {review}, is being amended.")
        if key.decision in CHANGES and key.effective_date <= opening.dates.weighting_date:
            if key in self._known(stages["select"].known_at):
                return DecisionStatus(
                    "applied", f"to the constituents that the opening review, {review}, started from."
                )
            return DecisionStatus("void", f"it was recorded after the opening review: amend {review} to apply it.")
        if key.effective_date < opening.dates.weighting_date:
            return DecisionStatus("void", "it is dated before the index's first portfolio.")
        if key not in self._known(launch.known_at):
            return self._late(launch.first_date)
        return DecisionStatus("applied", f"to the portfolio with which the index was launched on {launch.first_date}.")

    def _at_close(self, key: DecisionKey, day: date, missed_by: ReviewDecisions | None = None) -> DecisionStatus:
        """The status of a decision that the first close on or after `day` applies."""
        name = key.security_id
        calculation = self._ledger.calculation_reaching(day)
        if calculation is None:
            how = f"review {missed_by.dates.review} was selected without it, so " if missed_by else ""
            return DecisionStatus("pending", f"{how}the close of {day} or the next applies it.")
        close = Calculator.as_it_was(self._session, calculation).days(day, day + LOOK_BACK)[0]
        then = self._session.markets.decisions(calculation.known_at, self._session.code)
        price_then = dict(zip(keys_of(then), then["price"], strict=True)).get(key, -1)
        seen = price_then == self._prices[key] or (pd.isna(price_then) and pd.isna(self._prices[key]))
        if key.decision == "price":
            held = self._is_in(name, self._ledger.holdings_on(close).index)
            if held:
                return DecisionStatus("applied", f"at the close of {close}.") if seen else self._late(close)
            return self._without_effect(key, close, f"{name} was not held at the close of {close}.")
        if self._changed_by_decision(name, close) and price_then != -1:
            return DecisionStatus("applied", f"at the close of {close}.") if seen else self._late(close)
        if missed_by and key.decision == "add" and missed_by.goes_on_without(key):
            return DecisionStatus("void", f"a waiver let review {missed_by.dates.review} go on without it.")
        try:
            is_constituent = self._is_in(name, state_on(self._session, close).members)
        except IndexCoreError:  # `verify` says why
            return self._late(close)
        withheld = {redirect.applies_on for redirect in calculation.redirects if redirect.key == key}
        offered = seen and (not withheld or day in withheld) and key.effective_date not in calculation.review_days
        if is_constituent != (key.decision == "add") and not offered:
            return self._late(close)
        if key.decision == "delete":
            return self._without_effect(
                key, close, f"{name} was not a constituent by the close of {close}, or was added back."
            )
        return self._without_effect(key, close, f"{name} was already a constituent on {close}.")

    def _changed_by_decision(self, name: str, close: date) -> bool:
        changes = self._ledger.closed("divisor_changes", close, close)
        return self._is_in(name, changes.loc[changes["cause"] == "decision", "security_id"].tolist())

    def _is_in(self, name: str, names: Container[str]) -> bool:
        """Whether the security is there, under any of its identifiers."""
        return any(each in names for each in self._identifiers.every([name]))

    def _without_effect(self, key: DecisionKey, close: date, why: str) -> DecisionStatus:
        """The status of a decision that left the holdings unchanged. It may still affect a pro-forma or an addition."""
        name = key.security_id
        day = key.effective_date
        for rebalance in (each for each in self._reviews if each.dates.cut_off <= day < each.first_day):
            review = rebalance.dates.review
            stages = self._final_stages(rebalance)
            if not stages:
                return DecisionStatus("pending", f"{why} Review {review} may yet need it.")
            weighted = self._is_in(name, self._session.frame(stages["weight"], "weights").index)
            kept = self._is_in(name, self._session.frame(stages["implement"], "basket").index)
            if rebalance.follows(key):
                used = rebalance.has_taken(key) or (key.decision == "delete" and kept)
            elif key.decision == "price":
                used = day >= rebalance.dates.weighting_date and (weighted or kept)
            else:
                used = day > rebalance.dates.weighting_date and weighted != (key.decision == "add")
            if used and key not in self._known(stages["implement"].known_at):
                if not self._ledger.calculation_reaching(rebalance.first_day):
                    return DecisionStatus("pending", f"the first close after review {review} takes effect applies it.")
                if not rebalance.follows(key) and weighted == kept:
                    return self._late(rebalance.first_day)
            if used:
                return DecisionStatus("applied", f"to the portfolio of review {review}.")
        if key.decision == "price":
            following = Calculator.current(self._session).next_day(close)
            if not self._ledger.calculation_reaching(following):
                return DecisionStatus("pending", f"{why} It may yet come in at that price.")
            if self._is_in(name, self._ledger.holdings_on(following).index):
                return DecisionStatus("applied", f"as the price at which {name} came in on {following}.")
        return DecisionStatus("void", why)

    def _late(self, close: date) -> DecisionStatus:
        restate = command("restate", self._session.code)
        return DecisionStatus(
            "pending", f"the closes from {close} were published without it. " + restate + " applies it."
        )
