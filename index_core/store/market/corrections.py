"""The rows that one load corrected or retracted."""

from typing import Any

from index_core.data.datasets import DATASETS
from index_core.store.postgres.database import Database


def of_load(db: Database, name: str, load_id: int, limit: int) -> list[Any]:
    """Each row as it was and as it is, as mappings. The second is None for a row that was retracted."""
    key = ", ".join(f'"{column}"' for column in DATASETS[name].key)
    return db.read_rows(
        f"""SELECT to_jsonb(old), to_jsonb(new) FROM input.{name}_history AS old LEFT JOIN input.{name} AS new
        USING ({key}) WHERE superseded_by = :load_id ORDER BY {key} LIMIT :limit""",
        load_id=load_id,
        limit=limit,
    )
