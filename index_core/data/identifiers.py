"""The identifiers that each security has had, from the `id_change` actions.

An identifier belongs to one security for good. So any of a security's identifiers, in an input or in a stored result
of any date, can be turned into the one that it has on a given day.
"""

from collections.abc import Collection, Iterable
from datetime import date
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from index_core.data.columns import names_index, take, text
from index_core.data.lookups import get_indexer, in_order
from index_core.errors import InputError, name_some

ID_CHANGE = "id_change"

# One security's identifiers, oldest first, each with the day from which it holds.
History = list[tuple[date, str]]
Rows = TypeVar("Rows", pd.Series, pd.DataFrame)


class Renaming(dict[str, str]):
    """The identifier to use for each security, by each of its other identifiers."""

    def of(self, name: str) -> str:
        return self.get(name, name)

    def of_all(self, names: Iterable[str]) -> set[str]:
        return {self.get(name, name) for name in names}

    def of_column(self, names: Any) -> Any:
        """A column of text, renamed."""
        at = get_indexer(names, list(self))
        renamed = pd.Series(take(text(list(self.values())), at))
        return renamed.where(at >= 0, pd.Series(text(names))).array

    def of_holdings(self, names: Any) -> pd.Index:
        """A portfolio's identifiers, renamed. It is an error if two turn out to be one security."""
        renamed = names_index(self.of_column(names))
        if len(twice := renamed[renamed.duplicated()].intersection(list(self.values()))):
            both = [name for name in names if self.of(name) == twice[0]]
            raise InputError(
                f"A portfolio holds {' and '.join(both)} side by side, but an `id_change` says that they are one "
                "security. Retract it. If one took over the other, load a `merger` instead."
            )
        return renamed

    def of_rows(self, rows: Rows) -> Rows:
        """A portfolio by `security_id`, renamed and in order."""
        return in_order(rows.set_axis(self.of_holdings(rows.index))) if self else rows

    def of_decisions(self, rows: pd.DataFrame) -> pd.DataFrame:
        if not (self and len(rows)):
            return rows
        renamed = rows.assign(security_id=self.of_column(rows["security_id"]))
        return renamed.sort_values(["effective_date", "security_id", "decision"], ignore_index=True)


class Identifiers:
    """The history of each security whose identifier changes."""

    def __init__(self, actions: pd.DataFrame) -> None:
        """`actions` are rows of `corporate_actions`. Only the `id_change` rows count."""
        self.histories: list[History] = []
        self._by_name: dict[str, History] = {}
        # Rows that cannot be right are left out here, and refused when a market is read.
        self.problems: list[str] = []
        rows = actions[actions["action"] == ID_CHANGE].fillna({"other_security_id": ""})
        days = rows["ex_date"].to_numpy("datetime64[D]").tolist()
        for day, old, new in sorted(zip(days, rows["security_id"], rows["other_security_id"], strict=True)):
            if why := self._add(day, old, new):
                self.problems.append(f"The id_change of {old} on {day} {why}.")
        self.days: list[date] = sorted(set(days))

    def on(self, day: date, keep: Collection[str] = ()) -> Renaming:
        """Renames each security to its identifier on that day, or to its one identifier that is in `keep`."""
        renaming = Renaming()
        for history in self.histories:
            names = {name for _, name in history}
            kept = [name for name in names if name in keep]
            chosen = kept[0] if len(kept) == 1 else [name for since, name in history if since <= day][-1]
            renaming.update(dict.fromkeys(names - {chosen}, chosen))
        return renaming

    def history_of(self, name: str) -> History:
        return self._by_name.get(name, [(date.min, name)])

    def every(self, names: Iterable[str]) -> set[str]:
        """All the identifiers that these securities have had or will have."""
        return {each for name in names for _, each in self.history_of(name)}

    def holds(self, names: Any, days: Any) -> np.ndarray:
        """For each row, whether that is the security's identifier on that day."""
        dates = np.asarray(days, "datetime64[D]").tolist()
        found = (
            name == [each for since, each in self.history_of(name) if since <= day][-1]
            for name, day in zip(names, dates, strict=True)
        )
        return np.fromiter(found, bool, len(dates))

    def _add(self, day: date, old: str, new: str) -> str | None:
        """Adds a change, or says why it cannot be right."""
        history = self.history_of(old)
        since, last = history[-1]
        if not new or new == old:
            return "needs the new identifier as `other_security_id`"
        if last != old or since == day:
            return f"conflicts with the change to {last} on {since}"
        if self._by_name.get(new, history) is not history:
            others = self.every([new]) - {new}
            return f"leads to {new}, which is an identifier of another security, also known as {name_some(others)}"
        if len(history) == 1:
            self.histories.append(history)
        history.append((day, new))
        self._by_name[old] = self._by_name[new] = history
        return None
