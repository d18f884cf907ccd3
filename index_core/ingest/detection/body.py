"""Reads the rows under a table's header, leaving out blank lines, repeated headers and footers."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.datasets import DATASETS
from index_core.ingest.detection.plans import Plan
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.cells import as_mask, as_written, squashed
from index_core.ingest.parsing.findings import Findings, quote
from index_core.ingest.readers.sheets import Batch

_FOOTER = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|average|count|source|notes?|generated|exported|printed|end of|page|"
    r"disclaimer|copyright|rows?|records?)\b",
    re.IGNORECASE,
)
# A row that was typed with another separator, and so came out as one cell.
_UNDIVIDED = re.compile(r"[^\s,;|]+([,;|\t]).*\1|[^\s,;|]+[,;|\t]\S+$|\d{4}-\d\d-\d\d\s")
# A cell left out of one of these rows would shift a number into another's column.
_NEVER_SHORT = ("prices", "fx", "shares")
_STRAY_ROWS = 2


def body_batches(plan: Plan, findings: Findings) -> Iterator[Batch]:
    sheet = plan.sheet
    width = max(at for at, cell in enumerate(plan.header) if cell) + 1
    notes: list[tuple[int, str]] = []
    for batch in sheet.read(plan.line):
        filled = np.zeros(len(batch.lines), np.int64)
        for column in batch.columns:
            filled += as_mask(column.is_valid())
        kept = (filled > 0) & ~_repeats_header(plan, batch, findings)
        for at in range(min(len(kept), _STRAY_ROWS)):
            kept[at] &= not _is_of_the_header(plan, batch, at)
        for at in np.flatnonzero(kept & _may_be_a_note(plan, batch, filled)).tolist():
            text = as_written(next(filter(None, batch.row(at))))
            if text.startswith(("#", "//")) or (filled[at] == 1 and _is_a_day_alone(plan, batch, at)):
                kept[at] = False
            elif _FOOTER.match(text) or (filled[at] == 1 and width > 1):
                kept[at] = False
                notes.append((int(batch.lines[at]), text))
        last = batch.lines[kept].max(initial=0)
        for line, text in notes:
            if (line < last and not _FOOTER.match(text)) or (_UNDIVIDED.match(text) and not _FOOTER.match(text)):
                findings.refuse(
                    f"{sheet.source}, {sheet.unit} {line}: {quote(text)} is not a row of the table. Give it the "
                    "header's columns and separator, or remove it."
                )
        batch = batch.where(kept)
        yield batch.where(~_misshapen(plan, batch, width, findings))
    for line, text in notes[:1]:
        findings.warn(sheet.source, f"passed over as a footer: {quote(text)}.", len(notes), f"{sheet.unit} {line}")


def _repeats_header(plan: Plan, batch: Batch, findings: Findings) -> np.ndarray:
    """Marks headers that recur where files were joined. One with different columns refuses the load."""
    named = [(at, cell) for at, cell in enumerate(plan.header) if cell]
    at, cell = named[0]
    spellings = pa.array(list({cell, cell.lower(), cell.upper(), cell.title()}))
    repeats = as_mask(pc.is_in(batch.column(at), spellings)).copy()
    wanted = [squashed(cell) for _, cell in named]
    for row in np.flatnonzero(repeats).tolist():
        found = [squashed(batch.column(at)[row].as_py() or "") for at, _ in named]
        repeats[row] = len(set(found) & set(wanted)) >= min(len(set(wanted)), 2)
        if repeats[row] and any(found[n] != wanted[n] for n, (at, _) in enumerate(named) if at in plan.read_columns):
            findings.refuse(
                f"{plan.sheet.source}, {plan.sheet.unit} {batch.lines[row]} is another header, with other columns than "
                "the first. Put each table in a file of its own."
            )
    return repeats


def _is_of_the_header(plan: Plan, batch: Batch, at: int) -> bool:
    """Whether a row is the rest of a multi-row header: it has no date, and one repeated ticker or nothing."""
    day = plan.columns.get(DATASETS[plan.dataset].date_column)
    if not day or plan.dataset != "prices" or batch.lines[at] > plan.line + _STRAY_ROWS:
        return False
    cells = batch.row(at)
    if day.at >= len(cells) or squashed(cells.pop(day.at)) not in ("", "ticker", "symbol", "symbols", "date"):
        return False
    said = [cell for cell in cells if cell]
    if len(set(said)) != 1 or len(said) < 2:
        return not said
    # A row of units, such as GBP or 000s, is not passed over: it changes what the numbers mean.
    is_unit = codes.is_currency(codes.currency(said[0]) or "")
    return bool(re.fullmatch(r"(?=.*[A-Z])[A-Z0-9.^=-]+", said[0])) and not is_unit


def _may_be_a_note(plan: Plan, batch: Batch, filled: np.ndarray) -> np.ndarray:
    """Marks the rows that could be notes. A row with all its keys is data, even for a security called TOTAL."""
    dataset = DATASETS[plan.dataset]
    incomplete = filled == 1
    for name, column in plan.columns.items():
        if name in dataset.required and name not in ("country", "value", "close"):
            incomplete |= as_mask(batch.column(column.at).is_null())
    if (day := plan.columns.get(dataset.date_column)) and dataset.date_column in dataset.required:
        cells = batch.column(day.at)
        wordy = [cell for cell in cells.unique().drop_null().to_pylist() if _FOOTER.match(cell) or cell[0] == "#"]
        incomplete |= np.isin(np.asarray(cells), wordy) if wordy else False
    return incomplete


def _is_a_day_alone(plan: Plan, batch: Batch, at: int) -> bool:
    day = plan.columns.get(DATASETS[plan.dataset].date_column)
    text = batch.column(day.at)[at].as_py() if day else None
    alone = "security_id" not in plan.columns and batch.widths[at] > 1
    return bool(alone and text and re.fullmatch(r"\d[\w/.: +-]+", as_written(text)))


def _misshapen(plan: Plan, batch: Batch, width: int, findings: Findings) -> np.ndarray:
    """Refuses and marks the rows that have more or fewer cells than the header."""
    sheet = plan.sheet
    spilled = np.zeros(len(batch.lines), bool)
    if sheet.unit == "line":
        for column in batch.columns[width:]:
            spilled |= as_mask(column.is_valid())
    short = batch.widths < width
    if plan.dataset not in _NEVER_SHORT:
        short &= batch.lines == sheet.unended_line
    for wrong, why in (
        (spilled, "has more cells than the header. Put quote marks around any value that holds the separator."),
        (short, "has fewer cells than the header, as if cut short. Complete it, leaving blanks between separators."),
    ):
        if wrong.any():
            problems = [f"{sheet.source}, {sheet.unit} {line} {why}" for line in batch.lines[wrong][:5]]
            findings.refuse(*problems, count=int(wrong.sum()))
    return spilled | short
