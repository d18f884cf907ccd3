"""Approval of a review. Each approval is for one version of the pro-forma, and lapses when that is replaced."""

from dataclasses import dataclass

from index_core.common.identity import AUTOMATIC, is_shared_account
from index_core.common.text import counted
from index_core.errors import WorkflowError
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import Approval, Stage
from index_core.messages import command
from index_core.rules.model.operations import ApprovalRules

_REFERENCE_LENGTH = 12


@dataclass(frozen=True)
class ApprovalStatus:
    """Who has approved or rejected one version of a review's pro-forma. `basket` is its weight stage."""

    basket: Stage
    rules: ApprovalRules
    answers: list[Approval]

    @property
    def reference(self) -> str:
        """A short identifier of exactly this pro-forma and its list of changes."""
        return self.basket.digest[:_REFERENCE_LENGTH]

    @property
    def rejection(self) -> Approval | None:
        return next((answer for answer in self.answers if not answer.approved), None)

    @property
    def outstanding(self) -> int:
        """How many more people must approve."""
        if any(answer.automatic for answer in self.answers):
            return 0
        given = [answer for answer in self.answers if answer.approved and self.may_answer(answer.decided_by)]
        return max(self.rules.required - len(given), 0)

    @property
    def approved(self) -> bool:
        return not self.rejection and not self.outstanding

    def may_answer(self, user: str) -> bool:
        return not self.rules.approvers or user in self.rules.approvers


def standing(session: IndexSession, review: str) -> ApprovalStatus:
    review_calendar.plan_of(session, review)  # raises if there is no such review
    basket = session.ledger.stages(review).get("weight")
    if basket is None or not basket.passed:
        named = f"{session.code} {review}"
        raise WorkflowError(
            f"{named} has no pro-forma that has passed its gates. Prepare one with "
            + command("review", session.code, review)
            + "."
        )
    return standing_of(session, basket)


def request(session: IndexSession, review: str) -> ApprovalStatus:
    """Submits the pro-forma for approval, or approves it if the rulebook's approval is automatic."""
    with session.exclusive(), session.ledger.transaction():
        now = standing(session, review)
        if now.approved or now.rejection:
            return now
        if now.rules.mode == "automatic":
            return _record(session, now, approved=True, actor=AUTOMATIC, comment="The rulebook approves automatically.")
        stored = session.stored()
        if stored and stored.launched_on:
            session.ledger.mark_live()
        return now


def approve_back_test(session: IndexSession, review: str) -> None:
    with session.exclusive(), session.ledger.transaction():
        now = standing(session, review)
        stored = session.stored()
        if now.approved:
            return
        is_live = stored and stored.live_since and not session.options.adoption
        if now.rejection or (now.rules.mode == "manual" and is_live):
            raise WorkflowError(
                f"{session.code} is live under manual approval, so a back-test cannot approve review {review}. See "
                + command("status", session.code, review)
                + ", then approve it with "
                + command("approve", session.code, review)
                + "."
            )
        _record(session, now, approved=True, actor=AUTOMATIC, comment=f"Run by {session.actor}.")


def answer(
    session: IndexSession, review: str, *, approved: bool, comment: str | None, shown: str | None = None
) -> ApprovalStatus:
    """Records the user's approval or rejection. `shown` is the reference of the pro-forma that they saw."""
    named = f"{session.code} {review}"
    with session.exclusive(), session.ledger.transaction():
        now = standing(session, review)
        plan = review_calendar.plan_of(session, review)
        if shown and shown != now.reference:
            raise WorkflowError(
                f"The pro-forma of {named} has changed: {shown} was shown and it is now {now.reference}. "
                "Look at the new one, then answer again."
            )
        if not now.may_answer(session.actor):
            raise WorkflowError(
                f"{session.actor} is not an approver of {session.code}: ask {' or '.join(now.rules.approvers)}."
            )
        if approved and now.rules.required > 1 and is_shared_account(session.actor):
            raise WorkflowError(
                f"{named} needs {now.rules.required} people, and {session.actor} is an account that several share. "
                "Approve it in Airflow, under your own login."
            )
        if plan.skipped:
            raise WorkflowError(f"Review {named} has been skipped, so there is nothing to answer.")
        if plan.announced:
            if approved:
                return now
            raise WorkflowError(
                f"{named} has been announced. To withdraw it, use " + command("amend", session.code, review) + "."
            )
        if approved and now.rejection and now.rejection.decided_by != session.actor:
            raise _rejected(session, now)
        if any(a.decided_by == session.actor and a.approved == approved for a in now.answers):
            if approved and now.outstanding:
                raise WorkflowError(f"{session.actor} has already approved {named}. It needs a second person.")
            return now
        session.ledger.mark_live()
        return _record(session, now, approved=approved, actor=session.actor, comment=comment, by_person=True)


def require_approved(session: IndexSession, basket: Stage) -> None:
    now = standing_of(session, basket)
    if now.rejection:
        raise _rejected(session, now)
    if now.outstanding:
        named = f"{session.code} {basket.review}"
        raise WorkflowError(
            f"{named} cannot be announced: pro-forma {now.reference} needs "
            f"{counted(now.outstanding, 'more approval')}. Approve it in Airflow, or with "
            + command("approve", session.code, basket.review)
            + "."
        )


def supersede(session: IndexSession, review: str, stage: str) -> list[str]:
    """Supersedes a stage and those after it, and logs any approval that lapses with them."""
    basket = session.ledger.stages(review).get("weight")
    ended = session.ledger.supersede(review, stage)
    if "announce" in ended or "implement" in ended:
        session.ledger.forget_fates()
    if basket and "weight" in ended:
        before = standing_of(session, basket)
        if approvers := [given.decided_by for given in before.answers if given.approved]:
            session.record("approval_lapsed", review, basket=before.reference, approved_by=approvers)
    return ended


def standing_of(session: IndexSession, basket: Stage) -> ApprovalStatus:
    effective = session.ledger.plans()[basket.review].scheduled.effective_date
    rules = session.rulebook.in_force(effective).approval
    return ApprovalStatus(basket, rules, session.ledger.approvals(basket.stage_id))


def _rejected(session: IndexSession, now: ApprovalStatus) -> WorkflowError:
    assert now.rejection
    named = f"{session.code} {now.basket.review}"
    why = f" ({now.rejection.comment})" if now.rejection.comment else ""
    return WorkflowError(
        f"{named} was rejected by {now.rejection.decided_by}{why}. Correct the inputs and rerun it from the "
        "snapshot, or reopen it as it is with " + command("amend", session.code, now.basket.review) + "."
    )


def _record(
    session: IndexSession,
    now: ApprovalStatus,
    *,
    approved: bool,
    actor: str,
    comment: str | None,
    by_person: bool = False,
) -> ApprovalStatus:
    basket = now.basket
    session.ledger.add_approval(
        basket.stage_id, approved=approved, automatic=not by_person, actor=actor, comment=comment
    )
    action = "approve" if approved else "reject"
    session.ledger.record(actor, action, basket.review, comment, basket=now.reference, version=basket.version)
    return standing_of(session, basket)
