"""Documents under the provider's name, as HTML and PDF, and the factsheet of a past day."""

import html
import json
import os
import re
import shutil
import subprocess
from base64 import b64encode
from pathlib import Path

import pytest

import index_core as ic
from index_core.errors import IndexCoreError
from index_core.lifecycle.governance.rulebook_diff import differences
from index_core.reporting import pdf
from index_core.reporting.provider import provider
from index_core.reporting.rendering import environment, render
from index_core.rules.catalog import parse_rulebook, shipped_rulebooks
from tests.conftest import refused, succeed, table
from tests.small_index import RULEBOOK, small_market, write_rulebook

DISOWNED = "not a provider's official values"
LOGO = b'<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>'


@pytest.fixture
def template(finished_template):
    return finished_template


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def notice(book=None):
    book = book or parse_rulebook(RULEBOOK, "SMALL")
    return render("withdrawal.html", book=book, made_up=False, review="2024-03", reason="<i>Why</i>")


def printed(*arguments):
    return Path(succeed(*arguments).stdout.removesuffix("\n"))


def test_a_notice_has_the_providers_name_logo_contact_and_disclaimer(home):
    write(home / "logo.svg", LOGO)
    write(home / "provider.yaml", "name: A <b> Co\ncontact: +4401\nlogo: logo.svg\ndisclaimer: |\n  One.\n  Two.\n")
    page = notice()
    assert f'<img src="data:image/svg+xml;base64,{b64encode(LOGO).decode()}"' in page and "<script" not in page
    assert all(text in page for text in ("A &lt;b&gt; Co", "+4401", "<p>One.</p><p>Two.</p>"))
    assert "Index Core" not in page and not provider().pdf


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "name: this key is required"),
        ("name: A\ndisclamer: B", "did you mean `disclaimer`"),
        ("name: A\nname: B", "`name` twice"),
        ("name: A\ndisclaimer: Note: this", "line 2"),
        ("name: A\npdf: perhaps", "pdf: should be a valid boolean"),
        ("name: A\nlogo: none.png", "there is no file"),
        ("name: A\nlogo: ../logo.png", "in the same folder"),
        ("name: A\nlogo: logo.png", "not the kind of image"),
        ("- A", "should be a mapping"),
        ("name: Zürich".encode("latin-1"), "UTF-8"),
    ],
)
def test_a_mistake_in_provider_yaml_is_named(home, text, said):
    write(home / "logo.png", LOGO)
    write(home / "provider.yaml", text)
    with pytest.raises(IndexCoreError, match=f"(?s)provider.yaml.*{said}"):
        notice()


def test_a_template_can_build_on_the_shipped_one_and_is_read_again_when_edited(home):
    for word in ("First", "Second"):
        own = f"{{% extends 'shipped/withdrawal.html' %}}{{% block content %}}{word}{{{{ super() }}}}{{% endblock %}}"
        write(home / "templates/withdrawal.html", own)
        assert word in notice() and "&lt;i&gt;Why" in notice()


@pytest.mark.parametrize(
    "mistake",
    [
        "{% if %}",
        "{{ nothing }}",
        "{{ book.__class__.__name__ }}",
        "{{ book.parse_file('x') }}",
        "{% include 'no.html' %}",
        "{% include 'document.html' %}",
    ],
)
def test_a_broken_template_is_named_with_its_line(home, mistake):
    write(home / "templates/document.html", f"<p>\n{mistake}")
    with pytest.raises(IndexCoreError, match=r"templates/document\.html, line 2,"):
        notice()


def test_a_template_with_a_misspelt_name_is_reported(home, caplog):
    write(home / "templates/withdrawl.html", "Mine")
    assert "Mine" not in notice() and "withdrawl.html is not used" in caplog.text


def test_only_readings_of_other_providers_indexes_are_disowned(home):
    heir = "extends: KSX\ncode: MINE\nname: Mine\nassumptions: [Mine]\n"
    assert all(DISOWNED in notice(book) for book in (*shipped_rulebooks(), parse_rulebook(heir, "MINE")))
    assert DISOWNED not in notice() + notice(parse_rulebook(heir + "unofficial: false", "MINE"))


def test_a_shipped_rulebook_that_an_earlier_release_stored_is_the_same_methodology(home):
    for book in shipped_rulebooks():
        earlier = parse_rulebook(book.source.replace("unofficial: true\n", ""), book.code)
        assert earlier.source != book.source and differences(earlier, book) == [] and DISOWNED in notice(earlier)


def test_a_small_price_or_holding_keeps_its_digits():
    shown = map(environment().filters["level"], (0.0038, 1e-8, 0.123456, 0.5, 0.99999, 0, 1234.567))
    assert list(shown) == ["0.0038", "0.00000001", "0.1235", "0.50", "1.00", "0.00", "1,234.57"]


