"""Debian's Postgres, set up as a team's might be: TLS only, passwords, no superuser, and unhelpful defaults."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from sqlalchemy import make_url

from index_core.store.postgres.database import connect
from tests.system.servers import free_port

SETTINGS = """
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
ssl = on
fsync = off
default_transaction_isolation = serializable
datestyle = 'SQL, DMY'
timezone = 'Asia/Tokyo'
extra_float_digits = 0
"""
ACCESS = "hostssl all postgres 127.0.0.1/32 trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n"


class TeamServer:
    def __init__(self, programs, folder):
        self.programs, self.folder, self.port = programs, folder, free_port()
        self._numbers = itertools.count()

    def create(self):
        english = ("--locale-provider", "icu", "--icu-locale", "en-US")
        self._run(self.programs / "initdb", "-D", "data", "-U", "postgres", "-E", "UTF8", "--no-sync", *english)
        names = ("-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1")
        files = ("-keyout", "data/server.key", "-out", "data/server.crt")
        self._run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names, *files)
        shutil.copy(self.folder / "data/server.crt", self.folder / "our root.crt")
        (self.folder / "data/pg_hba.conf").write_text(ACCESS)
        with (self.folder / "data/postgresql.conf").open("a") as settings:
            settings.write(f"{SETTINGS}port = {self.port}\n")
        self.control("start")
        self._as_superuser("CREATE ROLE team LOGIN CREATEDB PASSWORD 'p@ss word'")

    def control(self, action):
        self._run(self.programs / "pg_ctl", action, "-D", "data", "--log", "log", "--mode", "fast", "--wait")

    def new_database(self):
        name = f"indexes_{next(self._numbers)}"
        self._as_superuser(f"CREATE DATABASE {name} OWNER team")
        tls = f"sslmode=verify-full&sslrootcert={self.folder}/our%20root.crt&keepalives_idle=20"
        return f"postgresql://team:p%40ss%20word@127.0.0.1:{self.port}/{name}?{tls}"

    def _as_superuser(self, statement):
        with connect(make_url(f"postgresql://postgres@127.0.0.1:{self.port}/postgres")) as db:
            db.run_script(statement)

    def _run(self, *command):
        account = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True, env={"PATH": os.defpath}, **account)


@pytest.fixture(scope="session")
def team_server():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    if not found:
        pytest.skip("Debian's postgresql is not installed")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to the server's account
        if os.geteuid() == 0:
            os.chown(folder, 65534, 65534)
        server = TeamServer(found[0], Path(folder))
        server.create()
        yield server
        server.control("stop")
