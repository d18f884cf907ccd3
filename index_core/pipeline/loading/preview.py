"""What a load that is not yet committed would correct, and which published levels that would move."""

from collections.abc import Iterator, Mapping

from index_core.common.identity import AUTOMATIC
from index_core.data.datasets import DATASETS
from index_core.errors import IndexCoreError, StoreError
from index_core.ingest.merging import Counts
from index_core.store.market import corrections, input_changes
from index_core.store.postgres.database import Database

_ROWS_SHOWN = 20
_LEVELS_SHOWN = 10


def preview(db: Database, load_id: int, counts: Mapping[str, Counts], *, levels: bool) -> list[str]:
    """Lines of text. Ask for `levels` only in a transaction that will be rolled back."""
    lines = []
    for name, count in counts.items():
        changed = count.corrected + count.retracted
        for old, new in corrections.of_load(db, name, load_id, _ROWS_SHOWN) if changed else ():
            key = " ".join(str(old[column]) for column in DATASETS[name].key if old[column])
            changes = [
                f"{column} {_shown(old[column])} becomes {_shown(new[column])}"
                for column in DATASETS[name].columns
                if new and old[column] != new[column]
            ]
            lines.append(f"{name}, {key}: {'; '.join(changes) or 'withdrawn'}.")
        if changed > _ROWS_SHOWN:
            lines.append(f"{name}: {changed - _ROWS_SHOWN:,} more rows change.")
    if levels:
        for code in input_changes.possible_reach(db, load_id):
            lines += _levels_moved(db, code)
    return lines


def _shown(value: object) -> str:
    return "blank" if value is None else str(value)


def _levels_moved(db: Database, code: str) -> Iterator[str]:
    # Most loads need none of the calculation.
    from index_core.lifecycle.workflows import restate
    from index_core.pipeline.session import Session
    from index_core.store.results import indexes
    from index_core.store.results.ledger import lock_name, stored_rulebook

    # The load's own lock is held, and an index's holder may be waiting for that.
    with db.holding_if_free(lock_name(code)) as is_free:
        if not (is_free and (stored := indexes.stored_index(db, code))):
            yield f"{code} is being worked on, so the effect on its levels is not shown."
            return
        try:
            effect = restate.preview(Session(db, stored_rulebook(db, stored.rulebook_id), AUTOMATIC))
        except StoreError:
            raise
        except IndexCoreError as error:
            yield f"{code} could not be restated on these values. " + error.message
            return
    if effect.first:
        yield f"{code}: a restatement would change " + effect.summary
        for row in effect.differences.dropna()[:_LEVELS_SHOWN].itertuples():
            yield f"  {row.date:%Y-%m-%d} {row.series}: {row.published:,.4f} becomes {row.restated:,.4f}"
