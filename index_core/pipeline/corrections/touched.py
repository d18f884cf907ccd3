"""Says which published results a load has put in doubt. Nothing changes until someone restates."""

from index_core.errors import name_some
from index_core.store import input_changes
from index_core.store.database import Database


def touched_levels(db: Database, load_id: int) -> list[str]:
    closes = [
        f"{row.index_code}: the change to {row.dataset} ({name_some(row.subjects)}) touches the level published "
        f"for {row.first_date}, and may carry through to {row.last_date}. "
        f"Preview the effect with `indexctl restate {row.index_code}`."
        for row in input_changes.reached_closes(db, load_id)
    ]
    reviews = [
        f"{row.index_code}: review {row.review} was weighted on the old price of {name_some(row.subjects)}. "
        "Rerun it, or amend it if it has been announced."
        for row in input_changes.reached_reviews(db, load_id)
    ]
    return closes + reviews
