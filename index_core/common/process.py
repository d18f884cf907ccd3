"""What only a program that owns its process may do. A library call leaves its caller's process alone."""

import gc
from threading import Event

_is_ours = Event()


def own_the_process() -> None:
    _is_ours.set()


def exempt_loaded_objects_from_collection() -> None:
    """Great Expectations' classes would otherwise be walked by every full collection: a fifth of a back-test."""
    if _is_ours.is_set():
        gc.freeze()
