"""Stored text is shown in the trade's words, and users' own text inside it as they wrote it."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest

from index_core.quality.results import Check, FailingRow
from index_core.reporting.plain_words import PHRASES, plain, plain_check, plain_column

PACKAGE = Path(__file__).parents[2] / "index_core"
PRIVATE = re.compile(
    r"\b(seats?|child(ren)?|names?|members?|baskets?|lines?|judged|outsider|leaver|claim)\b(?!`)", re.I
)
# Where stored text is written.
WRITERS = (
    "rules/eligibility/*.py", "rules/selection/*.py", "rules/weights/*.py", "rules/diagnostics/*.py",
    "rules/supplied.py", "calculation/adjustments/*.py", "lifecycle/reviews/changes.py",
    "lifecycle/reviews/pro_forma.py", "rules/model/methods/*.py",
)  # fmt: skip
# Text in those files that only ever becomes part of an error, or is never shown.
NEVER_STORED = (
    "the smallest member's", "the choice of one line an issuer", "the sector seats", "the limit on seats", "child ",
    "A name outside the ", "A name is over its cap.", "The basket of ", "Name the screens",
)  # fmt: skip

STORED = {
    "reason": """\
Added by decision: Asked for.
Deleted by decision: Asked for.
Added by decision, though it fails: Has a price (no close; required: a close within 10 days, or any close for a member).
No longer eligible: One line an issuer (size 5; B (9) is chosen, as the member; required: the issuer's highest size).
No longer eligible: Not barred by a decision (barred: Fraud; required: not barred).
No longer eligible: it was no candidate at the cut-off.
Among the best names by market capitalisation for the 50 seats.
Among the best names by size for each issuer from rank 101 for the 50 seats.
Eligible, but ranked too low by size for the 50 seats.
Eligible, but ranked too low by size from rank 101 for the 50 seats.
A member within the first 60 by size.
A member within the first 98% of the eligible size.
Within the first 50 by size, but others had the first claim.
Only 3 names are eligible for the 4 seats.
A decision adds another of its lines.
Passed over: DE already has its 2 of the seats.
Keeps its side: the names down to it cover 70.10%, within 2.50% of the boundary.
The index takes every eligible name.
The index takes every eligible name with size: at least 5, the smallest member's.
Brings the index up to 20 names.
Brings the index up to 20 names, as the next by size with yield: at least 1.
Brings Tier 1 up to 20 names.
Only 3 names qualify, of the 4 wanted.
No name is left to bring it within its share by country.
Fills a vacancy, as the eligible outsider with the highest size.
1 of 4 seats stay empty: no other name is eligible.
A member. This review only reweights.
The best name on the last selection list, taken to keep 20 names.
On the last selection list. This review only reweights the members.
A member that still meets the rules.
Too few names are eligible to reach the minimum of 5.
Eligible, but not needed: larger names cover 99.00% of the eligible size.
A member that trails the top score by 2 points, under 5, so it keeps a seat in Oil (ADR), which has 2.
Its score of 9 wins a seat in Oil, which has 1.
Oil has 1 seat, and others had the better score or a member's claim.
Oil (ADR) has 2 seats, and others had the better score or a member's claim.
Oil has 0 seats, and no name can have one.
Takes a seat that another sector had too few names to fill.
Too few names are eligible to fill 1 seat.
Too few names are eligible to fill 2 seats.
In the basket supplied for 2024-03-15.
Not in the basket supplied for 2024-03-15.
Taken from the selection list, to keep 4 names.
A merger or spin-off has given it a seat, which the review keeps.
It goes with its parent until it has traded and been judged.
A corporate action since the cut-off changed its standing.
Too few names for the 4.00% cap: it is raised to 5.0000%.
Its names' caps hold it to 70.00%, under its 80% minimum.
Its lines count apart. Issuers from 5% total 55.00%, over the 50% limit. Set `concentration.per: issuer_id` to sum them.
No security has an `issuer_id`, so each line counts as its own issuer.
Baskets are loaded for TOP, which reads them only under `method: supplied`.
A reserve takes the leaver's weight, whatever its own size. Choose with `calculation.replacement.size`.""",
    "rule": "One line an issuer\nNot barred by a decision",
    "value": """\
barred: Fraud
not barred
the issuer's only line in contention
size 9; as the member
size 5; B (9) is chosen, as the member, which no line exceeds by 25%""",
    "threshold": """\
not barred
a close within 10 days, or any close for a member
at least 5, the smallest member's, which a member may miss at 3 reviews in a row
size: any, as there are no members yet or float: any, as there are no members yet
size: at least 5, the smallest member's and float: above 2, the smallest member's""",
    "step": """\
Each of the 4 names starts with 25.0000%.
DE weighs 50.0000% by its selected names' capitalisation, and this line has 10.0000% of its size.
DE weighs 50.0000% by its selected names' capitalisation, shared equally by its 2 names: 25.0000% each.
DE weighs 50.0000% as one of 2, shared equally by its 1 name: 50.0000% each.
Names outside Tier 1 are scaled to 20.00%: 3.0000% to 2.0000%.
Names from 5.00% may total only 50%, so it is cut: 6.0000% to 4.5000%.
The 5 largest by name may total 38.50%, and each other weigh 4.40%: 9.0000% to 8.0000%.
Those over 4.50% by name may total 40.00%, and each other weigh 4.40%, under the cap of 9.00%: 9.0000% to 8.0000%.""",
    "heading": "Seats by sector\nNames in the top 100\nseats\nADR seats",
    "finding": "The rules have a remark. (Only 3 names are eligible for the 4 seats.)",
    "adjustment": """\
A leaves at 10.
A is out, and counts in this close at 0 unless it trades.
A comes in at 10, 1 for 2.
Review 2024-03 takes effect: 4 names, 1 in, 1 out.
The supplied basket of 2024-03-15 takes effect: 4 names, 1 in, 1 out.
A has no price, so the new basket cannot buy it.
A stays until it has traded and been judged.
No reserve can replace A: 3 names remain until a decision adds one.
E replaces A, to keep 4 names.
B takes the seat of A, 1 for 2.
After the morning's actions, index shares are set to those supplied.""",
    "events": """\
split of B, Review 2024-03 takes effect: 4 names, 1 in, 1 out
The supplied basket of 2024-03-15 takes effect: 4 names, 1 in, 1 out""",
}
EXAMPLES = [(kind, text) for kind, texts in STORED.items() for text in texts.splitlines()]


