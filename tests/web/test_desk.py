"""The pages' forms, without Airflow. `tests/system/test_airflow.py` takes a browser through them under the real one."""

import html
import re
from collections import defaultdict

import pytest
from fastapi.testclient import TestClient

from index_core.web.app import create_app
from index_core.web.visitors import Scheduler, Visitor
from tests.conftest import refused, run_indexctl, succeed, table
from tests.small_index import RULEBOOK, write_rulebook

pytestmark = pytest.mark.usefixtures("small")
REVIEW = "/SMALL/reviews/2024-03"


@pytest.fixture
def template(launched_template):
    return launched_template


class Told(Scheduler):
    def __init__(self):
        self.calls = []

    def resume_closes(self, code):
        self.calls.append(code)
        return True

    def resume_review(self, code, review, task, *, may_start):
        self.calls.append((code, review, task))
        return True


class Person(TestClient):
    def __init__(self, name="ana", acts=True):
        self.told = Told()
        rights = {"may_act": lambda code: acts, "may_load": acts, "secret": "made up", "scheduler": self.told}
        self.visitor = Visitor(lambda code: True, "/", lambda code, kind: "/dag", name, **rights)
        super().__init__(create_app(lambda: self.visitor))

    def submit(self, page, action, /, **typed):
        """The page's first form for that action, as a browser would send it."""
        path, form = re.search(rf'(?s)<form method="post" action="([^"]*/{action})"(.*?)</form>', page.text).groups()
        fields = defaultdict(list)
        for name, _, value in re.findall(r"""<input [^>]*?name="(\w+)"[^>]*? value=(["'])(.*?)\2""", form):
            fields[name].append(html.unescape(value))
        return self.post(path, data=fields | typed)

    def upload(self, content, name="fix.csv"):
        return self.post("/upload", data={"token": self.visitor.form_token}, files={"file": (name, content)})


def actions_by(actor):
    return table("audit").query("actor == @actor")["action"].tolist()


def test_no_form_is_taken_from_a_viewer_another_persons_page_or_another_site():
    ana, vera = Person(), Person("vera", acts=False)
    routes = [path for path, methods in ana.app.openapi()["paths"].items() if "post" in methods]
    paths = [path.format(code="SMALL", review="2024-03", number=1) for path in routes]
    assert len(paths) >= 12
    own = {"token": ana.visitor.form_token}
    for path in paths:
        answers = (
            vera.post(path, data={"token": vera.visitor.form_token}),
            ana.post(path, data={"reason": "No token"}),
            ana.post(path, data={"token": vera.visitor.form_token}),
            ana.post(path, data=own, headers={"Sec-Fetch-Site": "cross-site"}),
        )
        assert [answer.status_code for answer in answers] == [403] * 4, path
    assert not any('method="post"' in vera.get(path).text for path in ("/", "/SMALL", REVIEW))
    assert "All is well" not in ana.get("/?said=All is well&by=0").text


def test_a_misspelt_name_rejects_nothing_and_a_stale_page_approves_nothing(load_text):
    ana = Person()
    shown = ana.submit(ana.get(REVIEW), "rerun")
    assert "Approve pro-forma" in shown.text and ana.told.calls == [("SMALL", "2024-03", "approve")]
    assert ana.submit(shown, "reject", reason="No", decision="exclude", security="Nobody").status_code == 409
    load_text("date,security_id,close\n2024-02-29,A,111\n")
    assert "changed since you were asked" in ana.submit(shown, "approve").text
    again = ana.submit(shown, "reject", reason="Sanctions", decision="exclude", security="e", then="rerun")
    assert set(table("constituents", "SMALL", "--review", "2024-03")["security_id"]) == set("ABCD")
    assert "has changed" in ana.submit(shown, "approve").text and "approve" not in actions_by("ana")
    assert "You approved" in ana.submit(again, "approve").text
    assert [action for action in actions_by("ana") if action in ("reject", "decide", "approve")] == [
        "reject",
        "decide",
        "approve",
    ]


def test_one_waiver_clears_every_index_that_the_row_blocks_and_the_index_move_with_it(db, home):
    write_rulebook(home, RULEBOOK.replace("2023-12-15", "2024-02-27"), "TWIN")
    db.execute("UPDATE input.prices SET close = 200 WHERE security_id = 'A' AND date >= '2024-02-29'")
    for code in ("SMALL", "TWIN"):
        assert "level_move" in refused("run", code, "--to", "2024-02-29")
    ana = Person()
    assert ana.get("/").text.count('class="item critical"') == 2
    page = ana.get("/SMALL")
    assert "from 110 to 200" in page.text and "Also for TWIN" in page.text
    assert "data-watch" in ana.submit(page, "waive", reason="A bid").text and "SMALL" in ana.told.calls
    waived = db.rows("SELECT index_code, check_name, waived_by FROM reporting.waivers ORDER BY 1, 2")
    assert waived == [(code, check, "ana") for code in ("SMALL", "TWIN") for check in ("level_move", "price_jump")]
    ana.submit(ana.get("/TWIN"), "withdraw", reason="A slip", check="price_jump", row="A@2024-02-29", everywhere="yes")
    assert db.rows("SELECT DISTINCT status FROM reporting.waivers") == [("withdrawn",)]
    db.execute("UPDATE input.prices SET close = 300 WHERE security_id = 'A' AND date = '2024-02-29'")
    assert "has changed since the page" in ana.submit(page, "waive", reason="A bid").text


