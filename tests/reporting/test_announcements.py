"""The reasons that clients read in an announcement."""

import pandas as pd
import pytest

from tests.conftest import succeed

pytestmark = pytest.mark.usefixtures("small")


@pytest.fixture
def template(launched_template):
    return launched_template


def announced_reasons(home):
    for command in (["review"], ["approve"], ["review", "--stage", "announce"]):
        succeed(*command, "SMALL", "2024-03")
    folder = home / "published/SMALL/reviews/2024-03"
    return pd.read_csv(folder / "announcement.csv", index_col="security_id")["reason"], folder


def test_a_reason_gives_the_rank(home):
    reasons, folder = announced_reasons(home)
    assert reasons["E"] == "Ranked 4th by market capitalisation; the index holds the top 4."
    assert reasons["D"] == "Eligible, but ranked too low: 5th by market capitalisation, and the index holds the top 4."
    assert reasons["E"] in (folder / "announcement.html").read_text()


def test_a_decision_is_dated_and_its_reason_stays_internal(home):
    for decision, security, day, *notice in (
        ("exclude", "C", "2024-02-12"),
        ("allow", "C", "2024-02-14"),
        ("exclude", "C", "2024-02-20"),
        ("exclude", "C", "2024-06-03"),
        ("add", "F", "2024-03-18"),
        ("delete", "B", "2024-03-18", "--notice", "Its members' seats are under review."),
    ):
        succeed("decide", "SMALL", decision, security, "--date", day, "--reason", "Counsel suspects fraud.", *notice)
    reasons, folder = announced_reasons(home)
    assert reasons[["C", "F", "B"]].tolist() == [
        "Excluded by a committee decision of 2024-02-20.",
        "Added by a committee decision.",
        "Deleted by a committee decision. Its members' seats are under review.",
    ]
    assert not any("fraud" in path.read_text() for path in folder.iterdir())
    assert "excluded: Counsel suspects fraud." in succeed("explain", "SMALL", "C").stdout
