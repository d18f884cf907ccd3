"""`indexctl day` for ten indexes, beside the same command for one."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import many_indexes_home
from benchmarks.harness import Row, cost_of
from index_core.pipeline.loading.load import load_frames
from index_core.store.postgres.opening import open_database
from index_core.store.results.indexes import stored_indexes

MANY, TARGET = 10, 2


def rows(home: Path) -> Iterator[Row]:
    prices = many_indexes_home.build(many_indexes_home.SECTORS)
    day = prices["date"].iloc[0].date()
    with open_database() as db:
        load_frames(db, {"prices": prices}, actor="benchmark", source="a made-up market")
        warming, alone, *others = stored_indexes(db)
        _, one, many = (
            cost_of(Path(sys.executable).with_name("indexctl"), "day", *codes, "--to", day).seconds
            for codes in ([warming], [alone], others[:MANY])
        )
    if (published := len(list(home.glob(f"published/*/daily/{day}/close.csv")))) != MANY + 2:
        raise RuntimeError(f"Of {MANY + 2} closes, {published} were published.")
    job = f"`indexctl day` for {MANY} indexes"
    yield Row(
        job, f"{many:.1f} s", f"One index {one:.1f} s", f"{many / one:.1f}x", f"within {TARGET}x", many <= TARGET * one
    )
