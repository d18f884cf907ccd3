"""The manual names only what exists, and what it takes from the code is up to date."""

import json
import re
from pathlib import Path

import griffe
import pytest

from docs.tools import commands, python_api, rulebook_keys, sql_views, tutorial
from docs.tools.common import REGENERATE
from index_core.quality.suites import suite_definitions
from index_core.rules.catalog import shipped_rulebooks

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("code", [book.code.lower() for book in shipped_rulebooks()])
def test_an_index_page_names_real_tests(code):
    page = (ROOT / f"docs/indexes/{code}.md").read_text()
    assumptions = page.partition("## Assumptions")[2]
    last_cells = re.findall(r"(?m)\| ([^|]+) \|$", page.partition("## Rules")[2].partition("\n## ")[0])
    named = re.findall(r"`(\w+)`", " ".join(last_cells)) + re.findall(r"`((?:[a-z]+_){4,}[a-z]+)`", assumptions)
    tests = re.findall(r"def test_(\w+)", (ROOT / f"tests/rules/test_{code}.py").read_text())
    assert named and set(named) <= set(tests)


@pytest.mark.parametrize("book", shipped_rulebooks(), ids=lambda book: book.code)
def test_an_index_page_lists_every_attribute_that_it_reads(book):
    page = (ROOT / f"docs/indexes/{book.code.lower()}.md").read_text()
    inputs = page.partition("## Inputs")[2].partition("\n## ")[0]
    assert book.attribute_names - {"exit_announced"} <= set(re.findall(r"`(\w+)`", inputs))


def test_the_table_of_treatments_is_that_of_the_rulebooks():
    table = (
        (ROOT / "docs/explanation/corporate-actions.md")
        .read_text()
        .partition("| Event and key")[2]
        .partition("\n\n")[0]
    )
    header, _, *rows = ([cell.strip() for cell in line.split("|")[-7:-1]] for line in table.splitlines())
    books = {book.code: book.calculation for book in shipped_rulebooks()}
    for key, *cells in rows:
        stated = [cell.strip("`") if "`" in cell else float(cell) if cell else None for cell in cells]
        assert stated == [getattr(books[code], key.split("`")[1]) for code in header[1:]], key


def test_the_page_of_gates_names_every_check():
    checks = {each["meta"]["check"] for suite in suite_definitions().values() for each in suite["expectations"]}
    assert checks <= set(re.findall(r"`(\w+)`", (ROOT / "docs/reference/gates.md").read_text()))


def assert_up_to_date(pages):
    for path, text in pages.items():
        assert path.read_text() == text, f"{path.relative_to(ROOT)} is out of date. Run `{REGENERATE}`."


@pytest.mark.parametrize("generator", [commands, rulebook_keys, python_api], ids=lambda module: module.__name__)
def test_the_reference_is_up_to_date(generator):
    assert_up_to_date(generator.pages())


@pytest.mark.slow
def test_the_reference_of_views_is_up_to_date(db):
    assert_up_to_date(sql_views.pages())


@pytest.mark.slow
def test_the_tutorial_and_the_readme_quote_what_the_commands_print(db, home):
    assert_up_to_date(tutorial.pages(home.parent))


def test_the_reference_has_every_rulebook_key():
    keys = set()
    schema = (ROOT / "docs/rulebook.schema.json").read_text()
    json.loads(schema, object_hook=lambda mapping: keys.update(mapping.get("properties", ())) or mapping)
    listed = re.findall(r"(?m)^\| `(\w+)` \|", (ROOT / "docs/reference/rulebook-keys.md").read_text())
    assert {"inclusive", "cut_to", "extends", "whole_list"} <= keys == set(listed)


def test_a_numpy_docstring_becomes_tables_and_examples():
    code = '''
def double(level: float, *, times: int = 2) -> float:
    """Multiplies a level.

    Parameters
    ----------
    level : float
        The level.

    Raises
    ------
    ValueError
        If it is negative.

    Notes
    -----
    Nothing is rounded.

    Examples
    --------
    >>> double(1)
    2
    """
'''
    with griffe.temporary_visited_module(code) as module:
        text = "\n".join(python_api.described(module["double"], "double"))
    assert "double(level: float, *, times: int = 2) -> float" in text
    assert "| `level` | `float` | The level. |" in text
    assert "| `ValueError` | If it is negative. |" in text
    assert "**Notes**\nNothing is rounded." in text
    assert "```pycon\n>>> double(1)\n2\n```" in text
