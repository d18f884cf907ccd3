"""Deliveries of the index that `small_index.py` describes, to real servers on loopback."""

import hashlib
import json
import subprocess

import pytest

from index_core.remote import access
from index_core.store.results import file_record
from tests.conftest import evening, refused, run_indexctl, succeed, table
from tests.file_servers import PASSWORD, s3_server, sftp_server, smtp_server, stalling
from tests.small_index import write_rulebook
from tests.system.servers import INDEXCTL

LARGE = "notices/large.html"


@pytest.fixture
def template(live_template):
    return live_template


@pytest.fixture(autouse=True)
def _quick_and_at_home(monkeypatch, tmp_path, small):
    monkeypatch.setattr(access, "PAUSES", (0,))
    monkeypatch.setenv("FUND_PASSWORD", PASSWORD)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


def write_clients(home, **clients):
    (home / "clients.yaml").write_text(json.dumps({name: {"indexes": "small"} | c for name, c in clients.items()}))


def files_under(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def hashes(files):
    return {path: hashlib.sha256(content).hexdigest() for path, content in files.items()}


def on_record():
    return dict(table("sql", "SELECT path, sha256 FROM publications WHERE is_current AND NOT withdrawn").values)


def undelivered():
    return " ".join(table("sql", "SELECT message FROM attention WHERE kind = 'delivery'")["message"])


def over_sftp(server, port=None, **more):
    return {
        "to": f"sftp://us:${{FUND_PASSWORD}}@127.0.0.1:{port or server.port}/in",
        "host_key": server.host_key,
    } | more


def over_s3(port):
    keys = {"key": "made-up", "secret": "${FUND_PASSWORD}", "endpoint_url": f"http://127.0.0.1:{port}"}
    return {"to": "s3://fund/in", "storage_options": keys}


def mail_url(port):
    return f"smtp://127.0.0.1:{port}?from_email=indexes@example.invalid&disable_ssl=true"


def test_a_client_gets_its_own_files_once_with_each_manifest_last(home, tmp_path):
    news = {"to": str(tmp_path / "news"), "files": ["notices", "daily"], "since": "2024-03-01"}
    write_clients(home, fund={"to": str(tmp_path / "fund")}, news=news, other={"to": "other", "indexes": ["KSX"]})
    evening("2024-03-01")
    assert hashes(files_under(tmp_path / "fund/SMALL")) == on_record()
    folders = {path.rpartition("/")[0] for path in files_under(tmp_path / "news/SMALL")}
    assert folders == {"", "notices", "daily/2024-03-01"}
    assert not (home / "other").exists()
    sent = table("sql", "SELECT path FROM deliveries WHERE client = 'fund' ORDER BY delivered_at")["path"].tolist()
    for day in ("2024-02-29", "2024-03-01"):
        assert [path for path in sent if day in path][-1] == f"daily/{day}/manifest.json"
    assert "Delivered 0 files to fund" in succeed("deliver", "fund").stderr
    report = tmp_path / "oversight.html"
    succeed("oversight", "--from", "2024-03-01", "--to", "2024-03-01", "-o", report)
    assert str(tmp_path / "news") in report.read_text()


def test_nothing_is_delivered_of_a_back_test_or_a_parallel_run(db, home):
    write_rulebook(home, code="TRIAL")
    succeed("run", "TRIAL", "--to", "2023-12-18")
    db.execute("UPDATE core.indexes SET parallel = true WHERE index_code = 'SMALL'")
    write_clients(home, fund={"to": "fund", "indexes": ["SMALL", "TRIAL"]})
    succeed("deliver")
    assert not (home / "fund").exists()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"to": "blocked/in"}, "Not a directory"),
        ({"too": "x"}, "Did you mean `to`?"),
        ({"to": "x", "files": ["dailies"]}, "'daily', 'reviews'"),
        ({"to": "x", "indexes": ["SMAL"]}, "There is no index SMAL"),
        ({"to": "desk@example.invalid"}, "mailto:name@example.com"),
        ({"to": "mailto:desk", "smtp": "smtp://127.0.0.1:1"}, "with commas between"),
        ({"to": "ftp://127.0.0.1/in"}, "Use sftp://"),
        ({"to": "${NOT_SET}"}, "NOT_SET is not set"),
        ({"to": "sftp://us:hunter22@127.0.0.1:port/in"}, "Check its port"),
        ({"to": "sftp:///in", "connection": "fund"}, "set AIRFLOW_CONN_FUND"),
    ],
)
def test_one_clients_trouble_needs_attention_and_holds_up_no_other(home, settings, words):
    (home / "blocked").write_text("A file, where a folder should be.")
    write_clients(home, away=settings, fund={"to": "fund"})
    assert words in (said := refused("deliver")) and "hunter22" not in said
    assert hashes(files_under(home / "fund/SMALL")) == on_record()
    succeed("deliver", "fund")
    assert "to away" in undelivered() and words in undelivered()
    write_clients(home, away={"to": "away"})
    succeed("deliver")
    assert not undelivered()


