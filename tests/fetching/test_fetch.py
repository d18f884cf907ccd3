"""Sources on real servers on loopback, for the index that `small_index.py` describes. Its data ends on 28 March."""

import hashlib
import json
import sqlite3
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from index_core.common import clock
from index_core.pipeline.loading import inbox
from index_core.remote import access
from index_core.store.postgres.database import database_url
from tests.conftest import refused, run_indexctl, succeed, table
from tests.file_servers import PASSWORD, certificate, s3_server, sftp_server

MONDAY, TUESDAY = "2024-04-01", "2024-04-02"


@pytest.fixture
def template(live_template):
    return live_template


@pytest.fixture(autouse=True)
def _quick(monkeypatch, small):
    monkeypatch.setattr(access, "PAUSES", (0,))
    monkeypatch.setattr(inbox, "QUIET_SECONDS", 0)
    monkeypatch.setenv("VENDOR_KEY", PASSWORD)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@pytest.fixture
def vendor(home, tmp_path):
    (folder := tmp_path / "vendor").mkdir()
    write_sources(home, vendor={"from": f"{folder}/eod_{{date}}.csv", "calendar": "XNYS"})
    return folder


def write_sources(home, **sources):
    (home / "sources.yaml").write_text(json.dumps(sources))


def eod(day, **closes):
    rows = ({"A": 121, "B": 24.5} | closes).items()
    return "date,security_id,close\n" + "".join(f"{day},{name},{close}\n" for name, close in rows)


def fetch(first=MONDAY, last=None, *more):
    return run_indexctl("fetch", "--from", first, "--to", last or first, *more)


def close_of(security, day=MONDAY):
    prices = table("export", "prices")
    return next(iter(prices[(prices["security_id"] == security) & (prices["date"] == day)]["close"]), None)


def needing_attention():
    return " ".join(table("sql", "SELECT message FROM attention WHERE kind LIKE 'source%'")["message"])


def at(monkeypatch, moment):
    now = datetime.fromisoformat(moment).replace(tzinfo=UTC)
    monkeypatch.setattr(clock, "now", lambda: now)
    monkeypatch.setattr(clock, "today", now.date)


def test_a_file_is_loaded_once_with_its_source_its_hash_and_a_copy(vendor):
    (vendor / "eod_20240401.csv").write_text(sent := eod(MONDAY, A=122))
    (vendor / "eod_20240402.csv").write_text(eod(TUESDAY))
    (vendor / "eod_20240401.csv.part").write_text("Still arriving")
    assert "would load" in fetch(MONDAY, MONDAY, "--dry-run").stderr and close_of("A") is None
    assert fetch().code == 0 and "nothing is new" in fetch().stderr
    assert (close_of("A"), close_of("A", TUESDAY)) == (122, None)
    (load,) = table("sql", "SELECT * FROM loads WHERE source = 'vendor'").itertuples()
    assert (load.file, load.sha256) == (str(vendor / "eod_20240401.csv"), hashlib.sha256(sent.encode()).hexdigest())
    assert Path(load.copy).read_text() == sent


def test_a_persons_correction_outlasts_a_file_that_is_sent_again(vendor, load_text):
    (file := vendor / "eod_2024-04-01.csv").write_text(eod(MONDAY, A=122))
    fetch()
    load_text(f"date,security_id,close\n{MONDAY},A,123\n", "--reason", "The exchange's own close")
    file.write_text(eod(MONDAY, A=122, B=25))
    assert "B: close 24.5 becomes 25" in fetch().stderr and (close_of("A"), close_of("B")) == (123, 25)
    file.write_text(eod(MONDAY, A=124))
    fetch()
    assert (close_of("A"), close_of("B")) == (124, 24.5)
    file.write_text(eod(MONDAY, A=124)[:-3])
    assert "cut short" in fetch().stderr and "cut short" in fetch().stderr and close_of("B") == 24.5


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        (None, f"no file for {TUESDAY}"),
        ("", "eod_2024-04-02.csv was refused"),
        ("date,security_id,close\n", "eod_2024-04-02.csv was refused"),
        (eod(TUESDAY)[:-3], "cut short"),
        (eod(MONDAY), "It is the same as"),
        (eod(MONDAY, A=120), f"no prices for {TUESDAY}"),
        (eod(TUESDAY, NEWCO=7), "NEWCO"),
    ],
)
def test_a_late_empty_partial_or_refused_file_needs_attention_until_it_is_mended(vendor, sent, words):
    (vendor / "eod_2024-04-01.csv").write_text(eod(MONDAY))
    if sent is not None:
        (vendor / "eod_2024-04-02.csv").write_text(sent)
    outcome = fetch(MONDAY, TUESDAY)
    assert outcome.code == 1 and words in outcome.stderr and words in needing_attention()
    assert "index-core-" not in outcome.stderr and close_of("B", TUESDAY) is None
    (vendor / "eod_2024-04-02.csv").write_text(eod(TUESDAY))
    assert fetch(MONDAY, TUESDAY).code == 0 and not needing_attention()


