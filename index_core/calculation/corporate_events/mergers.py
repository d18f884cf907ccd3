"""Mergers that complete on the same day, where an acquirer is itself acquired."""

from index_core.calculation.corporate_events.actions import Action
from index_core.data.action_kinds import TERMINAL_ACTIONS


def to_survivors(actions: list[Action]) -> list[Action]:
    """Restates each stock merger in the shares of the company that survives the day.

    If the chain ends in cash, in a delisting or in a circle, holders get no listed shares, so the stock terms are
    dropped.
    """
    endings = {(row.ex_date, row.security_id): row for row in actions if row.action in TERMINAL_ACTIONS}
    # A merger takes precedence over the delisting that comes with it.
    endings |= {(row.ex_date, row.security_id): row for row in actions if row.action == "merger"}
    return [_followed(row, endings) if _is_in_stock(row) else row for row in actions]


def _followed(deal: Action, endings: dict[tuple[int, str], Action]) -> Action:
    passed = {deal.security_id}
    while (acquirer := deal.other_security_id) != deal.security_id or len(passed) > 1:
        if (onward := endings.get((deal.ex_date, acquirer))) is None:
            break
        if acquirer in passed or not _is_in_stock(onward):
            return deal._replace(new_shares=float("nan"), old_shares=float("nan"), other_security_id="")
        passed.add(acquirer)
        deal = deal._replace(
            new_shares=deal.new_shares * onward.new_shares,
            old_shares=deal.old_shares * onward.old_shares,
            other_security_id=onward.other_security_id,
        )
    return deal


def _is_in_stock(action: Action) -> bool:
    return action.action == "merger" and action.has_ratio