def test_a_pdf_is_repeatable_numbers_its_pages_repeats_its_heads_and_loads_nothing(home):
    if not (shutil.which("chromium") and shutil.which("pdftotext")):
        pytest.skip("chromium or pdftotext is not installed")
    script = write(home / "outside.js", "document.write('Fetched')")
    rows = "<tr><td>Zürich</td></tr>" * 90
    body = (
        f"<script src='{script.as_uri()}'></script><div class=scroll><table><thead><tr><th>Head</thead>{rows}</table>"
    )
    page = notice().replace("<footer>", f"{body}</div><footer>")
    content = pdf.pdf_of(page)
    text = subprocess.run(["pdftotext", "-", "-"], input=content, capture_output=True, check=True).stdout.decode()
    pages = text.count("\f")
    assert pages > 1 and text.count("Head") == pages and f"Page 2 of {pages}" in text
    assert text.count("Zürich") == 90 and "Fetched" not in text and b"CreationDate" not in content


def test_a_missing_failing_or_hanging_browser_is_explained_and_ended(home, monkeypatch):
    monkeypatch.delenv(pdf.BROWSER_VARIABLE, raising=False)
    with monkeypatch.context() as patch, pytest.raises(IndexCoreError, match="Install one"):
        patch.setenv("PATH", str(home))
        pdf.pdf_of("")
    browser = write(home / "a browser", "#!/bin/sh\necho No display")
    browser.chmod(0o755)
    monkeypatch.setenv(pdf.BROWSER_VARIABLE, str(browser))
    with pytest.raises(IndexCoreError, match="No display"):
        pdf.pdf_of("")
    # Its child holds a pipe open, which ends only when the child does.
    os.mkfifo(pipe := home / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(browser, f"#!/bin/sh\n(echo up; sleep 20; echo survived) > '{pipe}' &\nwait")
    monkeypatch.setattr(pdf, "TIMEOUT_SECONDS", 1)
    with pytest.raises(IndexCoreError, match="was stopped"):
        pdf.pdf_of("")
    os.set_blocking(reader, True)
    with os.fdopen(reader) as heard:
        assert heard.read() == "up\n"


def test_a_factsheet_of_a_past_day_uses_nothing_after_it(small, home):
    result = succeed("report", "SMALL", "--as-of", "2024-03-03")  # a Sunday, before the March review
    path = Path(result.stdout.strip())
    page = path.read_text().partition("<main>")[2].partition("<script>")[0]
    level = table("levels", "SMALL").query("series == 'price' and date == '2024-03-01'")["level"].item()
    assert "as of 2024-03-01" in result.stderr and path.name == "factsheet_2024-03-03.html"
    assert max(re.findall(r"\d{4}-\d\d-\d\d", page)) == "2024-03-01" and f"{level:,.2f}" in page
    assert "<small>D</small>" in page and "<small>E</small>" not in page and "One-way turnover" not in page
    points = re.findall(r'class="number[^"]*">([+\u2212][\d.]+)</td>', page)  # since the launch at 1000
    assert sum(float(each.replace("\u2212", "-")) for each in points) == pytest.approx(level - 1000, abs=0.02)
    assert "benefit of hindsight" in page
    assert printed("report", "SMALL") == home / "published/SMALL/factsheet.html"
    for day in ("2023-12-14", "2025-01-02"):
        assert "has closes from 2023-12-15" in refused("report", "SMALL", "--as-of", day)
    assert "named as pdf" in refused("report", "SMALL", "--format", "html", "-o", home / "a.pdf")
    assert "workbook" in refused("report", "SMALL", "--review", "2024-03", "--format", "pdf")


def test_the_methodology_of_a_closed_day_is_of_the_rules_that_it_had(small, home):
    write_rulebook(home, RULEBOOK.replace("count: 4", "count: 5"))
    assert "until the index has 5." in printed("methodology", "SMALL").read_text()
    assert "until the index has 4." in printed("methodology", "SMALL", "--on", "2024-01-10").read_text()
    assert printed("methodology", "KSX") == home / "reports/KSX-methodology.html"


def test_each_currency_has_its_own_chart(home):
    derived = {"euro": {"kind": "currency", "of": "price", "currency": "EUR"}}
    book = ic.load_rulebook(parse_rulebook(RULEBOOK, "SMALL"), calculation={"derived": derived})
    run = ic.back_test(book, small_market("2024-01-12").market(), check=False)
    page = run.report(home / "factsheet.html").read_text()
    found = re.findall(r"<h2>Levels in (\w+) .*?data-chart='(.*?)'", page, re.DOTALL)
    charts = {currency: dict(json.loads(html.unescape(spec))["series"]) for currency, spec in found}
    assert list(charts["USD"]) == ["Price return", "Gross total return", "Net total return"]
    # The euro has gone from 1.00 to 1.02 dollars.
    assert charts["EUR"]["Euro"][-1] == pytest.approx(charts["USD"]["Price return"][-1] / 1.02, abs=0.002)
    assert "Euro (EUR)" in page and "Price return (USD)" in page
