"""Loads the inbox, and tells the daily DAGs of new inputs through an asset."""

from datetime import UTC, datetime

from airflow.sdk import DAG, chain

from index_core_airflow.base import INPUTS, TASK_DEFAULTS
from index_core_airflow.daily_tasks import IngestTask, RefusalsTask

with DAG(
    "ingest",
    description="Loads files dropped in the inbox. One run is always waiting for the next.",
    doc_md="""Loads each file dropped in the home's `inbox/`, oldest first, and then starts the closes.

A file that cannot be accepted goes to `inbox/refused/` beside its reason, and shows on the Indexes page until it is
mended.""",
    schedule="@continuous",
    # Without one, the second run would have the same logical date as the first, and never be made.
    start_date=datetime(2020, 1, 1, tzinfo=UTC),
    max_active_runs=1,
    tags=["inputs"],
    default_args=TASK_DEFAULTS | {"notify_everyone": True},
    is_paused_upon_creation=False,
):
    chain(
        IngestTask(
            task_id="load",
            outlets=[INPUTS],
            doc_md="Waits for files, or for any other change of inputs, and loads them.",
        ),
        RefusalsTask(task_id="report_refused_files", doc_md="Fails, and so sends mail, if a file was refused."),
    )