def test_a_missing_day_is_awaited_then_late_and_not_forgotten(home, vendor, monkeypatch):
    """29 March is Good Friday. The vendor delivers at 17:30 in New York, which is 21:30 UTC."""
    schedule = {"schedule": "30 17 * * 1-5", "zone": "America/New_York", "calendar": "XNYS", "days_back": "0"}
    write_sources(home, vendor={"from": f"{vendor}/eod_{{date}}.csv"} | schedule)
    (vendor / "eod_2024-03-28.csv").write_text(eod("2024-03-28"))
    at(monkeypatch, f"{MONDAY} 21:00")
    assert "no file" not in succeed("fetch").stderr
    at(monkeypatch, f"{MONDAY} 21:45")
    assert f"no file for {MONDAY} yet" in succeed("fetch").stderr and not needing_attention()
    at(monkeypatch, f"{MONDAY} 22:45")
    refused("fetch")
    for day in (TUESDAY, "2024-04-03"):
        (vendor / f"eod_{day}.csv").write_text(eod(day))
        at(monkeypatch, f"{day} 22:45")
        assert f"no file for {MONDAY}." in refused("fetch") and close_of("A", day) == 121
    succeed("fetch", "vendor", "--dismiss", "--reason", "Loaded by hand")
    succeed("fetch")
    assert not needing_attention()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"form": "x"}, "Did you mean `from`?"),
        ({"from": "/no/such/folder/*.csv"}, "folder does not exist"),
        ({"from": "x", "schedule": "daily"}, "five cron fields"),
        ({"from": "x", "options": {"colums": {"close": "Last"}}}, "`colums` is not one of"),
        ({"from": "http://files.example.invalid/eod.csv"}, "Use https://"),
        ({"service": "yahooo"}, "`service` must be one of"),
        ({"database": "sqlite:////no/such.db", "dataset": "prices", "query": "SELECT 1"}, "There is no file"),
        ({"database": "nosuch://host/x", "dataset": "prices", "query": "SELECT 1"}, "driver is not installed"),
    ],
)
def test_one_sources_trouble_stops_no_other(home, vendor, settings, words):
    (vendor / "eod.csv").write_text(eod(MONDAY))
    write_sources(home, broken=settings, vendor={"from": str(vendor)})
    assert words in fetch().stderr and close_of("A") == 121
    assert run_indexctl("status").stderr.count(words) + run_indexctl("status").stdout.count(words) == 1
    write_sources(home, vendor={"from": str(vendor)})
    assert fetch().code == 0 and not needing_attention()


def test_files_come_from_sftp_and_s3_and_a_marker_is_waited_for(home, tmp_path):
    with sftp_server(tmp_path / "sftp") as sftp, s3_server("vendor") as s3:
        (folder := sftp.root / "2024/04").mkdir(parents=True)
        (folder / "01.csv").write_text("symbol,Settle\nA,122\n")
        s3.files.pipe_file("vendor/eod/20240401.csv", f"date,security_id,close\n{MONDAY},B,25\n".encode())
        over_sftp = {
            "from": f"sftp://us:${{VENDOR_KEY}}@127.0.0.1:{sftp.port}/{{date:%Y/%m}}/{{date:%d}}.csv",
            "host_key": sftp.host_key,
            "marker": ".done",
            "options": {"columns": {"close": "Settle"}, "dataset": "prices"},
        }
        keys = {"key": "made-up", "secret": "${VENDOR_KEY}", "endpoint_url": f"http://127.0.0.1:{s3.port}"}
        write_sources(home, one=over_sftp, two={"from": "s3://vendor/eod/{date}.csv", "storage_options": keys})
        first = fetch()
        assert first.code == 1 and (close_of("A"), close_of("B")) == (None, 25), first.stderr
        (folder / "01.csv.done").touch()
        second = fetch()
    assert second.code == 0 and close_of("A") == 122, second.stderr
    assert "word" not in first.stderr + second.stderr + succeed("sql", "SELECT * FROM loads", "--format", "csv").stdout


def test_a_warehouse_is_only_read_and_no_rows_is_not_no_changes(db, home, tmp_path):
    db.run_script("CREATE TABLE public.eod (day date, symbol text, px numeric)")
    db.run_script(f"INSERT INTO public.eod VALUES ('{MONDAY}', 'A', 122.500), ('2024-04-03', 'A', 123)")
    query = "SELECT day AS date, symbol AS security_id, px AS close FROM public.eod WHERE day BETWEEN :first AND :last"
    url = database_url().render_as_string(hide_password=False)
    write_sources(home, warehouse={"database": url, "dataset": "prices", "query": query})
    assert fetch().code == 0 and (close_of("A"), close_of("A", "2024-04-03")) == (122.5, None)
    assert f"no rows for {TUESDAY}" in fetch(TUESDAY).stderr
    assert f"no prices for {TUESDAY}" in fetch(MONDAY, TUESDAY).stderr

    sqlite3.connect(tmp_path / "empty.db").execute("CREATE TABLE other (x)").connection.close()
    write_sources(
        home,
        writing={"database": url, "dataset": "prices", "query": "DELETE FROM public.eod RETURNING *"},
        away={"database": "postgresql://us:${VENDOR_KEY}@127.0.0.1:1/x", "dataset": "prices", "query": query},
        mistyped={"database": f"sqlite:///{tmp_path}/empty.db", "dataset": "prices", "query": "SELECT * FROM eod"},
    )
    said = fetch().stderr
    assert all(f"{name}: " in said for name in ("writing", "away", "mistyped")) and "word" not in said
    assert db.read_scalar("SELECT count(*) FROM public.eod") == 2


