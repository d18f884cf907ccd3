"""Whatever is written, and however: the same values come back, or a refusal. All data here is made up."""

import csv
import os
import subprocess
import sys
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from index_core.data.datasets import DATASETS
from index_core.errors import InputError, RulebookError
from index_core.retired import read_datasets
from index_core.rules.catalog import parse_rulebook
from tests.ingest.test_forms import IDS, TABLES, continental, grouped, plain, text
from tests.small_index import RULEBOOK

DAYS, SECURITY = st.dates(date(2001, 1, 1), date(2026, 12, 31)), st.sampled_from(IDS)
WORDS = st.text("abcé ,;|\"'\t", max_size=8).map(lambda middle: f"A{middle}z")


def numbers(least, most):
    return st.builds(lambda size, places: round(size, places), st.floats(least, most), st.integers(0, 4)).filter(bool)


COLUMNS = {
    "prices": {"date": DAYS, "security_id": SECURITY, "close": numbers(100, 5000), "volume": numbers(1, 1e9)},
    "shares": {"as_of": DAYS, "security_id": SECURITY, "shares": numbers(1, 1e9), "free_float": numbers(0.01, 1)},
    "fx": {"date": DAYS, "currency": st.sampled_from(["EUR", "JPY"]), "usd_per_unit": numbers(0.001, 3)},
    "corporate_actions": {
        "ex_date": DAYS, "security_id": SECURITY, "action": st.just("cash_dividend"), "amount": numbers(0.01, 2000),
        "announced_on": DAYS,
    },
    "attributes": {"as_of": DAYS, "security_id": SECURITY, "attribute": st.just("staff"), "value": numbers(-1e7, 1e7)},
    "withholding_tax": {"as_of": DAYS, "country": st.sampled_from(["NA", "NO"]), "rate": numbers(0.01, 0.5)},
    "decisions": {
        "effective_date": DAYS, "index": st.just("SMALL"), "security_id": SECURITY, "decision": st.just("delete"),
        "reason": WORDS, "price": numbers(0.01, 5000),
    },
}  # fmt: skip
DAY_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y/%m/%d 16:00"]


@st.composite
def written_tables(draw):
    name = draw(st.sampled_from(list(COLUMNS)))
    day = DATASETS[name].date_column
    rows = draw(st.lists(st.fixed_dictionaries(COLUMNS[name]), min_size=2, max_size=8, unique_by=lambda row: row[day]))
    table = {column: [row[column] for row in rows] for column in draw(st.permutations(list(COLUMNS[name])))}
    separator, day_form = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(DAY_FORMS))
    written = text(
        table,
        separator,
        # Between commas, 1.250 is taken to have a decimal point, as the manual says.
        draw(st.sampled_from([plain, grouped] + [continental] * (separator != ","))),
        lambda each: each.strftime(day_form),
        draw(st.sampled_from([str, str.upper, lambda column: column.replace("_", " ").title()])),
        above=draw(st.sampled_from(["", "Monthly report\n", "# exported\n\n"])),
        below=draw(st.sampled_from(["", "\nSource: our vendor\n"])),
        end=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    return name, table, written.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


def test_random_datasets_in_random_dialects_read_back_or_are_refused(home, tmp_path):
    (home / "rulebooks").mkdir(parents=True)
    (home / "rulebooks" / "small.yaml").write_text(RULEBOOK + "attributes: {staff: number}\n")
    (tmp_path / "known.csv").write_text(text(TABLES["securities"]))
    refused = []

    @settings(
        max_examples=int(os.environ.get("EXAMPLES", "60")),
        derandomize=True,
        phases=[Phase.generate],
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(written_tables())
    def check(written):
        name, table, content = written
        (tmp_path / "download.csv").write_bytes(content)
        try:
            found = read_datasets([tmp_path / "known.csv", tmp_path / "download.csv"])[0][name]
        except InputError as error:
            assert "--date-format" in str(error) or "--decimal" in str(error)
            refused.append(True)
            return
        refused.append(False)
        spelled = {"value": [plain(value) for value in table["value"]]} if "value" in table else {}
        expected = DATASETS[name].conform(pd.DataFrame(table | spelled))
        found, expected = (
            each.sort_values(DATASETS[name].date_column, ignore_index=True) for each in (found, expected)
        )
        pd.testing.assert_frame_equal(found, expected, check_exact=True)

    check()
    assert sum(refused) < len(refused) / 2


def test_damaged_files_and_rulebooks_neither_crash_nor_hang(tmp_path):
    command = [sys.executable, "-m", "tests.ingest.fuzz", "1", "320"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)), "100,000 values"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(50)), "40 levels"),
        ("a: " + "[" * 500, "40 levels"),
        ("a: &a [*a]\n", "inside what it stands for"),
        ("#" * 2**20, "1 MB"),
        ("versions:\n" + "- {effective_from: 2025-01-01}\n" * 1000, "times its versions"),
    ],
    ids=["wide aliases", "deep aliases", "deep", "circular", "long", "versions"],
)
def test_a_rulebook_past_a_limit_is_refused(more, said):
    with pytest.raises(RulebookError, match=f"cannot be a rulebook.*{said}"):
        parse_rulebook(RULEBOOK + more, "mine.yaml")


def test_a_rulebook_may_use_aliases():
    screens = "attributes: {one: &kind number, two: *kind}\n"
    assert parse_rulebook(RULEBOOK + screens, "mine.yaml").attributes == {"one": "number", "two": "number"}
