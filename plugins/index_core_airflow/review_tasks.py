"""The tasks of a review DAG."""

import hashlib
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from airflow.sdk.exceptions import AirflowSkipException

from index_core.common import clock
from index_core.errors import NotYetError, WorkflowError
from index_core.lifecycle.reviews.execution import due_date
from index_core.rules.catalog import find_rulebook
from index_core_airflow import notices
from index_core_airflow.asking import LOOK_AGAIN, Answer, AskingTask
from index_core_airflow.base import IndexCoreTask
from index_core_airflow.installation import named
from index_core_airflow.timetable import scheduled_review
from index_core_airflow.triggers import DateTrigger, LaunchTrigger

if TYPE_CHECKING:
    from index_core.pipeline.session import Session


def review_of(index: str, context: Any) -> str:
    """The review that the run was made for, or else the one under way when it was due."""
    from index_core.lifecycle.governance.review_calendar import review_under_way

    run = context["dag_run"]
    asked_for = context["params"].get("review") or scheduled_review(run.run_id)
    return asked_for or review_under_way(find_rulebook(index), run.logical_date or run.run_after)


class StageTask(IndexCoreTask):
    """Runs the stage that it is named after, once the close of its date has passed and its data is in."""

    def __init__(self, *, index: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.index = index

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.lifecycle.governance import review_calendar
        from index_core.lifecycle.workflows import review
        from index_core.reporting.publish import publishing
        from index_core.store import audit

        name = review_of(self.index, context)
        with self.session(self.index, review=name) as session:
            seen = audit.latest_news(session.db, self.index)
            plan = review_calendar.plan_of(session, name)
            if plan.skipped:
                raise AirflowSkipException(f"Review {name} has been skipped.")
            if self.task_id == review.STAGES[0]:
                self._go_on_if_needed(session, name, plan.implementation_date, context["dag_run"])
            due = session.rulebook.publish_by.after_the_close(due_date(plan, self.task_id))
            if clock.now() < due:
                self.say(f"Waiting for the close of {due_date(plan, self.task_id)}.")
                raise self.defer(
                    trigger=DateTrigger(seen, self.index, due.timestamp(), installation=self.installation),
                    method_name="resume",
                )
            try:
                with publishing(session):
                    return {"review": name, "version": review.run_stage(session, name, self.task_id).version}
            except NotYetError as waiting:
                self.say(str(waiting))
                self.wait_for_news(seen, self.index, None)

    def _go_on_if_needed(self, session: "Session", name: str, implementation: date, run: Any) -> None:
        from index_core.store.results import stages

        if run.run_type != "scheduled" or run.clear_number:
            return
        stored = session.stored()
        if not (stored and stored.launched_on):
            not_launched = f"{self.index} has not been launched. Trigger the {named('launch_index')} DAG."
            # No other run is made for this review, so it stays for as long as a launch would need it.
            until = session.rulebook.publish_by.after_the_close(implementation)
            if clock.now() >= until:
                raise AirflowSkipException(not_launched)
            self.say(not_launched)
            raise self.defer(
                trigger=LaunchTrigger(self.index, until.timestamp(), self.installation), method_name="resume"
            )
        if name in stages.implemented_reviews(session.db, self.index):
            raise AirflowSkipException(f"Review {name} is already implemented.")


class ApprovalTask(AskingTask):
    """Asks until the store holds every approval that the rulebook requires, and chases a late one."""

    def __init__(self, *, index: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.index = index

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.lifecycle.governance import review_calendar
        from index_core.lifecycle.reviews import approval
        from index_core.lifecycle.reviews.status import review_status
        from index_core.pipeline.oversight.status import outdated_inputs
        from index_core.reporting.approval_request import approval_request, as_markdown_text
        from index_core.store import audit

        name = review_of(self.index, context)
        answer: Answer | None = kept.get("answer")
        refusal = self._record(name, answer, kept.get("warned", "")) if answer else None
        with self.session(self.index, review=name) as session, session.exclusive():
            self.follow(context, self.index, audit.latest_about(session.db, [self.index])[self.index])
            plan = review_calendar.plan_of(session, name)
            if plan.skipped:
                raise AirflowSkipException(f"Review {name} has been skipped.")
            if kept and "weight" not in session.ledger.stages(name) and session.ledger.amendment_reason(name):
                raise AirflowSkipException(f"Review {name} has been reopened, so this request is withdrawn.")
            standing = approval.request(session, name)
            if standing.rejection or standing.approved:
                approval.require_approved(session, standing.basket)
                return {"basket": standing.reference, "approved_by": [a.decided_by for a in standing.answers]}
            subject = f"{self.index} review {name}: approve basket {standing.reference}"
            warned = outdated_inputs(session, review_status(session, name))
            body = approval_request(session, name, markdown=True, link=self.page)
            shown = {"warned": warned, "shown": hashlib.sha256(body.encode()).hexdigest()}
            if answer or kept.get("shown") != shown["shown"]:
                notice = f"**The last answer was not accepted.** {as_markdown_text(refusal)}\n\n" if refusal else ""
                self.ask(context, self.index, subject, notice + body, standing.reference)
        announcement = plan.scheduled.announcement_date
        announced_at = session.rulebook.publish_by.after_the_close(announcement)
        to_reminder = announced_at - timedelta(hours=standing.rules.remind_hours) - clock.now()
        if to_reminder > timedelta(0):
            self.park(standing.reference, min(to_reminder, LOOK_AGAIN), **shown)
        reminded = kept.get("reminded") or self._remind(context, subject, f"It is to be announced on {announcement}.")
        return self.park(standing.reference, LOOK_AGAIN, reminded=reminded, **shown)

    def _record(self, name: str, answer: Answer, warned: str) -> str | None:
        """Returns why the answer was refused, if it was."""
        from index_core.lifecycle.reviews import approval
        from index_core.pipeline.oversight.status import require_warned

        with self.session(self.index, answer.user, name) as session:
            try:
                if answer.approved:
                    require_warned(session, name, warned)
                approval.answer(session, name, approved=answer.approved, comment=answer.comment, shown=answer.reference)
            except WorkflowError as refusal:
                session.record("answer_refused", name, str(refusal))
                return str(refusal)
        return None

    def _remind(self, context: Any, subject: str, message: str) -> bool:
        try:
            notices.send(context, self.notify, f"Approval due: {subject}", message, self.page)
        except Exception:  # a mail outage must not withdraw the request
            self.log.exception("The reminder could not be sent, and will be tried again.")
            return False
        return True
