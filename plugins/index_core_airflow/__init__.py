"""Index Core as an Airflow provider. A DAG file needs only:

from index_core_airflow import build_dags

build_dags(rulebooks="rulebooks/", conn_id="index_core")
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

__all__ = ["build_dags"]


def build_dags(
    *,
    rulebooks: str | Path | None = None,
    indexes: Sequence[str] | None = None,
    prefix: str = "",
    conn_id: str | None = None,
    queue: str | None = None,
    pool: str | None = None,
    inbox: str | None = None,
    published: str | None = None,
    storage_conn_id: str | None = None,
) -> None:
    """Builds a review DAG and a daily DAG for each index, and the DAGs that load files, send mail and take forms.

    Call it once, from a DAG file. It reaches no database while that file is parsed.

    Args:
        rulebooks: The folder of your rulebooks, as a path from the DAG file. Folders called `expectations` and
            `load_profiles` beside it hold your own checks and load profiles. By default all three are in the home.
        indexes: The codes of the indexes to run. By default, all of yours and the five that ship.
        prefix: Goes before the name of every DAG and asset.
        conn_id: The Airflow connection to Index Core's Postgres database. By default `INDEX_CORE_DATABASE_URL` names
            it, or else the connection `index_core` does.
        queue: The queue of every task.
        pool: The pool of every task.
        inbox: Where files to load arrive: a folder or a URL such as `s3://bucket/inbox`. By default it is in the home.
        published: Where clients' files are written, likewise.
        storage_conn_id: The Airflow connection with the object store's keys. By default the store's own library finds
            them, as from an instance role.

    Raises:
        IndexCoreError: If the folder is missing, or `indexes` names an index that has no rulebook.
    """
    from index_core_airflow.dags import build
    from index_core_airflow.installation import Installation

    dag_folder = Path(sys._getframe(1).f_globals.get("__file__", "dag.py")).resolve().parent
    installation = Installation(
        prefix,
        conn_id,
        storage_conn_id,
        None if indexes is None else [code.upper() for code in ([indexes] if isinstance(indexes, str) else indexes)],
        None if rulebooks is None else str((dag_folder / rulebooks).resolve()),
        inbox,
        published,
    )
    build(installation, {name: value for name, value in {"queue": queue, "pool": pool}.items() if value})


def get_provider_info() -> dict[str, Any]:
    """What Airflow lists under Providers."""
    return {
        "package-name": "index-core",
        "name": "Index Core",
        "description": "Runs rules-based equity indexes: scheduled reviews, approvals and daily levels.",
    }
