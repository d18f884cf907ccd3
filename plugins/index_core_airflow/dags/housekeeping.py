"""The DAGs that load the inbox, deliver to clients, and mail what needs a person."""

from datetime import UTC, datetime, timedelta

from airflow.sdk import chain

from index_core.common import site
from index_core_airflow.base import inputs_asset
from index_core_airflow.dags.common import DagMaker
from index_core_airflow.daily_tasks import AttentionTask, IngestTask, RefusalsTask
from index_core_airflow.delivery_tasks import DeliveryTask

# Without one, a second run would have the same logical date as the first, and never be made.
_START = datetime(2020, 1, 1, tzinfo=UTC)
_INGEST_DOC = """Loads each file that arrives in the inbox, oldest first, and then starts the closes.

A file that cannot be accepted goes to the inbox's `refused/` folder beside its reason, and shows on the Indexes page
until it is mended."""
_ATTENTION_DOC = """Every quarter of an hour, looks at all that needs a person, as `indexctl status` and the Indexes
page do.

Each critical item or warning is mailed once to the addresses in its rulebook's `approval.notify`, and again if it grows
graver. What belongs to no index, such as a refused file, goes to all of them."""

_DELIVER_DOC = """Sends each client in `clients.yaml` the published files that it lacks, as soon as there are any.

A delivery that fails is tried again every five minutes, and shows on the Indexes page until it succeeds."""


def ingest_dag(make: DagMaker) -> None:
    with make(
        "ingest",
        ["inputs", *make.installation.tags],
        {"notify_everyone": True},
        description="Loads files dropped in the inbox. One run is always waiting for the next.",
        doc_md=_INGEST_DOC,
        schedule="@continuous",
        start_date=_START,
        max_active_runs=1,
    ):
        chain(
            IngestTask(
                task_id="load",
                outlets=[inputs_asset()],
                doc_md="Waits for files, or for any other change of inputs, and loads them.",
            ),
            RefusalsTask(task_id="report_refused_files", doc_md="Fails, and so sends mail, if a file was refused."),
        )


def attention_dag(make: DagMaker) -> None:
    with make(
        "attention",
        ["operations"],
        {"retries": 0},  # the next run is the retry
        description="Mails each new item of the Indexes page to the rulebook's `approval.notify`.",
        doc_md=_ATTENTION_DOC,
        schedule=timedelta(minutes=15),
        start_date=_START,
        max_active_runs=1,
    ):
        AttentionTask(task_id="mail", doc_md="Lists what is open, and mails what is new. It fails if mail is refused.")


def deliver_dag(make: DagMaker) -> None:
    if not site.own_file("clients.yaml").exists():
        return
    with make(
        "deliver",
        ["clients"],
        {"notify_everyone": True},
        description="Sends published files to clients. One run is always waiting for the next.",
        doc_md=_DELIVER_DOC,
        schedule="@continuous",
        start_date=_START,
        max_active_runs=1,
    ):
        DeliveryTask(task_id="send", doc_md="Sends what each client lacks, and then waits for more.")


BUILDERS = {"ingest": ingest_dag, "deliver": deliver_dag, "attention": attention_dag}
