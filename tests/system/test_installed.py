"""A new user's path, outside the checkout: install a wheel, run the demo, start Airflow, approve in a browser."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from index_core.data.action_kinds import ACTIONS
from index_core.pipeline.runs.demo import waiting_review
from index_core.store.postgres import embedded
from index_core.store.postgres.database import URL_VARIABLE
from index_core.store.postgres.opening import open_database
from index_core.web.app import create_app
from tests.conftest import Outcome, succeed, table
from tests.system.servers import indexctl_up, wait_for

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("installed")]
ROOT = Path(__file__).resolve().parents[2]
UV = [sys.executable, "-m", "uv", "--quiet", "--offline", "--no-cache"]
SHIPPED = ["index_core", "dags", "plugins", "sql", "expectations", "examples", "pyproject.toml", "README.md", "LICENSE"]


def install(folder, source):
    """A new environment with its own copy of the package. Only the dependencies are borrowed."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--python", folder / "bin/python", "--no-deps", "--no-build-isolation", "--compile-bytecode"]
    subprocess.run([*UV, "pip", "install", *options, source], check=True)
    return packages / "index_core"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    package, program = install(folder / "venv", next(folder.glob("*.whl"))), folder / "venv/bin/indexctl"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("INDEX_CORE_HOME", str(folder / "home"))
        patch.delenv(URL_VARIABLE, raising=False)
        try:
            ran = subprocess.run([program, "demo", "--format", "csv"], cwd=folder, capture_output=True, text=True)
            printed = Outcome(ran.returncode, ran.stdout, ran.stderr)
            yield SimpleNamespace(folder=folder, package=package, program=program, printed=printed)
        finally:
            embedded.stop()


def test_the_demo_runs_eight_reviews_of_all_five_and_points_at_factsheets(demo):
    summary = demo.printed.table()
    assert len(summary) == 5 and (summary["reviews"] >= 8).all()
    assert "Warning" not in demo.printed.stderr
    factsheets = [Path(line.strip()) for line in demo.printed.stderr.splitlines() if line.endswith(".html")]
    assert ["Made-up data" in path.read_text() for path in factsheets] == [True] * 5


def test_a_git_url_installs_the_same_files_as_the_wheel(demo, tmp_path):
    for name in SHIPPED:
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
        copy(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / ".gitignore", tmp_path)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-C", tmp_path]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "A copy"]):
        subprocess.run([*git, *command], check=True, env={"PATH": os.environ["PATH"]})

    def files(package):
        found = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        return {path.relative_to(package): path.read_bytes() for path in found}

    assert files(install(tmp_path / "venv", f"git+{tmp_path.as_uri()}")) == files(demo.package)


@pytest.mark.parametrize(
    ("index", "words"),
    [
        ("INW", "Held by the cap of 24"), ("INW", "may total only 50%"), ("INW", "missed at 4 reviews"),
        ("KSX", "Held by the cap of 8"), ("KSX", "held by the cap of 4"), ("KSX", "Fills a vacancy"),
        ("MVAALT", "Held by its cap of 12"), ("MVAALT", "A member within the first 98%"), ("MVAALT", "up to 20 names"),
        ("MVAALT", "is scaled to 80"), ("DWACSM", "stays while within the first 20"), ("NQIGLO", "so it keeps a seat"),
    ],
)  # fmt: skip
def test_each_cap_and_buffer_binds_in_the_demo(demo, index, words):
    with open_database() as db:
        query = """SELECT count(*) FROM (SELECT index_code, steps FROM reporting.review_weights UNION ALL
            SELECT index_code, reason FROM reporting.selection) AS said
            WHERE index_code = :code AND strpos(steps, :words) > 0"""
        assert db.scalar(query, code=index, words=words)


def test_members_meet_every_kind_of_action_in_the_demo(demo):
    causes = set(table("sql", "SELECT DISTINCT cause FROM reporting.divisor_changes")["cause"])
    assert causes >= {*ACTIONS, "review", "share_change"} - {"halt", "id_change"}


