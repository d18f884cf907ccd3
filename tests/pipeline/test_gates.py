"""Bad data stops at a real Great Expectations gate, which stores its result and names the rows."""

import pytest
from pytest import approx

from tests.conftest import refused, succeed, table
from tests.small_index import RULEBOOK, write_rulebook

pytestmark = pytest.mark.usefixtures("small")


@pytest.fixture
def template(launched_template):
    return launched_template


def failed_checks():
    return set(table("sql", "SELECT check_name FROM reporting.quality_results WHERE outcome = 'failed'")["check_name"])


def last_close():
    return table("levels", "SMALL")["date"].max()


def test_an_unrecorded_split_stops_the_close_until_it_is_loaded(db, load_text):
    db.execute("DELETE FROM input.corporate_actions WHERE action = 'split'")
    assert "B@2024-03-06 (-50.0%)" in refused("run", "SMALL")
    assert (failed_checks(), last_close()) == ({"price_jump"}, "2024-03-05")
    load_text("ex_date,security_id,action,new_shares,old_shares\n2024-03-06,B,split,2,1\n")
    succeed("run", "SMALL")
    assert last_close() == "2024-03-28"


def test_a_true_jump_is_waived_for_its_own_row_only(db):
    db.execute("UPDATE input.prices SET close = 15 WHERE security_id = 'D' AND date >= '2024-03-04'")
    db.execute("UPDATE input.prices SET close = 23 WHERE security_id = 'D' AND date >= '2024-03-12'")
    assert "indexctl waive SMALL price_jump D@2024-03-04" in refused("run", "SMALL")
    succeed("waive", "SMALL", "price_jump", "D@2024-03-04", "--reason", "A bid was announced")
    assert "D@2024-03-12" in refused("run", "SMALL")
    assert "A bid was announced" in table("audit", "SMALL")["reason"].tolist()
    assert "cannot be waived" in refused("waive", "SMALL", "weights_sum", "index@2024-03", "--reason", "Please")


def test_an_entrants_unrecorded_split_stops_the_review(db):
    db.execute("UPDATE input.prices SET close = close * 2 WHERE security_id = 'E' AND date < '2024-02-20'")
    assert "E@2024-02-20" in refused("review", "SMALL", "2024-03")
    assert "weight stage failed its gate" in refused("review", "SMALL", "2024-03", "--stage", "announce")


def test_a_missing_weighting_price_and_a_shrunken_universe(db):
    db.execute("DELETE FROM input.prices WHERE security_id = 'E' AND date = '2024-02-29'")
    assert "E@2024-02-29" in refused("review", "SMALL", "2024-03")
    db.execute("DELETE FROM input.prices WHERE security_id IN ('E', 'F') AND date > '2024-01-31'")
    assert "universe_shrunk" in refused("review", "SMALL", "2024-03")


def test_turnover_warns_then_blocks(home):
    write_rulebook(home, RULEBOOK + "quality: {warn_turnover: 0.01, max_turnover: 0.02}\n")
    assert "turnover" in refused("review", "SMALL", "2024-03")
    write_rulebook(home, RULEBOOK + "quality: {warn_turnover: 0.01}\n")
    assert "Warning: high_turnover" in succeed("review", "SMALL", "2024-03").stderr


def test_a_stale_price_blocks_unless_a_halt_explains_it(db, load_text):
    db.execute("DELETE FROM input.prices WHERE security_id = 'D' AND date >= '2024-03-01'")
    assert "stale_price" in refused("run", "SMALL")
    load_text("ex_date,security_id,action\n2024-03-01,D,halt\n")
    succeed("run", "SMALL")


def test_the_close_waits_for_the_rest_of_the_days_data(db, load_text):
    db.execute("DELETE FROM input.prices WHERE date > '2024-03-01' OR (date = '2024-03-01' AND security_id = 'C')")
    assert "waiting for the prices or rates of 2024-03-01: C@2024-03-01" in succeed("run", "SMALL").stderr
    assert last_close() == "2024-02-29"
    load_text("date,security_id,close\n2024-03-01,C,20\n")
    succeed("run", "SMALL")
    assert last_close() == "2024-03-01"


def test_a_price_override_lets_a_bad_print_through(db):
    db.execute("UPDATE input.prices SET close = 1 WHERE security_id = 'D' AND date = '2024-03-04'")
    refused("run", "SMALL")
    succeed("decide", "SMALL", "price", "D", "--date", "2024-03-04", "--price", "10", "--reason", "A bad print")
    succeed("run", "SMALL")
    assert table("constituents", "SMALL", "--date", "2024-03-04").set_index("security_id").at["D", "price"] == approx(
        10
    )


def test_a_first_review_is_not_stopped_by_a_decided_member_that_has_since_delisted(db, home, load_text):
    write_rulebook(home, code="LATE")
    db.execute("DELETE FROM input.prices WHERE security_id = 'F' AND date >= '2024-01-16'")
    load_text("effective_date,index,security_id,decision,reason\n2023-12-18,LATE,F,add,A founder member\n")
    assert "stale_price" in refused("review", "LATE", "2024-03")
    load_text("ex_date,security_id,action\n2024-01-16,F,delisting\n")
    succeed("review", "LATE", "2024-03")
    assert set(table("constituents", "LATE", "--review", "2024-03")["security_id"]) == set("ABCE")


def test_an_empty_screen_names_the_missing_input_and_is_forgotten_after_a_later_launch(home, load_text):
    rules = RULEBOOK.replace("market_cap, at_least: 1_000_000_000", "rating, at_least: 1, if_missing: fail")
    write_rulebook(home, rules + "attributes: {rating: number}\n", "RATED")
    assert "none passes `size`, whose input is not loaded" in refused("run", "RATED")
    assert "2023-12: failed" in succeed("status", "RATED").stderr
    load_text("as_of,security_id,attribute,value\n" + "".join(f"2024-01-02,{name},rating,2\n" for name in "ABCD"))
    succeed("run", "RATED", "--from", "2024-03-15")
    assert "failed" not in succeed("status", "RATED").stderr
