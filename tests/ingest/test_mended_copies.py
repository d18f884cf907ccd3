"""Which later file of the same name settles one that the inbox refused."""

import pytest

from index_core.ingest.readers.mended_copies import is_mended_copy

HEADER = "ex_date,security_id,amount\n"
GOOD = "2024-02-01,ACME,0.5\n"
REASON = "Nothing was stored. dividends.csv, line 3, column 'security_id', value 'BLOT': is not known."


@pytest.mark.parametrize(
    ("later", "is_mended"),
    [
        (GOOD + "2024-02-01,BOLT,0.25\n", True),
        ("1/2/2024,BOLT,0.250\n1/2/2024,ACME,0.50\n2/2/2024,COIL,1\n", True),
        (GOOD, True),
        ("2024-02-02,ACME,0.5\n2024-02-02,BOLT,0.25\n", False),
        (GOOD + "2024-02-01,COIL,1\n", False),
        ("2024-02-01,BOLT,0.25\n", False),
        ("", False),
    ],
    ids=["mended", "saved again", "bad row removed", "next day", "overlapping", "good row lost", "empty"],
)
def test_only_a_file_with_the_refused_rows_is_a_mended_copy(tmp_path, later, is_mended):
    (tmp_path / "refused.csv").write_text(HEADER + GOOD + "2024-02-01,BLOT,0.25\n")
    (tmp_path / "later.csv").write_text(HEADER + later)
    assert is_mended_copy(tmp_path / "refused.csv", REASON, tmp_path / "later.csv") == is_mended


@pytest.mark.parametrize(("name", "is_mended"), [("eod.zip", False), ("eod_20240201.zip", True)])
def test_an_unreadable_file_is_known_only_by_a_date_in_its_name(tmp_path, name, is_mended):
    (tmp_path / name).write_bytes(b"PK\x03\x04cut short")
    (tmp_path / "later.csv").write_text(HEADER + GOOD)
    assert is_mended_copy(tmp_path / name, "It is damaged.", tmp_path / "later.csv") == is_mended
