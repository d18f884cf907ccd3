"""The life cycle's messages keep their commands as data, however they are prefixed and joined."""

import shlex

import pytest

from index_core.errors import RulebookError
from index_core.lifecycle.governance.rulebook_diff import Change
from index_core.messages import Command
from index_core.quality.results import Check, FailingRow, Gate
from index_core.quality.suites import remedy_message, suite_definitions
from tests.lifecycle.five import RULEBOOK, index


def test_a_failed_gate_keeps_its_commands_and_its_waiver_can_be_pasted():
    remedy = remedy_message("See why with `indexctl explain`.")
    check = Check("price_jump", "It jumped.", remedy, "block", (FailingRow("BRK B@2024-01-10", "+90%"),))
    error = index(to="2024-01-31").session().refusal(Gate("close", (check,)), "the close")
    assert [each.name for each in error.remedy] == ["explain", "waive"]
    pasted = shlex.split(str(error).rpartition("If the data is right: ")[2])
    assert pasted == ["indexctl", "waive", "FIVE", "price_jump", "BRK B@2024-01-10", "--reason", "..."]


def test_every_shipped_remedy_keeps_its_words_and_spells_out_no_command():
    for written in (each["meta"]["remedy"] for suite in suite_definitions().values() for each in suite["expectations"]):
        remedy = remedy_message(written)
        assert remedy == written
        assert not any("indexctl" in part for part in remedy.parts if isinstance(part, str))


def test_a_refused_edit_keeps_its_command():
    run = index(to="2024-01-31")
    run.rulebook = RULEBOOK + "currency: EUR\n"
    with pytest.raises(RulebookError) as refused:
        run.run("2024-02-01")
    assert refused.value.remedy == (Command("run", ("FIVE", "--restart")),)


def test_an_edit_says_what_changed_and_when_it_applies():
    said = Change("live_from", None, "2026-05-28").in_words("2026-06")
    assert said == "`live_from` changed from (none) to 2026-05-28. This applies immediately."
    said = Change("calculation.days", "XNYS", "weekdays").in_words("2026-06")
    assert said == "`calculation.days` changed from XNYS to weekdays. This applies from the next close."
