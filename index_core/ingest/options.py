"""What the user says about files that do not say it themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date


@dataclass(frozen=True)
class LoadOptions:
    """Each field is the command-line option of the same name. `columns` maps our names to the file's."""

    dataset: str | None = None
    security: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    as_of: date | None = None
    exchange: str | None = None
    currency: str | None = None
    security_type: str | None = None
    fx_per: str | None = None
    undo_splits: bool = False
    accept_suspect_prices: bool = False
