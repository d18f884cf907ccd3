"""Rewrites everything in the manual that comes from the code: `python -m docs.tools`."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from docs.tools import commands, python_api, rulebook_keys, sql_views, tutorial
from docs.tools.common import ROOT, indexctl


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder with a home of its own, so that the user's database is never touched."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        folder.chmod(0o755)  # under root, Postgres runs as another account
        os.environ.pop("INDEX_CORE_DATABASE_URL", None)
        os.environ["INDEX_CORE_HOME"] = str(folder / "home")
        try:
            yield folder
        finally:
            indexctl("db", "stop")


def write(pages: Mapping[Path, str]) -> None:
    for path, text in pages.items():
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
            print(f"Rewrote {path.relative_to(ROOT)}")


def main() -> None:
    with scratch_folder() as folder:
        for generator in (commands, rulebook_keys, python_api, sql_views):
            write(generator.pages())
        write(tutorial.pages(folder))


if __name__ == "__main__":
    main()
