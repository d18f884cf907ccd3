"""What the generators share: paths, Markdown tables, and a way to run `indexctl`."""

import io
import re
from collections.abc import Iterable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
REGENERATE = ".venv/bin/python -m docs.tools"


def page(title: str, blocks: Iterable[str]) -> str:
    """A generated page. Empty blocks are left out."""
    notice = f"<!-- Generated from the code. Do not edit: run `{REGENERATE}`. -->"
    return "\n\n".join(block for block in (f"# {title}", notice, *blocks) if block) + "\n"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table, or nothing if there are no rows."""
    body = [_row(row) for row in rows]
    return "\n".join([_row(header), "|" + "---|" * len(header), *body]) if body else ""


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def alternatives(words: Sequence[str]) -> str:
    """`a`, `a or b`, or `a, b or c`."""
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def anchor(heading: str) -> str:
    """The anchor of a heading, on the site and on a Git host alike."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def indexctl(*arguments: str) -> tuple[int, str]:
    """Runs a command in this process. Returns its exit status and what a terminal would show."""
    from index_core.cli.main import main

    captured = io.BytesIO()
    terminal = io.TextIOWrapper(captured, "utf-8", write_through=True)
    status = 0
    with redirect_stdout(terminal), redirect_stderr(terminal):
        try:
            main(arguments)
        except SystemExit as stop:
            status = int(stop.code or 0)
    return status, captured.getvalue().decode()


def _row(cells: Sequence[str]) -> str:
    return "| " + " | ".join(one_line(cell).replace("|", r"\|") for cell in cells) + " |"
