"""Where local state and the shipped files live."""

import os
from pathlib import Path

from platformdirs import user_data_path

_PACKAGE = Path(__file__).resolve().parents[1]


def home() -> Path:
    """The folder that holds all local state. It may not exist yet."""
    chosen = os.environ.get("INDEX_CORE_HOME")
    return Path(chosen).expanduser().resolve() if chosen else user_data_path("index-core")


def home_folder(name: str) -> Path:
    """A folder of the home, such as `inbox` or `published`, created on first use."""
    folder = home() / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def shipped(name: str) -> Path:
    """A folder such as `dags`, `sql` or `examples`: at the top of a checkout, or inside an installed wheel."""
    in_checkout = _PACKAGE.parent / name
    in_wheel = _PACKAGE / "shipped" / name
    return in_wheel if in_wheel.is_dir() else in_checkout
