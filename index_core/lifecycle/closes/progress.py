"""How far an index has been calculated."""

from datetime import date, timedelta

from index_core.errors import WorkflowError
from index_core.lifecycle.closes.calculator import Calculator
from index_core.lifecycle.context import IndexContext
from index_core.lifecycle.storage.records import StoredCalculation
from index_core.messages import command, option


def last_calculation(session: IndexContext) -> StoredCalculation:
    last = session.ledger.last_calculation()
    if last is None:
        raise WorkflowError(
            f"{session.code} has no levels yet. Launch it with "
            + command("run", session.code, option("from", "DATE"))
            + "."
        )
    return last


def awaited_day(session: IndexContext) -> date:
    """The next day to close."""
    return Calculator.current(session).next_day(last_calculation(session).last_date)


def has_closed_after(session: IndexContext, day: date) -> bool:
    last = session.ledger.last_calculation()
    return last is not None and last.last_date > day


def closed_until(session: IndexContext) -> date:
    """The day before the index's next close, so that weekends and holidays count as done."""
    if (last := session.ledger.last_calculation()) is None:
        return date.min
    return Calculator.current(session).next_day(last.last_date) - timedelta(1)
