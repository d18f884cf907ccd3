"""Reads delimited text in any usual encoding, separator and line end, in bounded memory."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from index_core.errors import InputError
from index_core.ingest.parsing.cells import tidy
from index_core.ingest.parsing.findings import Findings, quote
from index_core.ingest.readers.sheets import HEAD_ROWS, MAX_LINE_BYTES, Batch, Sheet, require_width
from index_core.messages import option

_BLOCK = 8 * 2**20
_SAMPLE = 2**18
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_sheet(path: Path, source: str, name: str, encoding: str | None, findings: Findings) -> Sheet:
    encoding = _encoding(path, source, encoding, findings)
    sample = next(_blocks(path, source, encoding, _SAMPLE), b"").decode()
    if not sample.strip():
        raise InputError(f"{source} is empty. Save it again, with a header and rows.")
    if sample.lstrip()[:1] in "<{[" and not re.match(r"\s*<[A-Z]+>", sample):
        raise InputError(f"{source} holds HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    separator = _separator(sample)
    sheet = Sheet(
        source,
        (name,),
        f"text in {encoding}, separated by {_SEPARATORS[separator]}",
        lambda after: _batches(sheet, _blocks(path, source, encoding, _BLOCK if after else _SAMPLE), separator, after),
        presumed_mark="." if separator == "," else None,
        length=round(sample.count("\n") * path.stat().st_size / len(sample.encode(encoding, "replace"))),
    )
    return sheet


def _encoding(path: Path, source: str, chosen: str | None, findings: Findings) -> str:
    with path.open("rb") as file:
        start = file.read(_SAMPLE)
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if chosen:
        try:
            "".encode(chosen)
        except LookupError:
            raise InputError(
                option("encoding", chosen) + " is not known. Try utf-8, cp1252, cp1250 or shift_jis."
            ) from None
        return chosen
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if 0 in start:
        raise InputError(f"{source} is not text, a workbook or Parquet. Save it as CSV or xlsx.")
    foreign = _lines_that_are_not_utf8(path)
    if not foreign:
        return "utf-8"
    from charset_normalizer import from_bytes

    fitting = [match.encoding for match in from_bytes(foreign, cp_isolation=["cp1252"]) or from_bytes(foreign)]
    guess = fitting[0] if fitting else "cp1252"
    word = re.search(r"[^\s,;|\"]*[^\x00-\x7f][^\s,;|\"]*", foreign.decode(guess, "replace"))
    findings.warn(
        source,
        f"not UTF-8, so read as {guess}, which gives {quote(word and word[0])}. If that is wrong, give "
        + option("encoding")
        + ".",
    )
    return guess


def _lines_that_are_not_utf8(path: Path) -> bytes:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return b"\n".join([line for line in block.splitlines() if not line.isascii()][:200])
    return b""


def _blocks(path: Path, source: str, encoding: str, size: int) -> Iterator[bytes]:
    """Yields the file as blocks of whole rows, in UTF-8 with plain line ends. Only the last may lack a line end."""
    rest = b""
    with path.open(encoding=encoding) as file:
        while True:
            try:
                text = file.read(size)
            except UnicodeError:
                raise InputError(
                    f"{source} is not {encoding} throughout. Name its encoding with " + option("encoding") + "."
                ) from None
            if not text:
                break
            if "\0" in text:
                raise InputError(f"{source} holds null bytes, so it is damaged or unfinished. Save it again.")
            block = rest + text.encode()
            end = _end_of_rows(block)
            block, rest = block[:end], block[end:]
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(f"{source} has a line of over {MAX_LINE_BYTES >> 20} MB. Check that it is a table.")
            if block:
                yield block
    if rest := rest.rstrip(b"\x1a"):
        yield rest


def _end_of_rows(block: bytes) -> int:
    """Finds the last line end outside quotes. A stray quote mark, as in 5" disks, is ignored."""
    last = end = block.rfind(b"\n") + 1
    inside = block.count(b'"', 0, end) % 2
    for _ in range(HEAD_ROWS):
        if not inside or not end:
            break
        earlier = block.rfind(b"\n", 0, end - 1) + 1
        inside, end = (inside + block.count(b'"', earlier, end)) % 2, earlier
    return last if inside or not end else end


def _separator(sample: str) -> str:
    """Picks the separator that splits the most lines equally. A decimal comma loses, as it splits no header."""
    if declared := re.match(r'"?sep=(.)"?\n', sample):
        return declared[1] if declared[1] in _SEPARATORS else ","
    lines = sample.splitlines(keepends=True)[: 2 * HEAD_ROWS]
    csv.field_size_limit(MAX_LINE_BYTES)

    def fit(separator: str) -> tuple[bool, int, int]:
        rows = [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if len(row) > 1]
        width, count = next(iter(Counter(map(len, rows)).most_common(1)), (0, 0))
        wordy = any(sum(bool(re.fullmatch(r"[^\d,;\t|]+", cell)) for cell in row) > 1 for row in rows)
        return wordy, count, width

    return max(_SEPARATORS, key=fit)


def _batches(sheet: Sheet, blocks: Iterator[bytes], separator: str, after: int) -> Iterator[Batch]:
    line = 0
    for block in blocks:
        while line < after and block:
            block, line = block.partition(b"\n")[2], line + 1
        if not block:
            continue
        count = block.count(b"\n") + (not block.endswith(b"\n"))
        if not block.endswith(b"\n"):
            sheet.unended_line = line + count
        require_width(sheet.source, block.partition(b"\n")[0].count(separator.encode()))
        yield _regular(block, separator, line, count) or _irregular(sheet.source, block, separator, line)
        line += count


def _regular(block: bytes, separator: str, line: int, count: int) -> Batch | None:
    """Parses a block quickly. Returns None unless every line is one row with the same number of cells."""
    if f'{separator} "'.encode() in block or b"\n\n" in block or block.count(b'"') % 2:
        return None
    try:
        first = next(csv.reader([block.partition(b"\n")[0].decode()], delimiter=separator), [])
        names = [str(at) for at in range(len(first))]
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=names, block_size=len(block) + 1, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except (pa.ArrowInvalid, csv.Error):
        return None
    if len(table) != count or not names:
        return None
    columns = [tidy(column.combine_chunks()) for column in table.columns]
    return Batch(columns, np.arange(count) + line + 1, np.full(count, len(names)))


def _irregular(source: str, block: bytes, separator: str, line: int) -> Batch:
    reader = csv.reader(io.StringIO(block.decode() + "\n\x1a"), delimiter=separator, skipinitialspace=True)
    rows = []
    lines = []
    start = line + 1
    try:
        for row in reader:
            require_width(source, len(row))
            rows.append(row)
            lines.append(start)
            start = line + reader.line_num + 1
    except csv.Error:
        rows, lines = [*rows, []], [*lines, start]
    # The mark added after the block comes back as a row of its own, unless a quote has swallowed it.
    if rows[-1] != ["\x1a"]:
        raise InputError(f"{source}, line {lines[-1]}: a quote mark is never closed. Close it, or remove it.")
    return Batch.of_rows(rows[:-1], lines[:-1])
