"""What every kind of source has in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, field_validator

from index_core.errors import name_some
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.profiles import options_from
from index_core.remote.access import LoginSettings
from index_core.remote.schedules import Scheduled
from index_core.store.postgres.database import Database


@dataclass
class Fetch:
    """One visit to one source."""

    name: str
    db: Database
    # The days to fetch.
    first: date
    last: date
    # Whether a person named the first day. If not, it is some days before the last one fetched, or before today.
    is_asked: bool
    is_dry_run: bool
    # An empty folder, which lasts for the visit.
    scratch: Path
    say: Callable[[str], None]
    # What is wrong. It needs attention, and does not stop what else the source has.
    problems: list[str] = field(default_factory=list)
    # What has not come, and is not late yet.
    awaited: list[str] = field(default_factory=list)
    late: list[str] = field(default_factory=list)
    missing_files: list[date] = field(default_factory=list)
    # The last day whose data should have come, and the last for which it counts as late.
    due: date = date.min
    late_through: date = date.min

    def lacks(self, what: str, days: Sequence[date]) -> None:
        if late := [day for day in days if day <= self.late_through]:
            self.late.append(f"It has no {what} for {name_some(late, 4)}.")
            self.missing_files += late if what == "file" else []
        elif days:
            self.awaited.append(f"It has no {what} for {name_some(days, 4)} yet.")


@dataclass
class Arrival:
    """Files that make one load. It has been loaded, passed over or refused by the time that the source goes on."""

    # Each file in `Fetch.scratch`, with a name for where it came from, which holds no secret.
    files: Mapping[Path, str]
    options: LoadOptions
    # The last day that it covers, from which the next visit counts back.
    day: date | None = None
    # Days for which it must have prices, if it has any.
    expected: tuple[date, ...] = ()
    # Why the loader refused it. That is already among the visit's problems.
    refusal: str | None = None
    least_rows: int = 1
    # The file's size and time on the server.
    stamp: str | None = None
    # Whether the next visit asks for the same days again, under another name, if this is refused.
    is_repeatable: bool = True


class Source(LoginSettings, Scheduled):
    """An entry of `sources.yaml`."""

    # Sources are fetched in this order, and then as listed: securities before their prices.
    turn: ClassVar[int] = 1

    options: dict[str, Any] = Field(default_factory=dict)
    # How many days are read again, to catch corrections.
    days_back: int = Field(5, ge=0)
    check_only: bool = False
    tolerance_bp: float = Field(10, ge=0)

    @field_validator("options")
    @classmethod
    def _are_load_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        options_from(options)
        return options

    @property
    def load_options(self) -> LoadOptions:
        return options_from(self.options)

    def arrivals(self, fetch: Fetch) -> Iterator[Arrival]:
        """What the source has. An `IndexCoreError`, which must hold no secret, ends the visit and needs attention."""
        raise NotImplementedError

    def look_for_gaps(self, fetch: Fetch) -> None:
        """After all has been loaded, notes what should have come and has not."""
