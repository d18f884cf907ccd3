"""What earlier releases offered and stored still works.

`schema_4.dump` is the first release's (commit b79e462) backup of `five.yaml` on a made-up market. Every close is 100,
and A to F are worth 400, 300, 200, 100, 50 and 25 million. It is closed to 31 May 2024, and the June review, which
adds F, is approved. That release dropped the exit price of C, deleted at 0 on 18 March, and overlooked D's flag of
`TRUE` on 10 April.

`schema_12.dump` is the second's (commit af5ee2e), of `parent.yaml` and `follower.yaml` on much the same market, closed
to 31 May 2024 with both June reviews approved. That release dropped the cap in March, ignored the `add` of D during its
phased exit, and did not let H replace C, which it bought on 17 April. It also forgot, in April, that B's repeated flag
had been overruled, and so missed B's rise by a fifth on 10 May.
"""

import inspect
import shutil
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest
from pytest import approx

from index_core.moved import MOVED
from tests.conftest import succeed, table

HERE = Path(__file__).parent


def test_a_home_with_a_review_in_flight_opens_verifies_and_goes_on(db, home):
    (home / "rulebooks").mkdir(parents=True)
    shutil.copy(HERE / "five.yaml", home / "rulebooks")
    succeed("db", "restore", HERE / "schema_4.dump")
    assert "no differences" in succeed("verify", "FIVE").stderr

    assert "2024-06: implemented" in succeed("review", "FIVE", "2024-06").stderr  # on the approval that it had
    succeed("run", "FIVE")
    assert set(table("constituents", "FIVE")["security_id"]) == set("ABCF")
    assert table("levels", "FIVE")["level"].tolist() == approx([1000] * len(table("levels", "FIVE")))
    assert "no differences" in succeed("verify", "FIVE").stderr

    fates = table("sql", "SELECT security_id, fate FROM decisions").set_index("security_id")["fate"]
    assert "`indexctl restate FIVE`" in fates["C"] and fates["F"].startswith("applied: by review 2024-06")
    succeed("restate", "FIVE", "--publish", "--reason", "Corrected rules")
    assert table("levels", "FIVE", "--from", "2024-06-28")["level"].tolist() == approx([800, 800])
    assert "D" not in set(table("constituents", "FIVE", "--date", "2024-04-11")["security_id"])
    assert "no differences" in succeed("verify", "FIVE").stderr


def test_a_family_verifies_as_it_was_stored_and_takes_corrected_rules_by_restatement(db, home):
    (home / "rulebooks").mkdir(parents=True)
    for name in ("parent.yaml", "follower.yaml"):
        shutil.copy(HERE / name, home / "rulebooks")
    succeed("db", "restore", HERE / "schema_12.dump")
    for code in ("PARENT", "FOLLOWER"):
        assert "no differences" in succeed("verify", code).stderr
    assert set(table("constituents", "PARENT")["security_id"]) == set("AE")

    assert "FOLLOWER rests on these closes" in succeed("restate", "PARENT", "--publish", "--reason", "New rules").stderr
    assert set(table("constituents", "PARENT")["security_id"]) == set("ABDEH")
    succeed("restate", "FOLLOWER", "--publish", "--reason", "Its parent was restated")
    assert table("levels", "FOLLOWER")["level"].iloc[-1] == approx(1000 * (1 + 0.2 / 3))
    for code in ("PARENT", "FOLLOWER"):
        assert "no differences" in succeed("verify", code).stderr


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_import_path_gives_the_very_same_thing(old, new):
    def at(place):
        module, _, name = place.partition(":")
        found = import_module(f"index_core.{module}")
        return getattr(found, name) if name else found

    assert at(old) is at(new)


def test_every_released_name_can_still_be_called_as_it_was():
    """In `python_names.txt`, `=` marks a parameter with a default, and `*` one that cannot be given by position."""
    for line in (HERE / "python_names.txt").read_text().splitlines():
        place, _, listed = line.removesuffix(")").partition("(")
        module, _, path = place.partition(":")
        thing = reduce(getattr, path.split("."), import_module(module))
        old = listed.split(", ") if listed else []
        if not old:
            continue
        new = inspect.signature(thing).parameters
        positional = [name.rstrip("=") for name in old if not name.startswith("*")]
        assert list(new)[: len(positional)] == positional and {name.strip("*=") for name in old} <= new.keys(), place
        required = {name for name, p in new.items() if p.default is p.empty and "VAR" not in p.kind.name}
        assert required <= {name.lstrip("*") for name in old if not name.endswith("=")}, place


def test_a_name_that_never_existed_is_still_an_error():
    from index_core.rules.eligibility import conditions

    with pytest.raises(AttributeError, match="no attribute 'Jury'"):
        conditions.Jury  # noqa: B018
