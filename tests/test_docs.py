"""The manual names only what exists."""

import re
from pathlib import Path

import pytest

from index_core.quality.suites import suite_definitions
from index_core.rules.catalog import shipped_rulebooks

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
    table = (ROOT / "docs/calculation.md").read_text().partition("| Event and key")[2].partition("\n\n")[0]
    header, _, *rows = ([cell.strip() for cell in line.split("|")[-7:-1]] for line in table.splitlines())
    books = {book.code: book.calculation for book in shipped_rulebooks()}
    for key, *cells in rows:
        stated = [cell.strip("`") if "`" in cell else float(cell) if cell else None for cell in cells]
        assert stated == [getattr(books[code], key.split("`")[1]) for code in header[1:]], key


def test_the_runbook_names_every_check():
    checks = {each["meta"]["check"] for suite in suite_definitions().values() for each in suite["expectations"]}
    assert checks <= set(re.findall(r"`(\w+)`", (ROOT / "docs/runbook.md").read_text()))
