"""Reads numbers as people write them: decimal commas, thousands marks, currency signs and percents."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from index_core.ingest.parsing.cells import TYPED, any_of, as_mask, blank_where, without_placeholders
from index_core.messages import option

_GAP = "[ \u00a0\u2009\u202f]"
_GROUPING = "[ \u00a0\u2009\u202f'\u2019]"
_MONEY = r"[A-Z]{0,3}\p{Sc}|[A-Z]{2}[A-Za-z]|kr\.?|zł|Kč|Fr\.|Ft|R|p"
_PARTS = (
    rf"^(?P<open>\(?)(?P<sign>[-+]?)(?P<before>{_MONEY}|){_GAP}*(?P<late_sign>[-+]?)"
    rf"(?P<digits>[.,]?\d(?:(?:[\d.,]|{_GROUPING})*\d)?\.?)(?P<exponent>[eE][-+]?\d{{1,3}}|)"
    rf"{_GAP}*(?P<after>%|{_MONEY}|)(?P<close>\)?)$"
)


def _spelling(decimal: str, thousands: str) -> str:
    by_threes = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d{{0,2}}(?:{_GROUPING}\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return rf"^(?:(?:\d+|{by_threes}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+)$"


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Numbers:
    """The numbers in a column. `values` is NaN where a cell is blank or `unreadable`; `why` explains the latter."""

    values: NDArray[np.float64]
    unreadable: NDArray[np.bool_]
    why: str = ""
    # `%` or the currency sign beside each number; None where no cell has either.
    signs: pa.Array | None = None


class NumberColumn:
    """Reads one column of numbers, a batch at a time. Its decimal mark is settled once, for the whole column.

    `evidence` yields the groups of cells from which the mark is inferred: the column itself, then the rest of its
    table. `chosen` is the user's mark. `presumed` is the one that the file format implies, used only for ambiguous
    numbers like `1.234`.
    """

    def __init__(
        self,
        evidence: Callable[[], Iterable[Iterable[pa.Array]]] = tuple,
        chosen: str | None = None,
        presumed: str | None = None,
    ) -> None:
        self._evidence = evidence
        self._chosen = chosen
        self._presumed = presumed

    @cached_property
    def _proven_mark(self) -> str | None:
        if self._chosen:
            return self._chosen
        for rank, group in enumerate(self._evidence()):
            for cells in group:
                points, commas = _votes(cells)
                if rank and points and commas:
                    return None
                if points or commas:
                    return "." if points >= commas else ","
        return None

    def read(self, cells: pa.Array, power: int = 0) -> Numbers:
        """Reads a batch of cells. `power` is the power of ten that the header gives, as in "Shares (millions)"."""
        typed = pc.ends_with(cells, TYPED)
        text = pc.utf8_rtrim(cells, TYPED) if any_of(typed) else cells
        if not power:
            with suppress(pa.ArrowInvalid):
                values = np.asarray(text.cast(pa.float64()))
                has_point = any_of(pc.and_not(pc.match_substring(text, "."), typed))
                if not has_point or (self._proven_mark or self._presumed) == ".":
                    return Numbers(values, np.zeros(len(values), bool))
        return self._read_decorated(without_placeholders(text), typed, power)

    def _read_decorated(self, text: pa.Array, typed: pa.Array, power: int) -> Numbers:
        parts = _parts(text)
        digits = parts["digits"]
        sign = pc.binary_join_element_wise(parts["sign"], parts["late_sign"], "")
        needs_mark = pc.and_not(pc.match_substring_regex(digits, "[.,]"), typed)
        mark = self._proven_mark if any_of(needs_mark) else "."
        well_formed = pc.or_(typed, pc.match_substring_regex(digits, _SPELLINGS[mark or "."]))
        why = "is not a number."
        if mark is None:
            unsettled = pc.match_substring(digits, ",") if self._presumed else needs_mark
            if any_of(unsettled):
                well_formed = pc.and_not(well_formed, unsettled)
                either = option("decimal", "point") + " or " + option("decimal", "comma")
                why = "could have a decimal mark or a thousands mark. Say which with " + either + "."
        elif any_of(pc.invert(well_formed)):
            why = f"is not a number with a decimal {_MARK_NAMES[mark]}, as the others are. Write them alike."
        plain = pc.replace_substring_regex(digits, rf"[^\d{mark or '.'}]", "")
        plain = pc.if_else(typed, digits, pc.replace_substring(plain, ",", ".")) if mark == "," else plain

        # Scaling the text, not the float, makes 27.5% exactly 0.275.
        is_percent = pc.equal(parts["after"], "%")
        written_power = pc.utf8_ltrim(parts["exponent"], "eE+")
        powers = pc.add(
            pc.if_else(pc.equal(written_power, ""), "0", written_power).cast(pa.int64()),
            pc.if_else(is_percent, -2, power),
        )
        bracketed = pc.equal(parts["open"], "(")
        sound = (
            as_mask(well_formed)
            & as_mask(pc.equal(bracketed, pc.equal(parts["close"], ")")))
            & as_mask(pc.less_equal(pc.add(pc.utf8_length(sign), bracketed.cast(pa.int32())), 1))
            & as_mask(pc.or_(pc.equal(parts["before"], ""), pc.equal(parts["after"], "")))
        )
        scientific = pc.binary_join_element_wise(plain, powers.cast(pa.string()), "e")
        sizes = np.asarray(blank_where(scientific, pa.array(~sound)).cast(pa.float64()))
        negative = as_mask(pc.or_(bracketed, pc.equal(sign, "-")))
        signs = pc.binary_join_element_wise(parts["before"], parts["after"], "")
        signs = blank_where(signs, pc.equal(signs, ""))
        return Numbers(
            np.where(negative, -sizes, sizes),
            as_mask(text.is_valid()) & ~sound,
            why,
            signs if signs.null_count < len(signs) else None,
        )


def scaled(values: NDArray[np.float64], factors: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """Multiplies and rounds to 15 digits, so that 1.1 thousand is exactly 1100."""
    with np.errstate(all="ignore"):
        products = values * factors
        places = 14 - np.floor(np.log10(np.abs(products)))
        rounded = np.round(products * 10**places) / 10**places
    return np.where((places >= 0) & (places <= 22) & (np.asarray(factors) != 1), rounded, products)


def plain_text(values: NDArray[np.float64]) -> pa.Array:
    """Writes each number in the shortest digits that read back exactly, with no exponent."""
    text = pa.array(values + 0.0, from_pandas=True).cast(pa.string())
    has_exponent = as_mask(pc.match_substring(text, "e"))
    spelled_out = [np.format_float_positional(value, trim="-") for value in values[has_exponent]]
    return pc.replace_with_mask(text, pa.array(has_exponent), pa.array(spelled_out, pa.string()))


def _parts(text: pa.Array) -> dict[str, pa.Array]:
    found = pc.extract_regex(pc.replace_substring(text, "\u2212", "-"), _PARTS)
    return {field.name: part for field, part in zip(found.type, found.flatten(), strict=True)}


def _votes(cells: pa.Array) -> tuple[int, int]:
    """How many distinct cells can only have a decimal point, and how many only a decimal comma."""
    marked = cells.filter(pc.or_(pc.match_substring(cells, "."), pc.match_substring(cells, ",")))
    digits = _parts(marked.unique())["digits"]
    point, comma = (as_mask(pc.match_substring_regex(digits, _SPELLINGS[mark])) for mark in ".,")
    return int((point & ~comma).sum()), int((comma & ~point).sum())
