"""Changes of identifier and named rates in Postgres, and in the files that clients get."""

import pandas as pd
import pytest

from index_core.errors import MissingDataError
from index_core.ingest.parsing.options import LoadOptions
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.loading.load_files import load_files
from index_core.reporting import daily_files, trace
from index_core.store.market.inputs import read_dataset
from tests.conftest import refused
from tests.in_postgres import PostgresIndex
from tests.lifecycle import test_rate_sets as rates
from tests.markets import day


def test_a_renamed_constituent_is_converted_at_the_named_fixing(db, tmp_path):
    frames = rates.frames()
    prices = frames["prices"]
    prices.loc[(prices["security_id"] == "B") & (prices["date"] >= "2024-01-22"), "security_id"] = "NEW"
    frames["securities"] = pd.concat([frames["securities"], frames["securities"][1:].assign(security_id="NEW")])
    change = {"ex_date": rates.DAYS[-2], "security_id": "B", "action": "id_change", "other_security_id": "NEW"}
    dividend = frames["corporate_actions"].assign(security_id="NEW")
    frames["corporate_actions"] = pd.concat([dividend, pd.DataFrame([change])])
    load_frames(db, frames, actor="alice", source="a made-up market")
    with pytest.raises(MissingDataError, match="The names loaded are OLD, WMR"):
        PostgresIndex(rates.RULEBOOK.replace("TWO", "TYPO") % "fx_fixing: ECB", None, db, tmp_path).run()
    index = PostgresIndex(rates.RULEBOOK % "fx_fixing: WMR, withholding_table: treaty", None, db, tmp_path).run()

    assert index.levels("net")["2024-01-23"] == pytest.approx(1100 * 1.09)
    files = dict(daily_files.opening_files(index.session(), day("2024-01-19")))
    assert files["next_open.csv"][["security_id", "fx", "withholding_rate"]].to_numpy().tolist() == [["NEW", 1.2, 0.1]]
    changed, paid = files["corporate_actions.csv"].to_dict("records")
    assert (changed["security_id"], changed["other_security_id"]) == ("B", "NEW")
    assert changed["treatment"].startswith("B goes on as NEW")
    assert changed["shares_before"] == changed["shares_after"] == paid["shares_after"] == 1e6
    used = trace.inputs_of(index.session(), day("2024-01-23")).set_index("dataset")["subject"]
    assert (used["fx"], used["withholding_tax"]) == ("EUR WMR", "DE treaty")


def test_each_fixing_in_a_file_is_converted_at_its_own_dollar_rate(db, tmp_path):
    rows = ["USD,1.2,", "GBP,0.8,", "USD,1.1,WMR", "GBP,0.88,WMR\n"]
    (path := tmp_path / "fx.csv").write_text("\n2024-01-02,".join(["date,currency,rate,fixing", *rows]))
    load_files(db, [path], LoadOptions(fx_per="EUR"), actor="alice")
    pound = read_dataset(db, "fx").query("currency == 'GBP'").fillna("").set_index("fixing")["usd_per_unit"]
    assert pound.to_dict() == pytest.approx({"": 1.5, "WMR": 1.25})


def test_changes_of_identifier_that_contradict_each_other_are_refused_at_the_load(small, tmp_path):
    (tmp_path / "securities.csv").write_text(
        "security_id,name,exchange,currency,security_type,country\n"
        + "".join(f"{name},{name},XNYS,USD,common,US\n" for name in "FYZ")
    )
    (tmp_path / "corporate_actions.csv").write_text(
        "ex_date,security_id,action,other_security_id\n2024-04-01,F,id_change,Y\n2024-04-02,F,id_change,Z\n"
    )
    assert "conflicts with the change to Y" in refused("load", *tmp_path.glob("*.csv"))
