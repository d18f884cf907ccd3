"""Tests a condition on the facts, and says in words what it found and what it required."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from index_core.common.lazy import Lazy, value_of
from index_core.data.lookups import isin
from index_core.data.market import Floats
from index_core.errors import MissingDataError, name_some
from index_core.rules import decimals
from index_core.rules.model.conditions import Condition
from index_core.rules.model.fields import reading_columns
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.universe.snapshot import whole_months

# An outcome is one of these. With "unknown" between the others, `any` is the maximum and `all` the minimum.
FAILS = 0.0
UNKNOWN = 0.5
HOLDS = 1.0
NOT_LOADED = "not loaded"
_YES_OR_NO = {"true": "yes", "false": "no"}


@dataclass(frozen=True)
class ConditionTester:
    """Tests conditions on one day's facts. A `purpose` tells the user what a missing value was needed for."""

    rulebook: Rulebook
    day: date
    # The constituents' facts, for the bound `smallest_incumbent`.
    incumbents: pd.DataFrame | Lazy[pd.DataFrame] = field(default_factory=lambda: Lazy(pd.DataFrame))

    def outcome(self, condition: Condition, facts: pd.DataFrame, if_missing: float = UNKNOWN) -> Floats:
        """`HOLDS` or `FAILS` for each row, or `if_missing` where a value is missing."""
        if condition.parts:
            outcomes = [self.outcome(part, facts, if_missing) for part in condition.parts]
            return np.max(outcomes, axis=0) if condition.any_of else np.min(outcomes, axis=0)
        readings = [self._reading(condition, facts, column, if_missing) for column in self._columns(condition)]
        return np.sort(readings, axis=0)[-(condition.in_readings or len(readings))]

    def holds(self, condition: Condition, facts: pd.DataFrame, purpose: str) -> pd.Series:
        """True or false for each row. A value that is needed and missing is an error."""
        outcome = self.outcome(condition, facts)
        if (outcome == UNKNOWN).any():
            self.require_any(facts[outcome == UNKNOWN], [str(leaf.field) for leaf in condition.leaves()], purpose)
        return pd.Series(outcome == HOLDS, facts.index)

    def require(self, facts: pd.DataFrame, name: str, purpose: str) -> pd.Series:
        """A field's values. A missing one is an error."""
        self.require_any(facts, [name], purpose)
        return facts[name]

    def require_any(self, facts: pd.DataFrame, names: list[str], purpose: str) -> None:
        """Raises an error for the first of the fields that any of the rows lacks."""
        for name in names:
            info = self.rulebook.fields[name]
            blank = np.any([pd.isna(facts[column].values) for column in reading_columns(name, info.readings)], axis=0)
            if not blank.any():
                continue
            lacking = facts[blank]
            source = info.source
            if info.kind == "number" and name not in self.rulebook.attributes:
                if (unpriced := lacking["priced_on"].isna()).any():
                    lacking = lacking[unpriced]
                    source = "a close in `prices`"
                elif (unconverted := lacking["fx"].isna()).any():
                    lacking = lacking[unconverted]
                    source = f"that day's rate of {name_some(sorted(set(lacking['currency'])))} in `fx`"
            raise MissingDataError(
                f"{self.rulebook.code} needs the {info.label} of {name_some(lacking.index)} on {self.day}, for "
                f"{purpose}. Load {source}, or bar the security with an `exclude` decision."
            )

    def observed(self, condition: Condition, facts: pd.DataFrame, rows: np.ndarray | None = None) -> np.ndarray:
        """What each of the facts' `rows` has, in words."""
        leaves = {leaf.field: leaf for leaf in condition.leaves()}.values()
        shown = [self._values(leaf, facts, slice(None) if rows is None else rows) for leaf in leaves]
        if len(shown) > 1:
            shown = [f"{self._label(leaf)}: " + values for leaf, values in zip(leaves, shown, strict=True)]
        return _joined(shown, "; ")

    def required(self, condition: Condition, named: bool = False) -> str:
        """What the condition requires, in words."""
        if condition.parts:
            parts = [f"({self.required(p, True)})" if p.parts else self.required(p, True) for p in condition.parts]
            return (" or " if condition.any_of else " and ").join(parts)
        if listed := condition.one_of or condition.none_of:
            test = ("not " if condition.none_of else "") + ("one of " if len(listed) > 1 else "") + ", ".join(listed)
        elif condition.must_be is not None:
            test = "yes" if condition.must_be else "no"
        else:
            test = " and ".join(self._bound_in_words(condition, key) for key in condition.bounds)
        if (readings := len(self._columns(condition))) > 1:
            test += f" in {condition.in_readings or 'all'} of {readings} readings"
        return f"{self._label(condition)}: {test}" if named else test

    def title(self, condition: Condition) -> str:
        labels = ", ".join(dict.fromkeys(self._label(leaf) for leaf in condition.leaves()))
        return labels[0].upper() + labels[1:]

    def _label(self, leaf: Condition) -> str:
        return self.rulebook.fields[str(leaf.field)].label

    def _columns(self, leaf: Condition) -> list[str]:
        return reading_columns(str(leaf.field), self.rulebook.fields[str(leaf.field)].readings)

    def _bound(self, leaf: Condition, key: str) -> float:
        bound = leaf.bounds[key]
        if not isinstance(bound, str):
            return bound
        incumbents: pd.DataFrame = value_of(self.incumbents)
        if incumbents.empty:
            return -np.inf
        return float(self.require(incumbents, str(leaf.field), "the bound set by the smallest constituent").min())

    def _bound_in_words(self, leaf: Condition, key: str) -> str:
        bound = self._bound(leaf, key)
        if bound == -np.inf:
            return "any, as there are no members yet"
        whose = ", the smallest member's" if isinstance(leaf.bounds[key], str) else ""
        return f"{key.replace('_', ' ')} {decimals.in_words(bound)}{whose}"

    def _reading(self, leaf: Condition, facts: pd.DataFrame, column: str, if_missing: float) -> Floats:
        values = facts[column]
        if leaf.bounds:
            passes = self._within(leaf, values.to_numpy())
        elif leaf.must_be is not None:
            passes = isin(values, [str(leaf.must_be).lower()])
        else:
            passes = isin(values, leaf.one_of) if leaf.one_of else ~isin(values, leaf.none_of or ())
        if column == "months_listed" and leaf.bounds.keys() <= {"at_least", "above"}:
            # With no listing date, a long enough run of closes proves as much.
            proven = self._within(leaf, whole_months(facts["first_priced_on"], self.day).to_numpy())
            return np.where(values.isna(), np.where(proven, HOLDS, if_missing), passes)
        return np.where(pd.isna(values.values), if_missing, passes)

    def _within(self, leaf: Condition, values: Floats) -> np.ndarray:
        return np.all([getattr(decimals, key)(values, self._bound(leaf, key)) for key in leaf.bounds], axis=0)

    def _values(self, leaf: Condition, facts: pd.DataFrame, rows: np.ndarray | slice) -> np.ndarray:
        if not leaf.bounds:
            which, distinct = pd.factorize(pd.Index(facts[str(leaf.field)].array[rows]))
            words = distinct.tolist() if leaf.must_be is None else [_YES_OR_NO[flag] for flag in distinct]
            return np.array([*words, NOT_LOADED], object)[which]
        bounds = [self._bound(leaf, key) for key in leaf.bounds]
        return _joined([numbers_in_words(facts[name].to_numpy()[rows], bounds) for name in self._columns(leaf)], " / ")


def numbers_in_words(values: Floats, bounds: list[float]) -> np.ndarray:
    """Numbers as short text. Those near a bound get every digit, lest rounding seem to contradict the verdict."""
    words = np.array([f"{v:,.0f}" if abs(v) >= 1e4 else f"{v:,.5g}" for v in values.tolist()], object)
    for bound in filter(np.isfinite, bounds):
        near = np.abs(values - bound) <= 1e-3 * abs(bound)
        words[near] = [decimals.in_words(value) for value in values[near]]
    words[np.isnan(values)] = NOT_LOADED
    return words


def _joined(parts: list[np.ndarray], separator: str) -> np.ndarray:
    whole = parts[0]
    for part in parts[1:]:
        whole = whole + separator + part
    return whole