def test_a_broken_list_of_clients_is_named_without_quoting_it(home):
    assert "No client is listed" in refused("deliver")
    (home / "clients.yaml").write_text("fund: {to: a, indexes: [SMALL]}\nfund: {to: b, indexes: [SMALL]}\n")
    assert "`fund` is there twice" in refused("deliver")
    (home / "clients.yaml").write_text("fund:\n\tto: a\n")
    assert "not tabs" in refused("deliver")
    (home / "clients.yaml").write_text("fund:\n  to: 'sftp://us:hunter22@host\n")
    outcome = run_indexctl("day", "--to", "2024-02-29")
    assert outcome.code == 1 and "near line" in outcome.stderr and "hunter22" not in outcome.stderr + undelivered()
    assert (home / "published/SMALL/daily/2024-02-29/close.csv").exists()


@pytest.mark.parametrize("can_replace", [True, False])
def test_sftp_checks_the_host_and_the_login_and_replaces_files(home, tmp_path, monkeypatch, can_replace):
    with sftp_server(tmp_path / "sftp", can_replace=can_replace) as server, sftp_server(tmp_path / "other") as other:
        write_clients(
            home,
            unknown=over_sftp(server, host_key=""),
            posing=over_sftp(server, host_key=other.host_key),
            locked_out=over_sftp(server, password="a wrong one"),
        )
        said = refused("deliver")
        assert f'host_key: "{server.host_key}"' in said and "posing as it" in said and "refused the login" in said
        assert not files_under(server.root)

        (known := tmp_path / "known_hosts").write_text(f"[127.0.0.1]:{server.port} {server.host_key}\n")
        login = {"host": "127.0.0.1", "port": server.port, "login": "us", "password": PASSWORD}
        monkeypatch.setenv("AIRFLOW_CONN_FUND", json.dumps(login | {"extra": {"known_hosts": str(known)}}))
        write_clients(home, fund=over_sftp(server), second={"to": "sftp:///second", "connection": "fund"})
        succeed("deliver")
        evening("2024-02-29")
    for folder in ("in", "second"):
        assert hashes(files_under(server.root / folder / "SMALL")) == on_record()
    assert "made-up" not in said + succeed("sql", "SELECT * FROM deliveries", "--format", "csv").stdout


def test_mail_checks_the_certificate_and_one_bad_address_stops_no_other(home, tmp_path, monkeypatch):
    with smtp_server(tmp_path) as server:
        monkeypatch.setenv("AIRFLOW_CONN_SMTP_DEFAULT", mail_url(server.port))
        write_clients(home, fund={"to": "mailto:nobody@example.invalid, desk@example.invalid"})
        assert "certificate of 127.0.0.1 is not trusted" in refused("deliver") and not server.letters
        monkeypatch.setenv("SSL_CERT_FILE", str(server.certificate))
        assert "No such user" in run_indexctl("day", "--to", "2024-02-29").stderr
        refused("deliver")
    (letter,) = server.letters
    attached = {part.get_filename(): part.get_payload(decode=True) for part in letter.iter_attachments()}
    assert letter["To"] == "desk@example.invalid" and "daily 2024-02-29" in letter["Subject"]
    assert hashes(attached)["SMALL_daily_2024-02-29_close.csv"] == on_record()["daily/2024-02-29/close.csv"]
    assert "SMALL_notices_launch.html" in attached and not any("reviews" in name for name in attached)


def test_a_delivery_that_is_killed_halfway_shows_no_part_of_a_file_and_is_completed(db, home, tmp_path, monkeypatch):
    """Each way to a server stalls inside the large file, and the process is killed there."""
    file_record.add(db, "SMALL", {LARGE: b"A made-up notice. " * 60_000})
    with (
        sftp_server(tmp_path / "sftp") as sftp,
        s3_server("fund") as s3,
        smtp_server(tmp_path) as smtp,
        stalling(sftp.port, 500_000) as to_sftp,
        stalling(s3.port, 500_000) as to_s3,
        stalling(smtp.port, 500_000) as to_smtp,
    ):
        monkeypatch.setenv("SSL_CERT_FILE", str(smtp.certificate))
        by_mail = {"to": "mailto:desk@example.invalid", "smtp": mail_url(to_smtp.port)}
        write_clients(home, one=over_sftp(sftp, to_sftp.port), two=over_s3(to_s3.port), three=by_mail)

        def received():
            in_s3 = {key.removeprefix("fund/in/SMALL/"): s3.files.cat(key) for key in s3.files.find("fund")}
            return hashes(files_under(sftp.root / "in/SMALL")), hashes(in_s3)

        with subprocess.Popen([INDEXCTL, "deliver"]) as process:
            try:
                assert all(way.stalled.wait(60) for way in (to_sftp, to_s3, to_smtp))
            finally:
                process.kill()
        assert list(sftp.root.rglob(".large.html.part")) and not smtp.letters
        for files in received():
            assert files and LARGE not in files and files.items() <= on_record().items()
            assert not any(path.endswith("manifest.json") for path in files)

        to_sftp.allowed = to_s3.allowed = to_smtp.allowed = 10**9
        succeed("deliver")
        assert received() == (on_record(), on_record())
        assert not list(sftp.root.rglob(".*")) and len(smtp.letters) == 1
