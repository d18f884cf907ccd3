"""Closes made in a batch, beside the same closes made one by one."""

from datetime import date

import pytest

from index_core.common import clock
from index_core.errors import GateError, InputError, NotYetError, RulebookError, WorkflowError
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.runs import together
from index_core.pipeline.session import open_session
from index_core.rules.model.operations import USUAL_DEADLINE
from index_core.services import batches
from index_core.store import audit
from index_core.store.market import inputs
from index_core.store.postgres.opening import open_database
from index_core.store.results import closes, gates
from tests.conftest import succeed
from tests.small_index import RULEBOOK, small_market, write_rulebook

WITH_G = RULEBOOK.replace("count: 4", "count: 6")
BOOKS = {
    "SMALL": RULEBOOK,
    "EURO": RULEBOOK.replace("cap: 0.4", "cap: 0.3") + "currency: EUR\nquality: {warn_move: 0.04}\n",
    "GATED": WITH_G,
    "WAIVED": WITH_G,
}
CODES = sorted(BOOKS)
JUMP = "G@2024-03-05"


def load(db, first, last, only=("prices", "fx")):
    """G halves on 5 March, with no split on record."""
    frames = small_market(last).add("G", 6e9, {"2023-10-02": 20, "2024-03-05": 10}).frames()
    new = {name: frames[name][frames[name]["date"] >= first] for name in only} if first else frames
    load_frames(db, new, actor="tester", source="a made-up market")


def write_rulebooks(home):
    for code, text in BOOKS.items():
        write_rulebook(home, text, code)


@pytest.fixture(scope="module")
def template(server, tmp_path_factory):
    """All are closed to 1 March, where their prices end."""
    home = tmp_path_factory.mktemp("batches")
    write_rulebooks(home)
    with server.database(home) as name:
        with open_database() as db:
            load(db, None, "2024-03-01")
        for code in CODES:
            succeed("run", code)
    return name


@pytest.fixture(autouse=True)
def _rulebooks(db, home):
    write_rulebooks(home)


@pytest.fixture
def validations(monkeypatch):
    """How many frames each shared validation took."""
    sizes, real = [], together.run_gates
    monkeypatch.setattr(
        together, "run_gates", lambda suite, parts, *rest: sizes.append(len(parts)) or real(suite, parts, *rest)
    )
    return sizes


def last_closes(db):
    return {code: str(closes.last_calculation(db, code).last_date) for code in CODES}


def record(db, home):
    """All that the closes stored and published, but for ids and times."""
    of_calculations = "FROM core.{} AS x JOIN core.calculations AS c USING (calculation_id)"
    queries = [
        "SELECT index_code, to_jsonb(x) - 'calculation_id' - 'created_at' - 'basket_id' FROM core.calculations AS x",
        "SELECT index_code, close_date, to_jsonb(x) - 'gate_id' FROM core.checks AS x JOIN core.gates USING (gate_id)",
        "SELECT index_code, actor, action FROM core.audit_log",
        *(
            f"SELECT index_code, to_jsonb(x) - 'calculation_id' {of_calculations.format(table)}"
            for table in ("levels", "holdings", "divisor_changes")
        ),
    ]
    stored = [sorted(row[0] for row in db.rows(f"SELECT CAST(r AS text) FROM ({query}) AS r")) for query in queries]
    return stored, {str(file.relative_to(home)): file.read_bytes() for file in home.glob("published/*/**/*.csv")}


def through_a_split_a_jump_and_a_review(db):
    load(db, "2024-03-02", "2024-03-15")
    succeed("waive", "WAIVED", "price_jump", JUMP, "--reason", "A true fall")
    for code in ("SMALL", "EURO"):
        for command in ("review", "approve", "review"):
            succeed(command, code, "2024-03")
    load(db, "2024-03-16", "2024-03-28")  # so the batch also brings the implemented baskets up to date


def test_a_batch_stores_and_publishes_what_the_same_closes_do_one_by_one(db, home, server, template, tmp_path):
    through_a_split_a_jump_and_a_review(db)
    report = batches.close_batch(db, CODES)
    assert last_closes(db) == {
        "EURO": "2024-03-28",
        "GATED": "2024-03-04",
        "SMALL": "2024-03-28",
        "WAIVED": "2024-03-15",
    }
    assert {code: type(why) for code, why in report.left.items()} == {"GATED": GateError, "WAIVED": WorkflowError}
    assert {code: str(day) for code, day in report.closed.items()} == last_closes(db)
    assert JUMP in str(report.left["GATED"]) and "not approved" in str(report.left["WAIVED"])

    write_rulebooks(alone := tmp_path / "alone")
    with server.database(alone, template), open_database() as other:
        through_a_split_a_jump_and_a_review(other)
        for code in CODES:
            with open_session(code, "airflow") as session:
                try:
                    batches.close_and_publish(session)
                except (GateError, WorkflowError) as error:
                    assert str(error) == str(report.left[code])
        stored, files = record(other, alone)
    assert (stored, files) == record(db, home) and "published/EURO/daily/2024-03-28/close.csv" in files


