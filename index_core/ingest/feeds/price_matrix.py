"""A fast path that puts a faultless frame of prices straight into the market's matrix, without copying its rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_core.data.lookups import get_indexer
from index_core.data.market import Prices
from index_core.errors import InputError
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.feeds.frames import FrameFeed
from index_core.ingest.parsing.findings import Findings

# Few enough rows for the working arrays to stay in the processor's cache.
_PIECE = 1 << 18
# Without this hint, pandas sizes its hash table of dates by the number of rows.
_SOME_YEARS = 10_000


def plain_prices(feed: FrameFeed, directory: SecurityMaster, ids: pd.Index) -> Prices | None:
    """Returns the frame as a price matrix, or None if it needs the ordinary path and its messages.

    That is so if a row is invalid, repeats a key, or names its security by anything but its id.
    """
    frame = feed.frame
    if frame.empty or not ids.size or not _has_plain_columns(frame):
        return None
    numbers = {name: frame[name].to_numpy(float, na_value=np.nan) for name in ("close", "volume") if name in frame}
    stamp_of_row, stamps = pd.factorize(frame["date"], use_na_sentinel=False, size_hint=_SOME_YEARS)
    if (dates := _checked_dates(feed, directory, stamps, numbers)) is None:
        return None
    days, row_of_stamp = np.unique(dates, return_inverse=True)
    shape = (len(days), len(ids))
    first_cell = row_of_stamp * len(ids)
    matrices = {name: np.full(shape, np.nan) for name in numbers}
    for start in range(0, len(frame), _PIECE):
        piece = slice(start, start + _PIECE)
        columns = _columns(frame["security_id"].iloc[piece], ids)
        if columns.min() < 0:
            return None
        cells = first_cell[stamp_of_row[piece]] + columns
        for name, matrix in matrices.items():
            matrix.reshape(-1)[cells] = numbers[name][piece]
    if matrices["close"].size - np.count_nonzero(np.isnan(matrices["close"])) < len(frame):
        return None
    return Prices(days, ids, matrices["close"], matrices.get("volume", np.broadcast_to(np.nan, shape)))


def _has_plain_columns(frame: pd.DataFrame) -> bool:
    numbers = [name for name in frame.columns if name not in ("date", "security_id")]
    is_whole = frame.columns.is_unique and len(frame.columns) == len(numbers) + 2
    return (
        is_whole and set(numbers) - {"volume"} == {"close"} and all(frame[name].dtype.kind in "iuf" for name in numbers)
    )


def _checked_dates(
    feed: FrameFeed, directory: SecurityMaster, stamps: pd.Index, numbers: dict[str, NDArray[np.float64]]
) -> NDArray[np.datetime64] | None:
    """Returns the date of each timestamp, or None if the usual checks object to anything.

    Every check of a close or a volume tests a range, so it is enough to check the smallest and the largest. A blank
    close makes both of those blank, and so fails.
    """
    extremes = {"close": [numbers["close"].min(), numbers["close"].max()]}
    if "volume" in numbers:
        extremes["volume"] = [np.fmin.reduce(numbers["volume"]), np.fmax.reduce(numbers["volume"])]
    at = np.arange(len(stamps) + 1)
    sample = pd.DataFrame(
        {"date": pd.Series(stamps.take(at % len(stamps)), dtype=stamps.dtype), "security_id": min(directory.ids)}
        | {name: np.array(pair)[at % 2] for name, pair in extremes.items()}
    )
    findings = Findings()
    try:
        read = [rows.frame["date"] for rows in replace(feed, frame=sample).batches(directory, findings)]
    except InputError:
        return None
    return None if findings.problems or findings.warnings else pd.concat(read).to_numpy("datetime64[D]")[:-1]


def _columns(labels: pd.Series, ids: pd.Index) -> NDArray[np.int64]:
    """Returns each label's column in the matrix, or -1 if it is not a security id."""
    if isinstance(labels.dtype, pd.CategoricalDtype) or labels.dtype.kind in "iu":
        which, distinct = pd.factorize(labels)
        return np.append(get_indexer(distinct.astype("str"), ids), -1)[which]
    return get_indexer(labels.astype("str"), ids)
