"""Mails what needs a person."""

from datetime import UTC, datetime, timedelta

from airflow.sdk import DAG

from index_core_airflow.base import TASK_DEFAULTS
from index_core_airflow.daily_tasks import AttentionTask

with DAG(
    "attention",
    description="Mails each new item of the Indexes page to the rulebook's `approval.notify`.",
    doc_md="""Every quarter of an hour, looks at all that needs a person, as `indexctl status` and the Indexes page do.

Each critical item or warning is mailed once to the addresses in its rulebook's `approval.notify`, and again if it grows
graver. What belongs to no index, such as a refused file, goes to all of them.""",
    schedule=timedelta(minutes=15),
    start_date=datetime(2020, 1, 1, tzinfo=UTC),
    max_active_runs=1,
    tags=["operations"],
    default_args=TASK_DEFAULTS | {"retries": 0},  # the next run is the retry
    is_paused_upon_creation=False,
):
    AttentionTask(task_id="mail", doc_md="Lists what is open, and mails what is new. It fails if a letter is refused.")
