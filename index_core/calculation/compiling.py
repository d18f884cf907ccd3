"""Compiles the inner loops with numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(**options: bool) -> Callable[[Callable[..., Any]], Any]:
    """The compiled code is kept on disk if there is a place for it, which a read-only install may lack."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:
            return njit(**options)(function)

    return decorate
