"""Where an installation keeps its own files and its database.

By default all of it is in the home. A team's own Airflow has no folder that every component shares, so there the DAG
file says where things are, and `store/postgres/site_files.py` tells the processes that do not see that file.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

from index_core.common.home import home
from index_core.errors import StoreError

URL_VARIABLE = "INDEX_CORE_DATABASE_URL"
# Set in an Airflow that `indexctl` started. No other may start the embedded database.
OWN_AIRFLOW_VARIABLE = "INDEX_CORE_OWN_AIRFLOW"
# What a team writes: rulebooks, its own quality checks, and load profiles.
OWN_FOLDERS = ("rulebooks", "expectations", "load_profiles")
# What lies beside those: its settings, its logo, and its own templates of client documents.
OWN_FILES = ("clients.yaml", "sources.yaml", "provider.yaml", "*.svg", "*.png", "*.jpg", "*.jpeg", "templates/*.html")


class NamedDatabase(NamedTuple):
    # For messages, which never repeat the URL.
    described_as: str
    url: Callable[[], str]


@dataclass(frozen=True)
class Settings:
    # Each of `OWN_FOLDERS`, if they are not in the home.
    folders: Mapping[str, Path] | None = None
    # The `inbox` and `published`, each a path or a URL, if they are not in the home.
    places: Mapping[str, str] = field(default_factory=dict)
    database: NamedDatabase | None = None
    storage_options: Callable[[], dict[str, Any]] = dict
    # If so, this process tells the database. If not, it is told.
    is_from_dag_file: bool = False
    # Finds one of Airflow's connections by its id. None outside Airflow.
    connection: Callable[[str], Any] | None = None


# What this process has been told, and what it has read from the database where it was told nothing.
settings = Settings()
from_database = Settings()


def own_folder(name: str) -> Path:
    """One of `OWN_FOLDERS`. It may not exist."""
    folders = settings.folders or from_database.folders
    return folders[name] if folders else home() / name


def own_file(name: str) -> Path:
    """A file or folder that lies beside the rulebooks' folder, such as `clients.yaml`. It may not exist."""
    if (folder := os.environ.get("INDEX_CORE_SETTINGS")) and not (settings.folders or from_database.folders):
        return Path(folder).expanduser() / name
    return own_folder("rulebooks").parent / name


def place(name: str) -> Path:
    """The `inbox` or `published`. It may not exist yet, and may be in an object store: see `common/files.py`."""
    url = settings.places.get(name) or from_database.places.get(name)
    return located(url, settings.storage_options()) if url else home() / name


def located(url: str, options: dict[str, Any]) -> Path:
    if "://" not in url:
        return Path(url).expanduser()
    from upath import UPath

    try:
        # A cached listing would miss a file that another machine has written.
        path = UPath(url.rstrip("/"), **options, use_listings_cache=False)
        assert path.fs
    except (ImportError, ValueError) as error:
        raise StoreError(f"{url} cannot be used: {error}. For S3, install index-core[s3].") from None
    return cast(Path, path)
