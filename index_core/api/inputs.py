"""Reads market data and rulebooks, with no database."""

import json
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from index_core.api.wording import as_day, for_python, in_pythons_terms, log
from index_core.data.market import Market
from index_core.errors import InputError, RulebookError, name_some
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.reading import market_of_files, market_of_frames
from index_core.rules.catalog import changed_rulebook, find_model
from index_core.rules.model.rulebook import Rulebook

RulebookSource = str | os.PathLike[str] | Mapping[str, Any] | Rulebook


def read_market(*paths: str | os.PathLike[str], **options: Any) -> Market:
    """Reads market data from files, with the same detection and checks as `indexctl load`.

    Suspect figures are logged as warnings, to the `index_core` logger.

    Args:
        *paths: Files, folders or archives.
        **options: What the files do not say themselves. Each is the option of `indexctl load` with that name:
            `dataset`, `security`, `sheet`, `encoding`, `decimal`, `date_format`, `timezone`, `stamped_in`, `as_of`,
            `exchange`, `currency`, `country`, `security_type` and `fx_per`; the mappings `columns`, `scales`,
            `codes`, `where` and `set`; and the switches `undo_splits`, `accept_suspect_prices`, `current_tickers`,
            `keep_both_dividends`, `skip_unknown` and `use_profiles`.

    Returns:
        The market data, for `back_test`.

    Raises:
        IndexCoreError: If no path is given, an option is unknown, or a file is invalid, ambiguous or almost surely
            misread. The message names the option that settles it, if one does.

    Example:
        >>> market = read_market("my_data/", date_format="dmy", columns={"close": "Last"})
    """
    if not paths:
        raise InputError("Give `read_market` at least one file or folder.")
    with in_pythons_terms():
        return _warned(*market_of_files([Path(path).expanduser() for path in paths], load_options(options)))


def market_from_frames(
    *,
    securities: pd.DataFrame,
    prices: pd.DataFrame,
    shares: pd.DataFrame | None = None,
    accept_suspect_prices: bool = False,
    **datasets: pd.DataFrame | None,
) -> Market:
    """Builds market data from data frames, with the same checks as files get.

    Each frame has the columns of the dataset that it is named after. Suspect figures are logged as warnings.

    Args:
        securities: The security master.
        prices: Unadjusted closing prices. Either long, with `date`, `security_id`, `close` and perhaps `volume`, or
            wide, indexed by date with a column for each security.
        shares: Shares outstanding and free float.
        accept_suspect_prices: Whether to accept figures that look adjusted or in the wrong unit.
        **datasets: Any other datasets, such as `corporate_actions`, `fx`, `attributes` or `withholding_tax`.

    Returns:
        The market data, for `back_test`.

    Raises:
        IndexCoreError: If an argument is not a data frame or names no dataset, or its rows fail the checks.

    Example:
        >>> market = market_from_frames(securities=listed, prices=closes, shares=counts, corporate_actions=actions)
    """
    frames = {"securities": securities, "prices": prices, "shares": shares, **datasets}
    with in_pythons_terms():
        return _warned(
            *market_of_frames(given_frames(frames), LoadOptions(accept_suspect_prices=accept_suspect_prices))
        )


def load_rulebook(source: RulebookSource, **changes: Any) -> Rulebook:
    """Reads and validates a rulebook, with any changes to it.

    Args:
        source: An index's code, a rulebook file's path, a mapping or another `Rulebook`.
        **changes: Rulebook keys to change. They merge as an entry of `versions` does: mappings merge key by key, a
            list replaces the whole list, and None removes a key.

    Returns:
        The rulebook. The source is left as it was.

    Raises:
        IndexCoreError: If the rulebook is not found or is invalid. The message names each key at fault.

    Example:
        >>> capped = load_rulebook("my_index.yaml", weighting={"cap": 0.1})
    """
    try:
        given = json.loads(
            json.dumps({"source": source if isinstance(source, Mapping) else {}, "changes": changes}, default=_plain)
        )
    except (TypeError, ValueError) as error:
        raise RulebookError(f"A rulebook holds only mappings, lists, text, numbers and dates: {error}.") from None
    with in_pythons_terms():
        if isinstance(source, Mapping):
            return changed_rulebook(given["source"], given["changes"])
        rulebook = source if isinstance(source, Rulebook) else find_model(os.fspath(source))
        return changed_rulebook(rulebook, given["changes"]) if changes else rulebook


def load_options(options: Mapping[str, Any]) -> LoadOptions:
    known = [field.name for field in fields(LoadOptions)]
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(f"There is no option {name_some(unknown)}. Choose from: {', '.join(known)}.")
    dated: dict[str, Any] = {"as_of": as_day(options["as_of"], "as_of")} if options.get("as_of") else {}
    texts = {name: _as_texts(name, options[name]) for name in ("where", "set") if name in options}
    return LoadOptions(**{**options, **dated, **texts})


def _as_texts(name: str, pairs: Any) -> dict[str, str]:
    if not isinstance(pairs, Mapping):
        raise InputError(f"`{name}` takes a mapping, such as {{'currency': 'USD'}}.")
    listed = {key: value if isinstance(value, list | tuple | set) else [value] for key, value in pairs.items()}
    return {key: "|".join(map(str, values)) for key, values in listed.items()}


def given_frames(frames: Mapping[str, pd.DataFrame | None]) -> dict[str, pd.DataFrame]:
    for name, frame in frames.items():
        if not (frame is None or isinstance(frame, pd.DataFrame)):
            raise InputError(
                f"`{name}` is a {type(frame).__name__}. Give a pandas DataFrame; `read_market` reads files."
            )
    return {name: frame for name, frame in frames.items() if frame is not None}


def _warned(market: Market, warnings: list[str]) -> Market:
    for warning in warnings:
        log.warning("%s", for_python(warning))
    return market


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "isoformat"):
        return as_day(value, "a rulebook's date").isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, set | frozenset | range):
        return sorted(value)
    raise TypeError(f"{value!r} is none of those")