@contextmanager
def web_server(folder, *behaviours):
    """Answers each request for Monday's file in the next way, and then properly."""
    public, context = certificate(folder)
    coming, body = list(behaviours), eod(MONDAY, A=122).encode()

    class Vendor(BaseHTTPRequestHandler):
        def do_GET(self):
            is_known = "20240401" in self.path and self.headers["Authorization"] == f"Token {PASSWORD}"
            way = (coming.pop(0) if coming else 200) if is_known else 404
            time.sleep(0.6 * (way == "hang"))
            self.send_response(way if isinstance(way, int) else 200)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Content-Type", "text/html" if way == "page" else "text/csv")
            self.end_headers()
            self.wfile.write(body[:-3] if way == "cut" else body)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Vendor) as server:
        server.socket, server.handle_error = context.wrap_socket(server.socket, server_side=True), lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"https://127.0.0.1:{server.server_port}", public
        server.shutdown()


@pytest.mark.parametrize(
    ("behaviours", "words"),
    [
        ((429,), None),
        ((403,), "answered 403"),
        (("page",), "a web page and no data"),
        ((503, "hang"), "timed out"),
        (("cut", "cut"), "without sending complete message"),
    ],
)
def test_a_web_server_that_refuses_hangs_limits_or_cuts_short(home, tmp_path, monkeypatch, behaviours, words):
    monkeypatch.setattr(access, "TIMEOUT_SECONDS", 0.4 if "hang" in behaviours else 10)
    with web_server(tmp_path, *behaviours) as (address, public):
        source = {
            "from": address + "/{date}.csv?key=${VENDOR_KEY}",
            "headers": {"Authorization": "Token ${VENDOR_KEY}"},
        }
        write_sources(home, vendor=source)
        assert "CERTIFICATE_VERIFY_FAILED" in fetch().stderr
        monkeypatch.setenv("SSL_CERT_FILE", str(public))
        said = fetch().stderr
    assert (words in said and close_of("A") is None) if words else close_of("A") == 122, said
    assert "word" not in said + needing_attention() + succeed("audit", "--format", "csv").stdout


def test_a_second_source_stops_a_close_or_questions_a_published_one(home, vendor, load_text):
    """B is stored at 49, and 49 / 49.5 is 101 bp under. A is 5 bp apart, and F is no constituent."""
    write_sources(home, second={"from": f"{vendor}/{{date}}.csv", "check_only": "true", "tolerance_bp": "10"})
    (vendor / "2024-03-01.csv").write_text(eod("2024-03-01", A=110.055, B=49.5, F=11))
    assert fetch("2024-03-01").code == 0 and close_of("B", "2024-03-01") == 49
    said = refused("run", "SMALL", "--to", "2024-03-01")
    assert "sources_disagree" in said and "B@2024-03-01 (49 is stored, and second has 49.5: 101.0 bp apart)" in said
    assert "A@" not in said and "F@" not in said and table("levels", "SMALL")["date"].max() == "2024-02-29"
    succeed("waive", "SMALL", "sources_disagree", "B@2024-03-01", "--reason", "The exchange confirms it")
    succeed("run", "SMALL", "--to", "2024-03-01")

    (vendor / "2024-02-29.csv").write_text(eod("2024-02-29", A=111, B=49))
    fetch("2024-02-29")
    said = run_indexctl("status", "SMALL").stderr
    assert "contradicts a price in a published close: A@2024-02-29" in said and "B@" not in said


def test_a_preview_shows_old_and_new_values_and_the_levels_that_move(load_text):
    """A rise of 2% in A lifts the index by 2% of A's weight."""
    weight = table("constituents", "SMALL").set_index("security_id").at["A", "weight"]
    before = table("sql", "SELECT level FROM levels WHERE date = '2024-02-28' AND series = 'price'").iat[0, 0]
    said = load_text("date,security_id,close\n2024-02-28,A,112.2\n", "--dry-run").stderr
    assert "prices, 2024-02-28 A: close 110 becomes 112.2." in said
    assert f"2024-02-28 price: {before:,.4f} becomes {before * (1 + 0.02 * weight):,.4f}" in said
    assert close_of("A", "2024-02-28") == 110 and "restate" not in run_indexctl("status", "SMALL").stderr
