"""A stage's fingerprint. It is stored, so its recipe must not change, and it rests on no library's hashing."""

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from index_core.lifecycle.frames import Frames


def stage_digest(parent_digest: str, frames: Frames, details: dict[str, Any]) -> str:
    digest = hashlib.sha256(f"{parent_digest}{json.dumps(details, sort_keys=True)}".encode())
    for name in sorted(frames):
        frame = frames[name]
        for label, column in (frame.reset_index() if frame.index.name else frame).items():
            digest.update(f"\0{name}.{label}\0".encode())
            digest.update(_as_bytes(column))
    return digest.hexdigest()


def _as_bytes(column: pd.Series) -> bytes:
    if column.dtype.kind == "M":
        return bytes(column.to_numpy("datetime64[D]").astype("<i8").tobytes())
    if column.dtype.kind in "fb":
        numbers = column.to_numpy("<f8")
        return np.where(np.isnan(numbers), np.nan, numbers + 0.0).tobytes()  # one NaN and one zero
    return "\0".join(column.to_numpy(object, na_value="\1")).encode()
