"""The page “New index”, with the DAG's work called as a function."""

import html

import pytest

from index_core.common import site
from index_core.pipeline.runs import drafts
from index_core.reporting.factsheet import factsheet_html
from index_core.rules.catalog import find_rulebook
from tests.small_index import RULEBOOK, write_rulebook
from tests.web.test_desk import Person

pytestmark = pytest.mark.usefixtures("small")
# A alone, which goes from 100 to 121.
ONE = "extends: SMALL\ncode: ONE\nname: <b>One</b>\nselection: {count: 1}\nweighting: {cap: null}\n"


@pytest.fixture
def template(launched_template):
    return launched_template


def send(person, text, then=""):
    return person.submit(person.get("/new"), "new", rulebook=text, then=then)


def tried(db, person, text):
    url = send(person, text, "back_test").url.path
    drafts.try_draft(db, int(url.rpartition("/")[2]), factsheet_html)
    return person.get(url)


def test_a_rulebook_is_back_tested_in_the_background_and_is_an_index_only_once_kept(db, home):
    ana = Person()
    started = []
    ana.told.start = lambda work, **form: started.append((work, form))
    ana.told.state_of = lambda work, **form: "running"
    assert "ONE is valid" in send(ana, ONE).text and not started
    assert "data-watch" in send(ana, ONE, "back_test").text and started == [("try_rulebook", {"draft": 1})]
    early = ana.post("/new/1/keep", data={"token": ana.visitor.form_token, "reason": "Agreed"})
    assert "has not finished" in early.text
    ana.told.state_of = lambda work, **form: "failed"
    assert "ended without a result" in ana.get("/new/1").text and ana.get("/new/1/running").json() is False

    drafts.try_draft(db, 1, factsheet_html)
    factsheet = ana.get("/new/1/factsheet").text
    assert "1,210.00" in factsheet and "<b>One" not in factsheet
    assert db.rows("SELECT index_code FROM core.indexes") == [("SMALL",)]
    assert not (home / "rulebooks/one.yaml").exists() and Person("ben").get("/new/1").status_code == 403

    shown = ana.get("/new/1")
    assert ana.submit(shown, "keep", reason="").status_code == 409
    assert "You kept ONE" in ana.submit(shown, "keep", reason="Agreed").text
    assert (home / "rulebooks/one.yaml").read_text() == ONE and find_rulebook("ONE").selection.count == 1
    assert db.rows("SELECT actor, action, reason FROM core.audit_log WHERE index_code = 'ONE'") == [
        ("ana", "keep_rulebook", "Agreed")
    ]


def test_mistakes_are_shown_beside_the_text_and_no_path_is_read(home):
    ana = Person()
    (home / "rulebooks/taken.yaml").write_text(RULEBOOK.replace("SMALL", "OTHER"))
    for text, mistake in {
        ONE.replace("count", "cuont"): "cuont",
        ONE.replace("SMALL", str(home / "rulebooks/small.yaml")): "Give the code of an index",
        ONE.replace("SMALL", "NONE"): "no rulebook has that code",
        RULEBOOK: "already an index SMALL",
        ONE.replace("ONE", "KSX"): "already an index KSX",
        ONE.replace("ONE", "TAKEN"): "is called taken.yaml",
    }.items():
        shown = html.unescape(send(ana, text, "back_test").text)
        assert mistake in shown.partition('role="alert"')[2].partition("</pre>")[0] and text in shown


def test_a_back_test_that_is_stopped_shows_why_and_no_levels(db):
    ana = Person()
    assert "<code>base_date: 2023-12-15</code> or later" in tried(db, ana, ONE + "base_date: 2020-03-20\n").text
    db.execute("UPDATE input.prices SET close = close / 2 WHERE security_id = 'A' AND date >= '2024-02-12'")
    assert "Likely a 2-for-1 split" in tried(db, ana, ONE).text
    assert ana.get("/new/2/factsheet").status_code == 404


def test_only_what_was_tested_is_kept_and_never_over_another_file(db, home, monkeypatch):
    ana = Person()
    shown = tried(db, ana, ONE + "base_date: 2020-03-20\n")
    write_rulebook(home, RULEBOOK.replace("base_value: 1000", "base_value: 100"))
    assert "has changed since" in ana.submit(shown, "keep", reason="Agreed").text
    write_rulebook(home)
    write_rulebook(home, code="ONE")
    assert "already an index ONE" in ana.submit(shown, "keep", reason="Agreed").text
    (home / "rulebooks/one.yaml").unlink()

    monkeypatch.setattr(site, "settings", site.Settings({name: home / name for name in site.OWN_FOLDERS}))
    assert "Download one.yaml" in ana.submit(shown, "keep", reason="Agreed").text
    assert ana.get("/new/1/rulebook").text.startswith(ONE) and not (home / "rulebooks/one.yaml").exists()
