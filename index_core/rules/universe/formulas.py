"""Measures that are worked out from other fields. A missing input or a zero divisor leaves a missing value."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from index_core.data.market import Floats
from index_core.rules import decimals
from index_core.rules.model.formula import Call, Node, parse
from index_core.rules.model.measures import Measure

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "<": decimals.below,
    "<=": decimals.at_most,
    ">": decimals.above,
    ">=": decimals.at_least,
    "==": decimals.equal,
    "!=": lambda value, other: ~decimals.equal(value, other),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "abs": np.abs,
    "sqrt": np.sqrt,
    "log": np.log,
}


def work_out(measure: Measure, facts: pd.DataFrame, peers: np.ndarray | None = None) -> Floats:
    """`peers` marks the rows over which a sum, mean or deviation is taken."""
    with np.errstate(all="ignore"):
        if measure.formula:
            return _value(parse(measure.formula), facts, peers)
        columns = [_value(name, facts, peers) for name in measure.of]
        if measure.kind == "highest":
            return np.asarray(np.fmax.reduce(columns))
        limit = measure.clip or np.inf
        return np.asarray(np.mean([_z_scores(column, column[peers]).clip(-limit, limit) for column in columns], axis=0))


def _z_scores(values: Floats, of_peers: Floats) -> Floats:
    of_peers = of_peers[~np.isnan(of_peers)]
    if not len(of_peers):
        return values * np.nan
    if decimals.equal(of_peers.min(), of_peers.max()):
        return values * 0.0
    return (values - of_peers.mean()) / of_peers.std()


def _value(node: Node, facts: pd.DataFrame, peers: np.ndarray | None) -> Floats:
    if isinstance(node, str):
        column = facts[node]
        return (column if column.dtype.kind == "f" else column.map({"true": 1.0, "false": 0.0})).to_numpy(float)
    if not isinstance(node, Call):
        return np.full(len(facts), node)
    values = [_value(argument, facts, peers) for argument in node.arguments]
    if node.operation == "if":
        return np.where(np.isnan(values[0]), np.nan, np.where(values[0] != 0, values[1], values[2]))
    if node.operation == "sum":
        result = np.full(len(facts), np.nansum(values[0][peers]))
        return np.where(np.isfinite(result), result, math.nan)
    result = np.asarray(_OPERATIONS[node.operation](*values), float)
    return np.where(np.isfinite(result) & ~np.isnan(values).any(axis=0), result, math.nan)
