"""The findings as a file. A person keeps the rows whose data is right, and hands it back to waive them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from index_core.analysis.findings import Finding, as_table
from index_core.common.spreadsheets import spreadsheet_csv
from index_core.errors import InputError
from index_core.ingest.parsing.cells import squashed
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sources import Sources
from index_core.messages import command, option

_BETWEEN_ROWS = " | "


def with_rows(findings: Sequence[Finding]) -> pd.DataFrame:
    """The table of findings, with a last column of each check and row that a waiver must cover."""
    rows = [_BETWEEN_ROWS.join(f"{check} {row}" for check, row in finding.rows) for finding in findings]
    return as_table(findings).assign(rows=rows)


def findings_csv(findings: Sequence[Finding]) -> bytes:
    return spreadsheet_csv(with_rows(findings))


def rows_to_waive(path: Path) -> dict[str, list[str]]:
    """The file's rows by check. Findings that only warn need no waiver, and are skipped."""
    wanted: dict[str, dict[str, None]] = defaultdict(dict)
    for where, cells in _lines(path):
        if squashed(cells.get("blocking", "")) in ("false", "no", "0") or ("rows" in cells and not cells["rows"]):
            continue
        named = cells.get("row") or f"{cells.get('securityid') or 'index'}@{cells.get('date', '')[:10]}"
        for pair in (cells.get("rows") or f"{cells['check']} {named}").split(_BETWEEN_ROWS):
            if not (found := re.fullmatch(r"(\w+) (.+@\d{4}-\d\d(?:-\d\d)?)", pair.strip())):
                raise InputError(
                    f"{where}: {pair!r} is not a check and a row. Leave the `rows` column as it was written."
                )
            wanted[found[1]][found[2]] = None
    return {check: list(rows) for check, rows in wanted.items()}


def _lines(path: Path) -> list[tuple[str, dict[str, str]]]:
    findings = Findings()
    with TemporaryDirectory(prefix="index-core-") as scratch:
        sheets = Sources(LoadOptions(use_profiles=False), findings, Path(scratch)).sheets([path])
        findings.raise_if_refused()
        for sheet in sheets:
            for start, header in sheet.head:
                if "check" in (names := [squashed(cell) for cell in header]):
                    return [
                        (
                            f"{sheet.source}, {sheet.unit} {line}",
                            dict(zip(names, [*row, *[""] * len(names)], strict=False)),
                        )
                        for batch in sheet.read(start)
                        for at, line in enumerate(batch.lines.tolist())
                        if any(row := [cell.rstrip("\0") for cell in batch.row(at)])
                    ]
    raise InputError(
        f"{path} has no `check` column. Write the file with " + command("check", "INDEX", option("format", "csv")) + "."
    )
