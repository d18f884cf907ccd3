"""A DAG for each source in `sources.yaml`."""

import logging
import re

from airflow.sdk import CronTriggerTimetable, Param

from index_core.common.settings_files import read_entries
from index_core.errors import InputError
from index_core.remote.schedules import SOURCE_NAME, SOURCES_FILE, Scheduled
from index_core_airflow.dags.common import DagMaker
from index_core_airflow.source_tasks import FetchTask

# No index's code has a dot, so this cannot be the start of an index's DAG.
PREFIX = "fetch."
_DOC = """Loads what is new from this source in `sources.yaml`, which starts the closes.

A scheduled run tries again until the data has come. Data that is late or refused shows on the Indexes page. To fetch
earlier days, trigger it with their dates."""


def source_dags(make: DagMaker) -> None:
    try:
        sources = read_entries(SOURCES_FILE, Scheduled)
    except InputError as error:  # to raise would take the other DAGs away too; the Indexes page lists it
        logging.getLogger(__name__).warning("%s", error)
        return
    for name, source in sources.items():
        if isinstance(source, Scheduled) and re.fullmatch(SOURCE_NAME, name):
            with make(
                PREFIX + name,
                ["sources"],
                {"notify_everyone": True},
                description=f"Fetches data from {name}.",
                doc_md=_DOC,
                schedule=CronTriggerTimetable(source.schedule, timezone=source.zone) if source.schedule else None,
                max_active_runs=1,
                params={
                    key: Param(None, type=["string", "null"], format="date", title=title)
                    for key, title in (("first", "From"), ("last", "To"))
                },
            ):
                FetchTask(
                    task_id="fetch", source=name, doc_md="Fetches the source's new files or rows, and loads them."
                )
