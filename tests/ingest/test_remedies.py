"""Refusals and warnings reach the caller with their options as data. All data is made up."""

import re

import pytest

from index_core.errors import InputError
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers import profiles
from index_core.ingest.references import read_reference
from index_core.messages import Command, Message, Option, worded
from index_core.pipeline.loading.load_files import load_files
from index_core.retired import read_datasets
from tests.ingest.conftest import SECURITIES
from tests.ingest.test_refusals import REFUSALS

ACTIONS = "ex_date,security_id,action,amount\n"


@pytest.fixture
def files(home, tmp_path):
    def write(content):
        (tmp_path / "known.csv").write_text(SECURITIES)
        (tmp_path / "download.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return [tmp_path / "known.csv", tmp_path / "download.csv"]

    return write


@pytest.mark.parametrize("name", [name for name, (_, expected, *_) in REFUSALS.items() if "--" in expected])
def test_no_refusal_loses_its_options_on_the_way(files, name):
    with pytest.raises(InputError) as refused:
        read_datasets(files(REFUSALS[name][0]))
    assert refused.value.remedy
    assert not re.search("--[a-z]|indexctl", worded(refused.value.message, lambda part: "it"))


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("date,id,close\n01/02/2024,S1,1\n", [("date-format", "dmy"), ("date-format", "mdy")]),
        ("ex_date,security_id,action\n2024-01-02,S1,cash_dividend\n", [("column", "amount=HEADER")]),
        (ACTIONS + "2024-01-02,S1,cash_dividend,1\n2024-01-02,S1,cash_dividend,2\n", [("keep-both-dividends",)]),
    ],
)
def test_an_option_carries_its_value(files, content, remedy):
    with pytest.raises(InputError) as refused:
        read_datasets(files(content))
    assert refused.value.remedy == tuple(Option(*each) for each in remedy)


def test_a_loads_report_keeps_the_remedies_of_its_warnings(db, files):
    twice = "ex_date,security_id,action,amount,desk\n2024-01-02,S1,cash_dividend,1,x\n2024-01-03,S1,cash_dividend,1,x\n"
    warnings = load_files(db, files(twice), LoadOptions(), actor="ana").warnings
    assert all(isinstance(warning, Message) for warning in warnings)
    references = {part for warning in warnings for part in warning.references}
    assert references == {Option("column", "FIELD=HEADER"), Command("retract")}


def test_a_broken_profile_keeps_the_option_that_is_wrong(files):
    profiles.folder().mkdir(parents=True)
    (profiles.folder() / "daily.yaml").write_text("match: '*.csv'\ndecimal: dot\n")
    with pytest.raises(InputError, match=r"point or comma\. Mend it") as refused:
        read_datasets(files("date,id,close\n"))
    assert refused.value.remedy == (Option("decimal", "dot"),)


def test_a_reference_file_keeps_its_remedy(files):
    with pytest.raises(InputError) as refused:
        read_reference(files("date,level\n01/02/2024,100\n")[1], LoadOptions())
    assert Option("date-format", "dmy") in refused.value.remedy
