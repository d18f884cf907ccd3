"""Comparisons as decimal arithmetic would make them: 0.73 - 0.68 is not under 0.05."""

from typing import Any

import numpy as np

# Far above the error of a few thousand binary operations, and far below any difference that an input can state.
_NOISE = 1e-13


def equal(value: Any, bound: Any) -> Any:
    return np.abs(value - bound) <= _NOISE * np.abs(bound)


def at_least(value: Any, bound: Any) -> Any:
    return (value >= bound) | equal(value, bound)


def above(value: Any, bound: Any) -> Any:
    return (value > bound) & ~equal(value, bound)


def at_most(value: Any, bound: Any) -> Any:
    return (value <= bound) | equal(value, bound)


def below(value: Any, bound: Any) -> Any:
    return (value < bound) & ~equal(value, bound)


def comparable(values: Any) -> Any:
    """Rounds to 13 significant digits for sorting, so that values that are equal in decimals tie."""
    size = np.abs(np.asarray(values, float))
    scale = 10.0 ** (12 - np.floor(np.log10(np.where(size > 1e-200, size, 1.0))))
    return np.round(values * scale) / scale


def half_up(values: Any, decimals: int | None) -> Any:
    if decimals is None:
        return values
    from index_core.calculation.kernel import round_each, scale_of  # so that reading a rulebook does not import numba

    rounded = np.array(values, float)
    round_each(rounded.reshape(-1), scale_of(decimals))
    return rounded


def in_words(value: float) -> str:
    """A number as text, with every significant digit and with thousands separators."""
    return f"{value:,.0f}" if abs(value) >= 1e13 else f"{value:,.13g}"
