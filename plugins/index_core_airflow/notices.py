"""Mail about failures and late approvals, through Airflow's SMTP notifier and its `smtp_default` connection."""

import html
from collections.abc import Sequence
from typing import Any

from index_core.common import clock
from index_core_airflow.links import full_url


def send(context: Any, to: Sequence[str], subject: str, message: str, page: str) -> None:
    if not to:
        return
    from airflow.providers.smtp.notifications.smtp import SmtpNotifier

    link = html.escape(full_url(page))
    body = f'<p style="white-space: pre-wrap">{html.escape(message)}</p><p><a href="{link}">{link}</a></p>'
    # `notify` and not a call: that would render the message, which holds users' text, as a template.
    SmtpNotifier(to=list(to), subject=" ".join(subject.split()), html_content=body).notify(context)


def report_failure(context: Any) -> None:
    task, run = context["task"], context["dag_run"]
    subject = f"Failed: {task.task_id} in {run.dag_id} ({run.run_id})"
    to = _everyone() if task.notify_everyone else task.notify
    send(context, to, subject, str(context.get("exception") or "The task was stopped."), task.page)


def _everyone() -> list[str]:
    from index_core.rules.catalog import all_rulebooks

    return sorted({address for book in all_rulebooks()[0] for address in book.in_force(clock.today()).approval.notify})
