"""The tasks that load the inbox and close each day."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

from airflow.sdk import Variable
from airflow.sdk.exceptions import AirflowSkipException

from index_core.common import clock
from index_core.common.identity import SCHEDULER
from index_core.errors import InputError, NotYetError, name_some
from index_core.lifecycle.closes.progress import awaited_day, last_calculation
from index_core.rules.model.operations import USUAL_DEADLINE, Deadline
from index_core.services.batches import close_and_publish
from index_core_airflow import notices
from index_core_airflow.base import IndexCoreTask
from index_core_airflow.installation import named
from index_core_airflow.triggers import NewsTrigger

# A run that starts past the deadline still waits this long, as a day's files come one by one.
_LEAST_WAIT = timedelta(hours=1)
_SIGNALLED = "index_core_signalled_audit_id"
INSIST_ON = "insist_on"


def day_insisted_on(context: Any, deadline: Deadline = USUAL_DEADLINE) -> date | None:
    """The run at the deadline insists on the day that is then due, and so does one that it has handed an index to."""
    run = context["dag_run"]
    if run.run_type == "scheduled":
        return deadline.last_day_late(run.run_after)
    days = (event.extra.get(INSIST_ON) for event in run.consumed_asset_events)
    return max(map(date.fromisoformat, filter(None, days)), default=None)


class CloseTask(IndexCoreTask):
    """Closes every day that has data. The run at the deadline insists on the day that is due, data or none."""

    def __init__(self, *, index: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.index = index

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.store import audit

        with self.session(self.index) as session:
            seen = audit.latest_news(session.db, self.index)
            stored = session.stored()
            if not (stored and stored.launched_on):
                raise AirflowSkipException(
                    f"{self.index} has not been launched. Trigger the {named('launch_index')} DAG."
                )
            try:
                close_and_publish(session, day_insisted_on(context, session.rulebook.publish_by))
            except NotYetError as waiting:
                since = kept.get("since") or clock.now().timestamp()
                late_from = session.rulebook.publish_by.late_from(awaited_day(session))
                deadline = max(late_from, datetime.fromtimestamp(since, UTC) + _LEAST_WAIT)
                if clock.now() >= deadline:
                    raise
                self.say(f"{waiting} Waiting until {deadline:%Y-%m-%d %H:%M} UTC.")
                self.wait_for_news(seen, self.index, deadline, since=since)
            return str(last_calculation(session).last_date)


class IngestTask(IndexCoreTask):
    """Waits for a file in the inbox, or for inputs changed some other way, and loads what there is."""

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.pipeline.loading.inbox import load_inbox
        from index_core.store import audit
        from index_core.store.postgres.opening import open_database

        with open_database() as db:
            report = load_inbox(db, actor=SCHEDULER)
            news = audit.latest_news(db, None)
        for message in [*(f"Loaded {name}." for name in report.loaded), *report.warnings]:
            self.say(message)
        signalled = int(Variable.get(named(_SIGNALLED), default=0))
        if news == signalled and not report.refused and context["dag_run"].run_type == "scheduled":
            self.defer(trigger=NewsTrigger(news, inbox=True, installation=self.installation), method_name="resume")
        Variable.set(named(_SIGNALLED), str(news))
        return dict(report.refused)


class RefusalsTask(IndexCoreTask):
    """Fails if a file was refused. It is a task apart so that the good files still start the closes."""

    def work(self, context: Any, **kept: Any) -> Any:
        refused = context["ti"].xcom_pull(task_ids=next(iter(self.upstream_task_ids)))
        if refused:
            raise InputError("\n".join(f"{name} was refused and set aside: {why}" for name, why in refused.items()))


class AttentionTask(IndexCoreTask):
    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.pipeline.oversight import attention, status
        from index_core.store.postgres.opening import open_database
        from index_core.store.results.attention import Item, items

        def line(item: Item) -> str:
            return f"{item.index_code or 'Files'}: {status.in_words(item, clock.now())}"

        def send(address: str, news: list[Item]) -> None:
            about = name_some(dict.fromkeys(item.index_code or "files" for item in news))
            subject = f"Needs attention ({news[0].severity}): {about}"
            notices.send(context, [address], subject, "\n\n".join(map(line, news)), self.page)

        with open_database() as db:
            attention.mail_what_is_new(db, send)
            for item in items(db):
                self.say(line(item))
