"""Messages in the pages' terms."""

from pathlib import Path

import pytest

from index_core.errors import InputError, WorkflowError
from index_core.messages import command, option
from index_core.web import actions, load_fields, rendering, uploads
from index_core.web.wording import _FIELDS, for_pages, stored_message
from tests.web.test_desk import Person


@pytest.fixture
def template(launched_template):
    return launched_template


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (command("approve", "KSX", "2026-03"), "the page of KSX's review 2026-03"),
        (command("status", "KSX 2026-03"), "the page of KSX's review 2026-03"),
        (command("status", "KSX"), "the page of KSX"),
        (command("review", "KSX", "2026-03"), "the page of KSX's review 2026-03"),
        (command("load"), "“Upload a file”"),
        (command("restate", "KSX"), "“Preview the restatement” on the page of KSX"),
        (command("confirm", 7), "“Confirm” under “Needs attention”"),
        (option("date-format", "dmy"), "“Date format” dmy"),
        (command("fetch", "vendor", option("from", "DATE")), "`indexctl fetch vendor --from DATE`"),
        (command("run", "KSX", option("from", "DATE")), "“Launch” on the page of KSX"),
        (option("restart") + " to " + command("run"), "--restart to `indexctl run`"),
        (command("amend", "KSX", "2026-03", option("reason", "'...'")), "“Amend” on the page of KSX's review 2026-03"),
        (command("go-live", "KSX"), "“Go live” on the page of KSX"),
        (command("fetch", "vendor"), "“Fetch now” on the Sources page"),
        (command("verify", "KSX"), "`indexctl verify KSX`"),
        (option("fx-per", "USD"), "“Rates are per” USD"),
        (
            stored_message("Use `indexctl publish KSX`, or `extends`."),
            "Use “Publish again” on the page of KSX, or `extends`.",
        ),
        (stored_message("Give --as-of -- or --to."), "Give “As of” -- or --to."),
        (stored_message("If so: indexctl waive KSX a b --reason '...'"), "If so: “Waive” on the page of KSX"),
        (
            stored_message("It resumes under Airflow, or with `indexctl run KSX`."),
            "It resumes by itself, or with “Try it again” on the page of KSX.",
        ),
        (
            stored_message("Look at it, then `indexctl approve KSX 2026-03` or reject it."),
            "Open it, then approve or reject it.",
        ),
        ("A reason that says `indexctl load`", "A reason that says `indexctl load`"),
    ],
)
def test_a_page_is_named_where_one_does_the_same(message, shown):
    assert for_pages(message) == shown


def test_the_servers_folders_are_left_out(home):
    message = f"{home}/rulebooks/a.yaml, {home}/uploads/{'0' * 32}/b.csv and /other{home}/c"
    assert for_pages(message) == f"rulebooks/a.yaml, b.csv and /other{home}/c"


def test_every_field_that_is_named_is_on_a_page():
    pages = "".join(path.read_text() for path in Path(rendering.__file__).with_name("templates").iterdir())
    pages += "".join(field.label for field in load_fields.FIELDS)
    assert [label for label in _FIELDS.values() if label not in pages] == []


def test_errors_and_progress_are_worded_wherever_they_are_shown(small, monkeypatch):
    remedy = "Use " + command("load") + " with " + option("sheet") + "."
    shown = "Use “Upload a file” with “Sheet”."

    def raising(kind):
        def fail(*given, **named):
            raise kind(remedy)

        return fail

    ana = Person()
    form = {"token": ana.visitor.form_token}
    monkeypatch.setattr(actions, "_resume", lambda session, visitor: session.progress(remedy))
    assert shown in ana.post("/SMALL/retry", data=form).text
    monkeypatch.setattr(actions, "_resume", raising(WorkflowError))
    assert shown in ana.post("/SMALL/retry", data=form).text
    monkeypatch.setattr(uploads, "load_files", raising(InputError))
    assert shown in ana.upload("date,close\n").text


def test_the_pages_own_files_and_the_documents_are_both_served():
    codes = [Person().get(f"/static/{name}").status_code for name in ("desk.js", "style.css", "none.css")]
    assert codes == [200, 200, 404]