@pytest.mark.parametrize("query", sorted((ROOT / "sql/examples").glob("*.sql")), ids=lambda path: path.stem)
def test_example_query(demo, query):
    assert len(table("sql", query)) > 0


@pytest.mark.parametrize("index", ["INW", "KSX", "MVAALT", "DWACSM", "NQIGLO"])
def test_the_demo_verifies(demo, index):
    assert "no differences" in succeed("verify", index).stderr


@pytest.fixture(scope="module")
def admin(demo):
    with open_database() as db:
        demo.waiting = waiting_review(db)
    with indexctl_up(demo.folder, program=demo.program) as (operator,):
        yield operator


def test_every_page_and_data_route_needs_a_login(demo, admin):
    values = {"code": "KSX", "name": "style.css", "review": table("status", "KSX").at[0, "review"], "number": 1}
    values["gate_id"] = table("sql", "SELECT min(gate_id) FROM core.gates WHERE index_code = 'KSX'").iat[0, 0]
    days = dict.fromkeys(("from", "to", "date"), table("levels", "KSX")["date"].max())
    for route, methods in create_app(lambda: None).openapi()["paths"].items():
        path = "/indexes" + route.format(**values)
        is_a_draft = re.fullmatch(r"/new/\{number\}(/factsheet|/rulebook)?", route)  # the demo has none
        if "get" in methods:
            assert admin.http.get(path, params=days).status_code == (404 if is_a_draft else 200), path
        for method, headers in product(methods, ({}, {"Authorization": "Bearer made-up"})):
            answer = httpx.request(method, admin.address + path, headers=headers, trust_env=False)
            assert answer.status_code in (401, 403) and "form is not" not in answer.text, path


def test_an_operator_reads_why_a_name_was_dropped_and_approves_in_the_browser(demo, admin):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    code, review = demo.waiting
    dag, index_path = f"{code.lower()}_review", f"/indexes/{code}/reviews"
    (request,) = wait_for(lambda: admin.call("GET", f"dags/{dag}/dagRuns/~/hitlDetails")["hitl_details"], "the request")
    run = request["task_instance"]["dag_run_id"]
    admin.request(dag, run)
    own = f"(index_code, review) = ('{code}', '{review}')"
    out = f"SELECT security_id FROM reporting.eligibility WHERE {own} AND NOT passed"
    dropped = f"SELECT security_id FROM reporting.review_changes WHERE {own} AND change = 'delete'"
    name = table("sql", f"{dropped} UNION ALL {out} LIMIT 1").at[0, "security_id"]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page, elsewhere = browser.new_page(viewport={"width": 1400, "height": 1000}), []
        page.set_default_timeout(90_000)
        expect.set_options(timeout=90_000)
        page.route(
            lambda url: not url.startswith(admin.address), lambda r: (elsewhere.append(r.request.url), r.abort())
        )
        page.goto(admin.address)
        page.fill("input[name=username]", admin.user)
        page.fill("input[name=password]", admin.password)
        page.click("button[type=submit]")
        page.get_by_role("link", name="Indexes").first.click()
        pages = page.frame_locator("iframe")
        pages.locator(f"a[href$='{index_path}/{review}']").first.click()
        pages.get_by_label("Security", exact=True).fill(name)
        pages.get_by_role("button", name="Explain").click()
        expect(pages.locator("#why")).to_contain_text(f"{code} at the {review} review")
        pages.get_by_role("link", name="Airflow's request").click()
        page.get_by_role("button", name="Approve", exact=True).click()
        admin.reach(dag, run, "announce", "success")
        page.goto(f"{admin.address}{index_path}/{review}")
        page.get_by_role("link", name="Announcement").click()
        expect(page.locator("h1")).to_contain_text(review)
        assert elsewhere == []
    assert "admin" in table("sql", "SELECT approved_by FROM reporting.reviews")["approved_by"].tolist()