def test_the_likely_split_is_offered_and_recording_it_clears_the_close(db):
    db.execute("UPDATE input.prices SET close = close / 2 WHERE security_id = 'D' AND date >= '2024-02-29'")
    run_indexctl("run", "SMALL", "--to", "2024-02-29")
    ana = Person()
    page = ana.get("/SMALL")
    assert ana.submit(page, "action", action="split", new_shares="two", reason="Missed").status_code == 409
    assert "Recorded the split of D" in ana.submit(page, "action", action="split", reason="Missed").text
    assert db.rows("SELECT new_shares, old_shares FROM input.corporate_actions WHERE security_id = 'D'") == [(2, 1)]
    succeed("run", "SMALL", "--to", "2024-02-29")


def test_an_upload_is_shown_before_it_loads_and_its_restatement_waits_for_a_second_person(db, home):
    write_rulebook(home, RULEBOOK + "approval: {required: 2, applies_to: everything}\n")
    db.execute("UPDATE core.indexes SET live_since = now()")
    ana, ben = Person(), Person("ben")
    assert "upload/load" not in ana.upload("date,security_id,close\n2024-01-10,A,high\n").text
    shown = ana.upload("Date,Symbol,Close\n2024-01-10,A,111\n", "../../fix.csv")
    assert "close &lt;- column &#39;Close&#39;" in shown.text and actions_by("ana") == []
    assert [path.parent.parent.name for path in home.parent.rglob("fix.csv")] == ["uploads"] * 2
    preview = ana.submit(ana.submit(shown, "upload/load", reason="Our own slip"), "restatement")
    assert "This restates 3 levels from 2024-01-10" in preview.text
    assert "waits for another person" in ana.submit(preview, "restate", notice="A close was wrong.").text
    assert "is applied" in ben.submit(ben.get("/"), r"requests/\d+", answer="confirm").text
    notice = ben.get("/SMALL/files?path=corrections/correction_1.html").text
    assert "A close was wrong." in notice and "Our own slip" not in notice


def test_holdings_files_and_a_securitys_page(home):
    succeed("publish", "SMALL")
    (home / "private.txt").write_text("Not for clients")
    vera = Person("vera", acts=False)
    held = vera.get("/SMALL/holdings?date=2024-01-13&format=csv").text.splitlines()
    assert [line.split(",")[0] for line in held[1:]] == list("ABCD") and held[1].endswith("2024-01-12")
    assert "Company B" in vera.get("/SMALL/holdings").text
    for name in ("A", "D"):
        page = vera.get(f"/security?name={name}").text
        assert 'href="/SMALL/holdings"' in page and "<script>alert" not in page
    assert "daily/" in vera.get("/SMALL/files").text
    assert vera.get("/SMALL/files?path=levels.csv").content == (home / "published/SMALL/levels.csv").read_bytes()
    for path in ("../../private.txt", home / "private.txt", ".published.json", "none.csv"):
        assert vera.get(f"/SMALL/files?path={path}").status_code == 404


def test_a_factsheet_has_calendar_years_a_benchmark_and_facts(home):
    write_rulebook(home, RULEBOOK + "benchmark: A\n")
    page = re.sub(r"\s*<[^>]+>\s*", " ", Person().get("/SMALL/factsheet").text.partition("<main>")[2])
    years = re.findall(r"(2024 to 28 Feb|2023 from 15 Dec)(?: +\S+){3} +(\S+)", page)
    assert years == [("2024 to 28 Feb", "+10.00%"), ("2023 from 15 Dec", "+0.00%")]  # A went from 100 to 110 in January
    assert all(words in page for words in ("benchmark is Company A", "Mar, Jun, Sep, Dec", "Maximum drawdown"))


def test_a_thousand_indexes_take_no_more_queries_than_one(db, home, monkeypatch):
    queries, run = [], type(db).rows
    monkeypatch.setattr(type(db), "rows", lambda *given, **named: queries.append(1) or run(*given, **named))
    counts = []
    for copies in (0, 1000):
        db.run_script(f"""
            INSERT INTO core.indexes (index_code, name, currency, rulebook_id)
            SELECT 'A' || n, name, currency, rulebook_id FROM core.indexes, generate_series(1, {copies}) AS n;
            INSERT INTO core.outlooks (index_code, seen)
            SELECT index_code, concat_ws(' ', current_date, rulebook_id, '/0')
            FROM core.indexes WHERE index_code <> 'SMALL'""")
        Person().get("/")
        queries.clear()
        listed = re.findall(r'<tr><td><a href="/(\w+)">', Person().get("/").text)
        counts.append(len(queries))
    assert counts[0] == counts[1] and len(listed) > 1000 and listed[0] == "SMALL"