def test_a_batch_reads_the_market_once_and_validates_once_for_each_set_of_limits(db, validations, monkeypatch):
    load(db, "2024-03-02", "2024-03-04")
    reads, real = [], inputs.read_market
    monkeypatch.setattr(inputs, "read_market", lambda *given: reads.append(given) or real(*given))
    assert batches.close_batch(db, CODES).closed == dict.fromkeys(CODES, date(2024, 3, 4))
    assert sorted(validations) == [1, 3] and len(reads) == 1
    assert batches.close_batch(db, CODES) == batches.BatchReport()


def test_a_locked_index_a_broken_rulebook_and_a_fault_hold_up_no_other(db, home, monkeypatch):
    load(db, "2024-03-02", "2024-03-04")
    write_rulebook(home, "code: SMALL\n", "GATED")
    real = gates.add_gate
    monkeypatch.setattr(
        gates, "add_gate", lambda db, code, *a, **k: 1 / 0 if code == "EURO" else real(db, code, *a, **k)
    )
    with open_session("SMALL", "alice") as busy, busy.exclusive():
        report = batches.close_batch(db, CODES)
    left = {code: type(why) for code, why in report.left.items()}
    assert left == {"SMALL": together.BusyError, "GATED": RulebookError, "EURO": ZeroDivisionError}
    assert last_closes(db) == dict.fromkeys(CODES, "2024-03-01") | {"WAIVED": "2024-03-04"}
    assert not db.scalar("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()")


def test_a_correction_that_comes_while_the_batch_is_at_its_gate_is_not_missed(db, load_text, monkeypatch):
    load(db, "2024-03-02", "2024-03-04")
    corrections, real = ["date,security_id,close\n2024-03-04,A,111\n"], together.run_gates

    def after_a_correction(*given):
        if corrections:
            load_text(corrections.pop(), "--reason", "A bad print")
        return real(*given)

    monkeypatch.setattr(together, "run_gates", after_a_correction)
    assert not batches.close_batch(db, CODES).left
    assert [closes.holdings_on(db, code, date(2024, 3, 4)).at["A", "price"] for code in CODES] == [111] * 4


def test_an_index_that_reads_another_of_its_batch_is_left_to_close_after_it(db, home):
    mix = "series: [price, gross, net], derived: {mix: {kind: blend, of: {gross: 0.5, SMALL.gross: 0.5}}}"
    write_rulebook(home, RULEBOOK.replace("series: [price, gross, net]", mix), "BLEND")
    succeed("run", "BLEND")
    load(db, "2024-03-04", "2024-03-04")
    report = batches.close_batch(db, ["BLEND", "SMALL"])
    assert list(report.closed) == ["SMALL"] and "waiting for SMALL" in str(report.left["BLEND"])
    assert batches.close_batch(db, ["BLEND"]).closed == {"BLEND": date(2024, 3, 4)}
    last = closes.levels(db, "BLEND", date(2024, 3, 4)).set_index("series")["level"]
    assert last["mix"] == pytest.approx(last["gross"])  # both halves are the same basket


def test_an_index_waits_in_the_batch_until_its_data_is_late(db, monkeypatch):
    load(db, "2024-03-02", "2024-03-04", only=["prices"])
    monkeypatch.setattr(clock, "now", lambda: USUAL_DEADLINE.after_the_close(date(2024, 3, 4)))
    report = batches.close_batch(db, CODES)
    assert list(report.waiting) == CODES and "EUR@2024-03-04" in report.waiting["SMALL"] and not report.left
    monkeypatch.setattr(clock, "now", lambda: USUAL_DEADLINE.late_from(date(2024, 3, 4)))
    report = batches.close_batch(db, CODES)
    assert list(report.left) == CODES and not report.waiting


def test_at_night_a_day_with_no_data_is_insisted_on(db):
    assert not batches.close_batch(db, CODES, date(2024, 3, 3)).left  # a Sunday
    left = batches.close_batch(db, CODES, date(2024, 3, 4)).left
    assert list(left) == CODES and all(isinstance(why, NotYetError) for why in left.values())


def test_batches_hold_the_launched_indexes_that_have_a_rulebook(db, home, monkeypatch):
    write_rulebook(home, RULEBOOK, "NEW")
    (home / "rulebooks" / "gated.yaml").unlink()
    assert batches.plan_batches(db) == [["EURO"], ["SMALL", "WAIVED"]]
    assert not batches.is_batched()
    monkeypatch.setenv(batches.SETTING, "9")  # with the five that are shipped
    assert batches.is_batched()
    monkeypatch.setenv(batches.SETTING, "many")
    with pytest.raises(InputError, match="Give the number"):
        batches.is_batched()


def test_the_shared_poll_tells_prices_from_what_may_move_a_reviews_dates(db, load_text):
    before = audit.all_news(db)
    load(db, "2024-03-02", "2024-03-04")
    loaded = audit.all_news(db)
    assert loaded._replace(inputs=before.inputs) == before and loaded.inputs == audit.latest_news(db, "SMALL")
    assert loaded.inputs > before.inputs and loaded.launched == set(CODES)
    succeed("postpone", "SMALL", "2024-03", "--to", "2024-03-22", "--reason", "A storm")
    postponed = audit.all_news(db).by_index
    assert postponed == before.by_index | {"SMALL": audit.latest_news(db, "SMALL")} != before.by_index
    load_text("date,exchange,is_session\n2024-03-22,XNYS,false\n", "--dataset", "holidays")
    assert audit.all_news(db).calendars > postponed["SMALL"]