@pytest.mark.parametrize("rank", [None, 31, 131])
def test_each_stored_phrase_comes_out_plain(rank):
    shown = [plain(text, kind, rank if kind == "reason" else None) for kind, text in EXAMPLES]
    assert [text for text in shown if PRIVATE.search(text) or "{" in text] == []


def test_no_figure_is_lost():
    for kind, text in EXAMPLES:
        figures = set(re.findall(r"\d[\d.]*\d|[2-9]", text))
        assert all(figure in plain(text, kind) for figure in figures), text


def test_the_examples_cover_every_phrase_of_the_table():
    everything = "\n".join(STORED.values())
    pieces = {piece for table in PHRASES.values() for phrase in table for piece in re.split(r"\{.*?\}", phrase)}
    assert [piece for piece in pieces if piece not in everything] == []


def texts_in(node):
    """Its strings, apart from docstrings and errors."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not isinstance(node, ast.Raise | ast.Assert) and not (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ):
        for child in ast.iter_child_nodes(node):
            yield from texts_in(child)


def test_the_examples_cover_every_private_word_that_the_rules_store():
    paths = [path for pattern in WRITERS for path in PACKAGE.glob(pattern)]
    written = {text for path in paths for text in texts_in(ast.parse(path.read_text())) if " " in text}
    private = {text for text in written if PRIVATE.search(text) and not any(part in text for part in NEVER_STORED)}
    everything = "\n".join(STORED.values())
    assert len(private) > 50 and [text for text in private if text not in everything] == []


@pytest.mark.parametrize(
    ("rank", "shown"),
    [
        (31, "Ranked 31st by market capitalisation; the index holds the top 50."),
        (12, "Ranked 12th by market capitalisation; the index holds the top 50."),
        (53, "Selected on its rank by market capitalisation; the index has 50 places."),
        (float("nan"), "Selected on its rank by market capitalisation; the index has 50 places."),
    ],
)
def test_a_rank_is_given_where_it_explains_the_selection(rank, shown):
    stored = pd.Series({"A": "Among the best names by market capitalisation for the 50 seats.", "B": None})
    column = plain_column(stored, ranks=pd.Series({"B": 1.0, "A": rank}))
    assert column["A"] == shown and pd.isna(column["B"])


@pytest.mark.parametrize(
    "own",
    [
        "A member within the first 5 names",
        "B takes the seat of A, {sadly}",
        "Oil has 2 seats, and others had the better score or a member's claim",
        "Kept (as the member; required: not barred by us).\nOne line an issuer",
    ],
)
@pytest.mark.parametrize(
    ("kind", "stored"),
    [
        ("reason", "Added by decision: {}."),
        ("reason", "Deleted by decision: {}."),
        ("reason", "No longer eligible: Not barred by a decision (barred: {}; required: not barred)."),
        ("failures", "Not barred by a decision (barred: {}; required: not barred). Size (1; required: 2)."),
        ("value", "barred: {}"),
        ("rule", "{}"),
        ("adjustment", "A leaves at 10: {}."),
        ("adjustment", "A comes in at 10: {}."),
        ("adjustment", "A is out, and counts in this close at 0: {}."),
    ],
)  # fmt: skip
def test_a_users_own_words_stay_as_written(kind, stored, own):
    assert own in plain(stored.format(own), kind)


def test_a_warning_in_a_gates_result_is_reworded():
    row = FailingRow("index@2024-03", "Only 3 names are eligible for the 4 seats.")
    assert "Only 3 securities are eligible for 4 places." in str(plain_check(Check("warning", "", "", "warn", (row,))))
