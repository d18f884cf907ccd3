"""`method: decisions`: the constituents change only by decision."""

from typing import Literal

from index_core.rules.model.methods.base import SelectionMethod, SelectionPool


class Decisions(SelectionMethod):
    """Only `add` and `delete` decisions change the constituents, though one that fails a screen leaves."""

    method: Literal["decisions"]
    """`decisions` keeps the eligible constituents, and fills no vacancy."""

    def select(self, pool: SelectionPool) -> None:
        pool.keep_eligible_incumbents()
        pool.pass_over(pool.eligible.index, "Eligible, but no decision has added it.")
