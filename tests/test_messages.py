"""Messages keep the commands and options that they point to as data, so that each interface can word them."""

import ast
import re
from pathlib import Path

import pytest

from index_core.errors import WorkflowError
from index_core.messages import Command, Option, command, joined, option, worded

PACKAGE = Path(__file__).parents[1] / "index_core"
# These are the command line, start other programs, or are how a command is spelt.
EXEMPT = (
    "cli/",
    "services/",
    "store/postgres/embedded.py",
    "store/backups.py",
    "reporting/pdf.py",
    "messages.py",
    "web/wording.py",
    "__main__.py",
)


def test_an_error_carries_its_remedy():
    error = WorkflowError("Run " + joined(" with ", [command("run", "KSX"), option("from", "2024-01-02")]) + ".")
    assert str(error) == "Run `indexctl run KSX` with --from 2024-01-02."
    assert error.remedy == (Command("run", ("KSX",)), Option("from", "2024-01-02"))
    assert worded(error.message, lambda each: each.name.upper()) == "Run RUN with FROM."


def spelt_out(tree):
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in docstrings
        if is_text and re.search(r"indexctl [a-z]|(?<![\w-])--[a-z]", node.value):
            yield node.lineno
        if isinstance(node, ast.FormattedValue) and re.match(r"(command|option)\(", ast.unparse(node.value)):
            yield node.lineno


@pytest.mark.parametrize("part", sorted(path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists()))
def test_no_message_spells_out_a_command_or_an_option(part):
    paths = [path for path in (PACKAGE / part).rglob("*.py") if not str(path.relative_to(PACKAGE)).startswith(EXEMPT)]
    assert [f"{path.name}:{line}" for path in paths for line in spelt_out(ast.parse(path.read_text()))] == []
