"""A stage's digest. Digests are stored, so the method must never change or depend on a library's own hashing."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from index_core.data.columns import joined
from index_core.lifecycle.storage.frames import Frames


def stage_digest(parent_digest: str, frames: Frames, details: Mapping[str, object]) -> str:
    digest = hashlib.sha256(f"{parent_digest}{json.dumps(details, sort_keys=True)}".encode())
    for name in sorted(frames):
        frame = frames[name]
        named = [(frame.index.name, frame.index)] if frame.index.name else []
        for label, column in (*named, *frame.items()):
            digest.update(f"\0{name}.{label}\0".encode())
            digest.update(_as_bytes(cast("pd.Series | pd.Index", column).values))
    return digest.hexdigest()


def _as_bytes(values: Any) -> Any:
    if values.dtype.kind == "M":
        return values.astype("datetime64[D]").astype("<i8").tobytes()
    if values.dtype.kind in "fb":
        numbers = np.asarray(values, "<f8")
        return np.where(np.isnan(numbers), np.nan, numbers + 0.0).tobytes()  # one NaN and one zero
    return joined(values, "\0", blank="\1")
