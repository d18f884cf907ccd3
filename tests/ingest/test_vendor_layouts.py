"""Each declared layout has a made-up file in `vendors/`, which states what must be read from it.

`--- file NAME` starts the file itself, `--- options` its options, `--- DATASET` the rows expected, and `--- says`
phrases of the warnings. A dataset that is not listed must stay empty, and with no `says` nothing may be adjusted.
"""

import csv
import re
from pathlib import Path

import pytest

from index_core.ingest.detection.vendor_layouts import LAYOUTS, recognise

FOLDER = Path(__file__).with_name("vendors")


def test_every_layout_has_a_file():
    assert {path.stem for path in FOLDER.iterdir()} == set(LAYOUTS)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_vendors_file(read, layout):
    _, title, content, *rest = re.split(r"(?m)^--- (.*)\n", (FOLDER / f"{layout}.txt").read_text())
    expected = {name: text.splitlines() for name, text in zip(rest[::2], rest[1::2], strict=True)}
    options, says = dict(line.split("=") for line in expected.pop("options", ())), expected.pop("says", ())
    lines = list(csv.reader(content.replace(";", ",").splitlines()))
    assert LAYOUTS[layout] in [recognise(line, first_row=lines[-1]) for line in lines]

    reading = read(content, title.removeprefix("file "), **options)
    found = {name: reading.rows(name) for name in reading.frames or ["prices"]}
    found["securities"] = [row for row in found["securities"] if not re.match(r"S\d,", row)]
    assert {name: rows for name, rows in found.items() if rows} == expected
    assert all(phrase in reading.said for phrase in says), reading.said
    assert says or "adjusted for" not in reading.said
