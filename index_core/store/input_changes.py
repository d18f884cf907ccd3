"""What later loads changed in the inputs, and which stored results that reaches."""

from datetime import date
from typing import Any

from sqlalchemy import Row

from index_core.data.datasets import DATASETS
from index_core.store.database import Database

# Their rows are events of one day. The others' rows hold until the next.
_EVENTS = ("prices", "fx", "corporate_actions")
# How each changed row `x` reaches a holding `h` of calculation `c`, whose security is described by `s`.
_HELD = "h.security_id = x.security_id"
_REACHES = {
    "prices": f"{_HELD} AND x.day BETWEEN h.priced_on AND h.date",
    "corporate_actions": f"{_HELD} AND h.date BETWEEN x.day - 4 AND x.day + 4 AND c.launch < x.day",
    "decisions": 'x."index" = c.index_code AND h.date BETWEEN x.day AND x.day + 4',
    "fx": """h.date = x.day AND h.fx <> 1
        AND x.currency IN (i.currency,
            replace(replace(replace(s.currency, 'GBp', 'GBP'), 'ZAc', 'ZAR'), 'ILA', 'ILS'))""",
    "withholding_tax": """x.country = s.country AND h.date >= x.day AND h.dividend > 0 AND EXISTS (
        SELECT FROM core.levels AS l WHERE (l.calculation_id, l.date, l.series) = (h.calculation_id, h.date, 'net'))""",
}


def changed_datasets(db: Database, since: int, first: date, last: date) -> set[str]:
    """The datasets in which a load after `since` changed what held from `first` to `last`. Not decisions."""
    if since >= db.scalar("SELECT coalesce(max(load_id), 0) FROM input.loads"):
        return set()
    changed = set()
    for name in DATASETS.keys() - {"decisions"}:
        when = "day BETWEEN :first AND :last" if name in _EVENTS else "day <= :last"
        query = f"SELECT true FROM {_changed_rows(name)} AS x WHERE {when} LIMIT 1"
        if db.scalar(query, since=since, until=2**31 - 1, first=first, last=last):
            changed.add(name)
    return changed


def reached_closes(db: Database, load_id: int) -> list[Row[Any]]:
    """`index_code, dataset, subjects, first_date, last_date` of the published closes that a load touches."""
    last_close = db.scalar("SELECT max(last_date) FROM core.calculations WHERE is_current")
    if last_close is None:
        return []
    found = []
    for name, reaches in _REACHES.items():
        subject = {"fx": "currency", "withholding_tax": "country"}.get(name, "security_id")
        window = {"since": load_id - 1, "until": load_id, "last": last_close}
        changed = f"SELECT * FROM {_changed_rows(name)} AS x WHERE day <= :last"
        first = db.scalar(f"SELECT min(day) FROM ({changed}) AS x", **window)
        if first is None:
            continue
        found += db.rows(
            f"""WITH x AS MATERIALIZED ({changed}),
            c AS (SELECT *, min(first_date) OVER (PARTITION BY index_code) AS launch
                FROM core.calculations WHERE is_current)
            SELECT c.index_code, '{name}' AS dataset, array_agg(DISTINCT x.{subject}) AS subjects,
                greatest(min(h.date), min(x.day)) AS first_date,
                (SELECT max(last_date) FROM c AS every WHERE every.index_code = c.index_code) AS last_date
            FROM c JOIN core.indexes AS i USING (index_code) JOIN core.holdings AS h USING (calculation_id)
            JOIN input.securities AS s ON s.security_id = h.security_id JOIN x ON {reaches}
            WHERE c.known_at < :until AND c.last_date >= CAST(:first AS date) - 4
            GROUP BY c.index_code ORDER BY c.index_code""",
            first=first,
            **window,
        )
    return [row for row in found if row.first_date <= row.last_date]


def reached_reviews(db: Database, load_id: int) -> list[Row[Any]]:
    """`index_code, review, subjects` of the reviews whose weights used a price that a load changed."""
    return db.rows(
        """SELECT index_code, review, array_agg(DISTINCT security_id) AS subjects
        FROM input.prices_history AS old JOIN core.weights USING (security_id) JOIN core.stages USING (stage_id)
        WHERE old.superseded_by = :load_id AND old.date = priced_on AND superseded_at IS NULL
        GROUP BY 1, 2 ORDER BY 1, 2""",
        load_id=load_id,
    )


def _changed_rows(name: str) -> str:
    dataset = DATASETS[name]
    columns = ", ".join([f"{dataset.date_column} AS day", *(f'"{column}"' for column in dataset.key)])
    return f"""(SELECT {columns} FROM input.{name} WHERE load_id > :since AND load_id <= :until UNION ALL
        SELECT {columns} FROM input.{name}_history WHERE superseded_by > :since AND superseded_by <= :until)"""
