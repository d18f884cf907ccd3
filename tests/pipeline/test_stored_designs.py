"""The same designs through files, Postgres, the gates and the commands."""

import pandas as pd
from pytest import approx

from index_core.pipeline.loading.load import load_frames
from tests.conftest import succeed, table
from tests.five_companies import five, screens, text
from tests.in_memory import MemoryIndex
from tests.small_index import write_rulebook

GIVEN = text(
    "GIVEN", schedule=None, selection={"method": "supplied"}, weighting={"method": "supplied", "column": "index_shares"}
)
DERIVED = {
    "euro": {"kind": "currency", "of": "price", "currency": "EUR"},
    "hedged": {"kind": "hedged", "of": "euro"},
    "double": {"kind": "leverage", "of": "price", "factor": 2, "interest": "CASH"},
    "mix": {"kind": "blend", "of": {"price": 0.5, "GIVEN.price": 0.5}},
}
READER = text(
    "READER",
    {"derived": DERIVED, "follow_exits": "GIVEN"},
    measures={"streak": {"kind": "dividend_growth_years"}, "score": {"kind": "formula", "is": "streak + 1"}},
    eligibility=screens(parent={"member_of": "GIVEN"}),
    weighting={"method": "attribute", "attribute": "score"},
)
BASKETS = {"2023-11-02": "ABC", "2024-01-04": "AB"}


def market():
    sketch = five("2024-01-10", A={"price": {"2023-11-01": 10, "2023-12-20": 11}}).fx(
        "EUR", {"2023-11-01": 1.1, "2024-01-03": 1.12}
    )
    for year in (2019, 2020, 2021, 2022):
        sketch.action(f"{year}-06-01", "A", "cash_dividend", amount=(year - 2018) / 10)
    for row in sketch.rows["fx"]:
        sketch.row("fx_forwards", **row | {"usd_per_unit": row["usd_per_unit"] + 0.002})
        sketch.row("interest_rates", date=row["date"], rate_id="CASH", rate=-0.005)
    for since, names in BASKETS.items():
        for name in names:
            sketch.row("baskets", effective_date=since, index="GIVEN", security_id=name, index_shares=100)
    return sketch


def test_a_family_is_loaded_run_explained_published_and_restated(db, home, tmp_path, load_text):
    write_rulebook(home, GIVEN, "GIVEN")
    write_rulebook(home, READER, "READER")
    frames = market().frames()
    files = {name: frames.pop(name) for name in ("fx_forwards", "interest_rates", "baskets")}
    load_frames(db, frames, actor="tester", source="a made-up market")
    for name, frame in files.items():
        frame.dropna(axis=1).to_csv(tmp_path / f"{name}.csv", index=False)
    succeed("load", *(tmp_path / f"{name}.csv" for name in files))
    succeed("run", "READER")

    stored = table("levels", "READER").pivot(index="date", columns="series", values="level")
    in_memory = MemoryIndex(READER, market().market()).run()
    assert stored.to_dict() == {name: approx(in_memory.levels(name), rel=1e-12) for name in ("price", *DERIVED)}
    # A's three rises give it 4 / 6 of the index, and it gains a tenth. It is a third of the other index.
    assert stored.loc["2023-12-20", ["price", "mix"]].tolist() == approx([1000 + 400 / 6, 1050])
    assert set(table("constituents", "READER", "--date", "2024-01-04")["security_id"]) == {"A", "B"}
    assert "Score, which is streak + 1: 4." in succeed("explain", "READER", "A").stdout
    assert set(pd.read_csv(home / "published/READER/levels.csv")["series"]) == set(stored)

    loaded = load_text("effective_date,index,security_id,index_shares\n2023-11-02,GIVEN,A,200\n", "--reason", "A slip")
    assert "still holds B, C" in loaded.stderr and "GIVEN: the change to baskets (A)" in loaded.stderr
    assert (
        "READER rests on these closes" in succeed("restate", "GIVEN", "--publish", "--reason", "A wrong count").stderr
    )
    succeed("verify", "READER")
    succeed("restate", "READER", "--publish", "--reason", "Follows GIVEN")
    assert table("levels", "READER").set_index(["date", "series"]).at[("2023-12-20", "mix"), "level"] == approx(
        1058 + 1 / 3
    )
    succeed("verify", "READER")


def test_an_example_is_copied_by_its_name(home):
    succeed("rulebook", "new", "MINE", "--like", "equal_weight")
    assert "It reads TOP100." in succeed("rulebook", "check", "MINE").stdout
