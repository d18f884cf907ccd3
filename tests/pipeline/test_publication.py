"""The record of published files, and notices to clients, on the index that `small_index.py` describes."""

import hashlib
import json
import shutil

import pytest

from index_core.store.results import file_record
from tests.conftest import evening, refused, run_indexctl, succeed, table
from tests.small_index import RULEBOOK, write_rulebook

WHY = ("--reason", "Internal minute")


@pytest.fixture
def template(live_template):
    return live_template


@pytest.fixture
def published(small, home):
    evening("2024-03-01")
    return home / "published/SMALL"


def versions(folder):
    files = json.loads((folder / "manifest.json").read_text())["files"]
    assert {file["name"]: file["sha256"] for file in files} == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.glob("*.csv")
    }
    return {file["name"]: file["version"] for file in files}


def needing_attention():
    return run_indexctl("status", "SMALL").stderr


def notices(published):
    return {path.stem: path.read_text() for path in (published / "notices").glob("*.html") if path.stem != "launch"}


def test_a_restatement_gives_new_versions_only_to_what_changed_and_keeps_the_old(db, published, load_text):
    evening("2024-03-04")
    first, history = (published / "daily/2024-02-29/close.csv").read_bytes(), (published / "levels.csv").read_bytes()
    load_text("date,security_id,close\n2024-02-29,D,10.5\n", *WHY)
    succeed("restate", "SMALL", "--publish", *WHY)
    assert versions(published / "daily/2024-02-29")["close.csv"] == 2
    assert set(versions(published / "daily/2024-03-04").values()) == {1}
    assert (published / "versions/daily/2024-02-29/close.v1.csv").read_bytes() == first
    assert [path.read_bytes() for path in (published / "versions").glob("levels.*")] == [history]
    oldest = file_record._read(db, "SMALL", "path = 'levels.csv'")[0]
    assert file_record.content(db, oldest).splitlines()[-1].startswith(b"SMALL,2024-02-28")
    assert "Wrote 0 " in succeed("publish", "SMALL").stderr
    succeed("verify", "SMALL", "--files")


def test_a_missing_altered_or_strange_file_needs_attention_and_is_put_right(published):
    close, day = published / "daily/2024-03-01/close.csv", published / "daily/2024-03-01"
    right = close.read_bytes()
    close.write_text("Altered")
    (day / "levels.csv").unlink()
    status = needing_attention()
    assert "close.csv has been altered" in status and "levels.csv is missing" in status
    (day / "extra.csv").write_text("Strange")
    outcome = run_indexctl("verify", "SMALL", "--files")
    assert outcome.code == 1 and "daily/2024-03-01/extra.csv is not on record." in outcome.stdout
    evening("2024-03-01")
    assert close.read_bytes() == right and set(versions(day).values()) == {1}
    assert {path.read_text() for path in (published / "versions/not_on_record").rglob("*.csv")} == {
        "Altered",
        "Strange",
    }
    assert "published folder" not in needing_attention()
    assert "close.csv" in table("sql", "SELECT details FROM audit_log WHERE action = 'files_rewritten'").iat[0, 0]


def test_a_folder_from_before_a_restore_is_brought_back_to_the_record(server, published, live_template, tmp_path):
    with server.database(restored := tmp_path / "restored", live_template):
        write_rulebook(restored)
        succeed("publish", "SMALL")
        shutil.copytree(published, restored / "published/SMALL", dirs_exist_ok=True)
        assert "before the database was restored" in needing_attention()
        evening("2024-02-29")
        assert not (restored / "published/SMALL/daily/2024-03-01").exists()
        succeed("verify", "SMALL", "--files")


def test_files_that_cannot_be_written_or_made_need_attention(db, published, home):
    (blocking := published / "daily/2024-03-04").write_text("A file, where the day's folder should go.")
    refused("run", "SMALL", "--to", "2024-03-04")
    assert "could not be published" in needing_attention()
    blocking.unlink()

    (home / "provider.yaml").write_text("nome: Mistyped\n")
    refused("decide", "SMALL", "delete", "C", "--date", "2024-03-12", *WHY, "--notice", "Sanctions.")
    assert run_indexctl("day", "--to", "2024-03-05").code
    assert versions(published / "daily/2024-03-05") and not notices(published)
    (home / "provider.yaml").unlink()
    succeed("publish", "SMALL")
    assert "Sanctions." in notices(published)["decision_1"]
    assert "publish" not in needing_attention()

    db.execute("UPDATE core.published_through SET watermark = watermark || '{\"calculation\": 1}'")
    db.execute("UPDATE core.calculations SET created_at = now() - interval '1 hour'")
    assert "files have not been published" in needing_attention()


