"""Process-wide settings. Only our own commands and workers change them, never a library call."""

import gc
from threading import Event

_is_ours = Event()


def own_the_process() -> None:
    """Declares that this process is one of our commands or workers."""
    _is_ours.set()


def exempt_loaded_objects_from_collection() -> None:
    """Stops the garbage collector from walking Great Expectations' classes, which takes a fifth of a back-test."""
    if _is_ours.is_set():
        gc.freeze()
