"""What is loaded, and which load, file and person each row came from."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from index_core.common.text import counted
from index_core.data.datasets import ALWAYS, DATASETS
from index_core.store.market.inputs import as_known
from index_core.store.postgres.database import Database


def count_rows(db: Database, name: str, named: tuple[str, str] | None) -> str:
    """How much of a dataset is loaded, in words. `named` is a column and its value."""
    dated = f"nullif({DATASETS[name].date_column}, :always)"
    where = f'"{named[0]}" = :value' if named else "true"
    query = f"SELECT count(*), min({dated}), max({dated}) FROM input.{name} WHERE {where}"
    count, first, last = db.read_rows(query, always=str(ALWAYS)[:10], value=named and named[1])[0]
    return f"{counted(count, 'row')}{f', {first} to {last}' if first else ''}" if count else "nothing"


def rows_in_force(
    db: Database, name: str, known_at: int, day: date, among: Mapping[str, Sequence[str]], after: date | None = None
) -> list[Any]:
    """The rows as known after a load, each as `given` (a mapping), `load_id, loaded_at, loaded_by, source, sha256`.

    With `after`, they are all that fall after it and up to `day`. Without, they are the latest of each by `day`.
    `among` limits columns to some values.
    """
    dataset = DATASETS[name]
    dated = dataset.date_column
    key = ", ".join(f'"{column}"' for column in dataset.key if after or column != dated)
    days = (
        [dated, *(["announced_on", "final_on"] if name == "corporate_actions" else [])] if after else []
    )  # a dividend may be announced or corrected after its ex-date
    where = " AND ".join(
        [
            f"{dated} <= :day",
            *(f'"{column}" = ANY(:{column})' for column in among),
            "(" + " OR ".join(f"({each} > :after AND {each} <= :day)" for each in days) + ")" if after else "true",
        ]
    )
    return db.read_rows(
        f"""SELECT jsonb_strip_nulls(to_jsonb(r) - 'load_id') AS given, load_id, loaded_at, loaded_by,
            coalesce(f.files, array_to_string(sources, '; ')) AS source, f.hashes AS sha256
        FROM (SELECT DISTINCT ON ({key}) * FROM {as_known(name, "load_id")}
            WHERE {where} ORDER BY {key}, {dated} DESC) AS r
        JOIN input.loads AS l USING (load_id),
        LATERAL (SELECT string_agg(file, '; ' ORDER BY file) AS files, string_agg(sha256, '; ' ORDER BY file) AS hashes
            FROM input.load_files WHERE load_id = l.load_id AND :name = ANY(datasets)) AS f
        ORDER BY {key}""",
        name=name,
        known_at=known_at,
        day=day,
        after=after,
        **{column: list(values) for column, values in among.items()},
    )