def test_a_decisions_notice_goes_out_at_once_or_with_its_review(published, tmp_path):
    def decide(decision, security, day, notice, *more):
        return succeed("decide", "SMALL", decision, security, "--date", day, *WHY, "--notice", notice, *more).stderr

    assert "with the next delivery." in decide("delete", "C", "2024-03-12", "Under <b>sanctions</b>.")
    assert "with the announcement of review 2024-03" in decide("exclude", "E", "2024-03-18", "Under investigation.")
    decide("price", "D", "2024-03-04", "A bad print.", "--price", "9.9538")
    out = notices(published)
    assert set(out) == {"decision_1", "decision_3"} and "Internal minute" not in str(out)
    assert "Company C is deleted from the index, with effect from 2024-03-12" in out["decision_1"]
    assert "Under &lt;b&gt;sanctions" in out["decision_1"] and "The price is 9.9538" in out["decision_3"]

    (keys := tmp_path / "decisions.csv").write_text(
        "effective_date,index,security_id,decision\n2024-03-12,SMALL,C,delete"
    )
    succeed("retract", keys, *WHY)
    succeed("review", "SMALL", "2024-03")
    succeed("approve", "SMALL", "2024-03")
    evening("2024-03-07")
    assert "no longer holds" in notices(published)["decision_1_withdrawn"] and "decision_2" not in notices(published)
    evening("2024-03-08")
    assert "Under investigation." in notices(published)["decision_2"]
    assert "too late to trade on" in decide("delete", "B", "2024-03-11", "Sorry.")


def test_a_notice_waits_for_the_second_person(published, home, monkeypatch):
    write_rulebook(home, RULEBOOK + "approval: {required: 2, applies_to: everything}\n")
    succeed("publish", "SMALL")
    asked = run_indexctl("decide", "SMALL", "delete", "C", "--date", "2024-03-12", *WHY, "--notice", "Sanctions.")
    assert "once the request is confirmed" in asked.stderr
    succeed("publish", "SMALL")
    assert "decision_1" not in notices(published)
    monkeypatch.setattr("index_core.cli.arguments.current_user", lambda: "second")
    succeed("confirm", table("requests")["request"].iat[0])
    assert "Sanctions." in notices(published)["decision_1"]


def test_a_review_that_moves_before_its_announcement_has_a_notice(db, published):
    succeed("postpone", "SMALL", "2024-03", "--to", "2024-03-22", *WHY, "--notice", "The exchange is moving.")
    succeed("skip", "SMALL", "2024-06", *WHY, "--notice", "Markets are shut.")
    out = notices(published)
    assert "after the close of 2024-03-22" in out["postponement_1"] and "is moving." in out["postponement_1"]
    assert "Markets are shut." in out["skip_2024-06"] and not (published / "reviews/2024-03").exists()
    db.execute("UPDATE core.indexes SET parallel = true")
    assert "No client is sent" in succeed("skip", "SMALL", "2024-09", *WHY, "--notice", "Again.").stderr


def test_a_skip_takes_the_trades_out_of_the_evenings_files(published):
    succeed("approve", "SMALL", "2024-03")
    evening("2024-03-11")
    assert "trades_2024-03.csv" in versions(published / "daily/2024-03-11")
    succeed("skip", "SMALL", "2024-03", *WHY)
    assert not any("2024-03" in name for name in versions(published / "daily/2024-03-11"))
    assert "trades_2024-03.csv" in versions(published / "daily/2024-03-08")


def test_documents_get_a_pdf_if_the_provider_asks(published, home, monkeypatch):
    (home / "provider.yaml").write_text("name: Made-up Indexes\npdf: true\n")
    with monkeypatch.context() as patch:
        patch.setenv("INDEX_CORE_BROWSER", str(home / "none"))
        assert "PDF documents could not be published" in run_indexctl("day", "--to", "2024-03-04").stderr
    assert versions(published / "daily/2024-03-04")
    evening("2024-03-04")
    assert (published / "notices/launch.pdf").read_bytes().startswith(b"%PDF")
