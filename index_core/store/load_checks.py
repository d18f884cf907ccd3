"""Looks for what a load in progress has made implausible, together with what was stored before."""

from datetime import date
from typing import Any

from index_core.data.datasets import DATASETS
from index_core.store.database import Database

# Closes further apart than this are not neighbours: anything can happen in between.
_NEIGHBOUR_DAYS = 10
# A smaller split is lost in a day's ordinary move.
_CLEAR_SPLIT = 1.45
# A close that moved by less than this part of the split (in logarithms) shows no sign of it.
_NO_SIGN_OF_SPLIT = 0.25
_HUNDREDFOLD = {"least": 80, "most": 125}


def splits_already_in_prices(db: Database, load_id: int, span: tuple[date, date] | None) -> list[Any]:
    """Splits across which the close stays level, where this load brought the split or either close."""
    first, last = span or (None, None)
    return db.rows(
        """WITH splits AS (
            SELECT security_id, ex_date, max(load_id) AS load_id,
                exp(sum(ln(new_shares / old_shares + CAST(action = 'stock_dividend' AS integer)))) AS ratio
            FROM input.corporate_actions WHERE action IN ('split', 'stock_dividend')
            GROUP BY security_id, ex_date)
        SELECT splits.security_id, ex_date, ratio, earlier.close AS earlier, later.close AS later
        FROM splits,
        LATERAL (SELECT close, load_id FROM input.prices WHERE security_id = splits.security_id
                 AND date BETWEEN ex_date - :days AND ex_date - 1 ORDER BY date DESC LIMIT 1) AS earlier,
        LATERAL (SELECT close, load_id FROM input.prices WHERE security_id = splits.security_id
                 AND date BETWEEN ex_date AND ex_date + :days ORDER BY date LIMIT 1) AS later
        WHERE (splits.load_id = :load_id
               OR ex_date BETWEEN CAST(:first AS date) - :days AND CAST(:last AS date) + :days)
          AND :load_id IN (splits.load_id, earlier.load_id, later.load_id)
          AND abs(ln(ratio)) > ln(:clear) AND abs(ln(earlier.close / later.close)) < :no_sign * abs(ln(ratio))
        ORDER BY ex_date, splits.security_id""",
        load_id=load_id,
        first=first,
        last=last,
        days=_NEIGHBOUR_DAYS,
        clear=_CLEAR_SPLIT,
        no_sign=_NO_SIGN_OF_SPLIT,
    )


def hundredfold_steps(db: Database, load_id: int, span: tuple[date, date]) -> list[Any]:
    """Steps of about 100 times from one close to the next that no action or change of currency explains."""
    window = {"first": span[0], "last": span[1], "days": _NEIGHBOUR_DAYS}
    nearby = "date BETWEEN :first - :days AND :last + :days"
    # Ordering every close is slow, so first find the few securities whose closes range that widely.
    suspects = db.rows(
        f"""SELECT security_id FROM input.prices WHERE {nearby} GROUP BY security_id
        HAVING max(close) > :least * min(close) AND max(load_id) = :load_id""",
        load_id=load_id,
        **window | _HUNDREDFOLD,
    )
    if not suspects:
        return []
    return db.rows(
        f"""SELECT security_id, date, earlier, close AS later, listing.currency FROM (
            SELECT security_id, date, close, load_id, lag(close) OVER series AS earlier,
                lag(date) OVER series AS earlier_on, lag(load_id) OVER series AS earlier_load
            FROM input.prices WHERE {nearby} AND security_id = ANY(:suspects)
            WINDOW series AS (PARTITION BY security_id ORDER BY date)) AS steps,
        LATERAL (SELECT currency FROM input.securities WHERE security_id = steps.security_id
                 ORDER BY as_of > steps.date, abs(as_of - steps.date) LIMIT 1) AS listing
        WHERE :load_id IN (load_id, earlier_load)
          AND greatest(close / earlier, earlier / close) BETWEEN :least AND :most
          AND NOT EXISTS (
            SELECT FROM input.corporate_actions WHERE security_id = steps.security_id
            AND action <> 'cash_dividend' AND ex_date > earlier_on AND ex_date <= date)
          AND NOT EXISTS (
            SELECT FROM input.securities WHERE security_id = steps.security_id
            AND as_of <= earlier_on AND currency <> listing.currency
            AND EXISTS (SELECT FROM input.securities WHERE security_id = steps.security_id
                        AND as_of > earlier_on AND as_of <= date))
        ORDER BY date, security_id""",
        load_id=load_id,
        suspects=[row.security_id for row in suspects],
        **window | _HUNDREDFOLD,
    )


def hundredfold_corrections(db: Database, load_id: int) -> list[Any]:
    """Securities with closes that this load made about 100 times larger or smaller."""
    return db.rows(
        """SELECT DISTINCT security_id
        FROM input.prices_history AS earlier JOIN input.prices AS later USING (date, security_id)
        WHERE superseded_by = :load_id
          AND greatest(earlier.close / later.close, later.close / earlier.close) BETWEEN :least AND :most
        ORDER BY security_id""",
        load_id=load_id,
        **_HUNDREDFOLD,
    )


def twin_actions(db: Database, load_id: int) -> list[Any]:
    """New actions that have an older one of their kind within a week: often one action with two dates."""
    return db.rows(
        """SELECT security_id, action, later.ex_date, earlier.ex_date AS twin_date
        FROM input.corporate_actions AS later JOIN input.corporate_actions AS earlier USING (security_id, action)
        WHERE later.load_id = :load_id AND earlier.load_id < :load_id AND action <> 'halt'
          AND abs(later.ex_date - earlier.ex_date) <= 7
          AND (later.ex_date, later.other_security_id) <> (earlier.ex_date, earlier.other_security_id)
        ORDER BY later.ex_date, security_id""",
        load_id=load_id,
    )


def orphans(db: Database, load_id: int) -> list[tuple[str, str]]:
    """`(security_id, dataset)` where this load retracted the last description of a security still in use."""
    gone = db.scalar(
        """SELECT array_agg(DISTINCT security_id) FROM input.securities_history
        WHERE superseded_by = :load_id AND security_id NOT IN (SELECT security_id FROM input.securities)""",
        load_id=load_id,
    )
    uses = [
        f"SELECT {column}, '{name}' FROM input.{name} WHERE {column} = ANY(:gone)"
        for name, dataset in DATASETS.items()
        for column in ("security_id", "other_security_id")
        if column in dataset.columns
    ]
    return [(row[0], row[1]) for row in db.rows(" UNION ".join(uses) + " ORDER BY 1, 2", gone=gone)] if gone else []
