"""How to take one dataset's rows from a sheet."""

from dataclasses import dataclass, field, replace

from index_core.ingest.detection.vendor_layouts import Layout
from index_core.ingest.parsing.headers import Column
from index_core.ingest.readers.sheets import Sheet


@dataclass
class Plan:
    """Where a dataset's fields are in a sheet: in `columns`, `spread` over a wide table, or given as `constants`."""

    sheet: Sheet
    dataset: str
    # The header's last line, and its cells.
    line: int
    header: list[str]
    columns: dict[str, Column]
    # For a wide table: the field whose values are the headers, and the columns under each header.
    label: str | None = None
    spread: list[tuple[str, dict[str, Column]]] = field(default_factory=list)
    constants: dict[str, str] = field(default_factory=dict)
    # Rows that say nothing about this dataset are expected, as in a price file's column of dividends.
    is_sparse: bool = False
    titles: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    layout: Layout | None = None
    # Other columns that identify the security, for a team that does not use the vendor's own identifiers.
    other_ids: list[Column] = field(default_factory=list)
    # Neither the headers, the file's name nor an option says that the numbers are closes.
    is_presumed: bool = False
    # The position of each column that the option `where` names.
    tested: dict[str, int] = field(default_factory=dict)

    @property
    def read_columns(self) -> set[int]:
        return {c.at for group in (self.columns, *(columns for _, columns in self.spread)) for c in group.values()}

    @property
    def spread_columns(self) -> dict[str, Column]:
        """A sample column for each field of a wide table. The close is first, since a row exists only if it does."""
        found = {name: column for _, columns in reversed(self.spread) for name, column in columns.items()}
        return dict(sorted(found.items(), key=lambda item: item[0] != "close"))

    @property
    def first_rows(self) -> list[list[str]]:
        return [cells for line, cells in self.sheet.head if line > self.line and any(cells)]

    @property
    def vendor(self) -> Layout:
        """The vendor's layout, or a plain one if none was recognised."""
        return self.layout or _PLAIN

    def has(self, name: str) -> bool:
        return name in self.columns or name in self.constants or name in self.spread_columns or name == self.label


_PLAIN = Layout("", "")


def derived(plan: Plan, dataset: str, columns: dict[str, Column], **changes: object) -> Plan:
    """Returns a plan for reading another dataset from the same table."""
    fresh = {"constants": dict(plan.constants), "warnings": [], "is_sparse": True} | changes
    return replace(plan, dataset=dataset, columns=columns, **fresh)  # type: ignore[arg-type]
