"""What every one of our DAGs has in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from airflow.sdk import DAG

from index_core_airflow.base import TASK_DEFAULTS
from index_core_airflow.installation import TAG, Installation, named


@dataclass(frozen=True)
class DagMaker:
    installation: Installation
    # The queue and the pool.
    task_settings: dict[str, Any]

    def __call__(self, name: str, tags: Sequence[str], tasks: dict[str, Any], **settings: Any) -> DAG:
        """`tasks` are settings for each of its tasks."""
        return DAG(
            named(name),
            tags=[TAG, *tags],
            default_args=TASK_DEFAULTS | self.task_settings | {"installation": self.installation.as_json()} | tasks,
            catchup=False,
            is_paused_upon_creation=False,
            # A review's run lasts for weeks. Held to the files that it began with, it would undo a rulebook's edits.
            disable_bundle_versioning=True,
            **settings,
        )
