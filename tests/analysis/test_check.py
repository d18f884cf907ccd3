"""`indexctl check`, `waive --file`, `compare` and a `run` that stops, on the index of `lifecycle/five.py`."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from index_core.pipeline.loading.load import load_frames
from tests.conftest import refused, run_indexctl, succeed, table
from tests.lifecycle.five import RULEBOOK, five
from tests.small_index import write_rulebook

START = "2023-11-20"


def troubled():
    """A splits unrecorded; B has one wrong close; C is suspended across the March review; D vanishes after it."""
    return five(
        A={START: 100, "2024-01-10": 50},
        B={START: 100, "2024-02-06": 150, "2024-02-07": 100},
        C={START: 100, "2024-02-20": np.nan, "2024-03-20": 100},
        D={START: 100, "2024-04-10": np.nan},
    )


@pytest.fixture
def load(db, home):
    write_rulebook(home, RULEBOOK, "FIVE")
    return lambda sketch: load_frames(db, sketch.frames(), actor="alice", source="a made-up market")


def checked(*options):
    outcome = run_indexctl("check", "FIVE", "--format", "csv", *options)
    return outcome, pd.read_csv(io.StringIO(outcome.stdout), keep_default_na=False)


def test_check_lists_each_cause_once_and_stores_nothing_and_its_table_is_waived_in_one_go(load, db, tmp_path):
    load(troubled())
    outcome, found = checked()
    blocking = found[found["blocking"]]
    assert blocking[["check", "security_id", "date"]].to_numpy().tolist() == [
        ["price_jump", "A", "2024-01-10"],
        ["price_jump", "B", "2024-02-06"],
        ["split_like", "B", "2024-02-07"],
        ["stale_price", "C", "2024-02-20"],
        ["stale_price", "D", "2024-04-10"],
    ]
    for remedy, said in zip(
        blocking["remedy"],
        ("`2024-01-10,A,split,2,1`", "back at 100", "", "`2024-02-20,C,halt`", "`2024-04-10,D,delisting`"),
        strict=True,
    ):
        assert said in remedy
    assert (outcome.code, db.scalar("SELECT count(*) FROM core.indexes")) == (1, 0)

    path = tmp_path / "true.csv"
    found[found["security_id"] != "D"].to_csv(path, index=False, sep=";", encoding="utf-16")
    succeed("waive", "FIVE", "--file", path, "--reason", "They are true")
    assert checked()[1].query("blocking")["security_id"].tolist() == ["D"]
    assert "D@2024-04-17" in refused("run", "FIVE")


def test_the_likely_actions_load_and_the_stopped_back_test_goes_on(load, tmp_path):
    load(five(A={START: 100, "2024-01-10": 50}, D={START: 100, "2023-12-20": np.nan}))
    said = refused("run", "FIVE")
    assert "2 problems" in said and "2024-01-10,A,split,2,1" in said
    checked("--actions", tmp_path / "corporate_actions.csv")
    succeed("load", tmp_path / "corporate_actions.csv")
    succeed("run", "FIVE")
    assert table("levels", "FIVE")["level"].iloc[-1] == approx(1000)
    assert checked()[0].code == 0 and "no differences" in succeed("verify", "FIVE").stderr


def test_what_blocks_only_once_a_remedy_is_in_is_listed_too(load):
    """With D's split unrecorded, E takes its seat in March. With it D stays, and its later jump matters."""
    load(five(D={START: 100, "2024-01-10": 25, "2024-04-10": 45}))
    assert checked()[1].query("blocking")["date"].tolist() == ["2024-01-10", "2024-04-10"]


def test_the_commands_that_a_stopped_run_prints_clear_all_that_it_lists(load):
    load(
        five(A={START: 100, "2024-01-10": 150}, B={START: 100, "2024-01-10": 150, "2024-04-10": 300, "2024-04-22": 370})
    )
    for command in re.findall(r"indexctl (waive .*?) --reason", refused("run", "FIVE").partition("clears them all")[2]):
        succeed(*shlex.split(command), "--reason", "Bids")
    assert "Warning: large_move" in succeed("run", "FIVE").stderr


def test_a_file_that_is_no_table_of_findings_waives_nothing(load, db, tmp_path):
    (path := tmp_path / "f.csv").write_text(
        "check,rows\nprice_jump,price_jump A@2024-01-10\nweights_sum,weights_sum index@2024-03\n"
    )
    assert "cannot be waived" in refused("waive", "FIVE", "--file", path, "--reason", "True")
    path.write_text("security,date\nA,2024-01-10\n")
    assert "no `check` column" in refused("waive", "FIVE", "--file", path, "--reason", "True")
    assert db.scalar("SELECT count(*) FROM core.waivers") == 0


def test_compare_prints_a_table_and_writes_a_page(load, db, tmp_path):
    load(five(A={START: 100, "2024-01-10": 110}))
    (other := tmp_path / "equal.yaml").write_text(RULEBOOK.replace("FIVE", "EQUAL").replace("market_cap", "equal"))
    rows = table("compare", "FIVE", other, "--benchmark", "A", "-o", tmp_path / "page.html").set_index("statistic")
    assert rows.loc["total_return"].to_dict() == approx({"FIVE": 0.04, "EQUAL": 0.025, "A": 0.1})
    assert "Maximum drawdown" in (tmp_path / "page.html").read_text()
    assert db.scalar("SELECT count(*) FROM core.indexes") == 0
    assert "No security has the identifier 'Z'" in refused("compare", "FIVE", "--benchmark", "Z")
