"""Loading ten million made-up price rows from CSV, beside psql."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from benchmarks.harness import INDEXCTL, Row, cost_of
from index_core.store import embedded
from index_core.store.database import database_url, open_database

NAMES, DAYS = 4000, 2500


def write_files(folder: Path) -> None:
    random, ids = np.random.default_rng(1), np.array([f"S{number:04}" for number in range(NAMES)])
    described = {"name": "Made up", "exchange": "XNYS", "currency": "USD", "security_type": "common", "country": "US"}
    pd.DataFrame({"security_id": ids} | described).to_csv(folder / "securities.csv", index=False)
    prices = {
        "date": np.repeat(np.busday_offset(np.datetime64("2015-01-02"), np.arange(DAYS)), NAMES),
        "security_id": pa.array(ids).take(np.tile(np.arange(NAMES), DAYS)),
        "close": (100 * np.exp(random.normal(0, 0.015, (DAYS, NAMES)).cumsum(axis=0))).round(2).ravel(),
        "volume": random.integers(1000, 10**7, DAYS * NAMES),
    }
    arrow_csv.write_csv(pa.table(prices), folder / "prices.csv", arrow_csv.WriteOptions(quoting_style="none"))


def rows(home: Path) -> Iterator[Row]:
    write_files(home)
    cost_of(INDEXCTL, "load", home / "securities.csv")
    with open_database() as db:
        db.run_script(
            """CREATE TABLE peer (date date, security_id text COLLATE "C", close float8 NOT NULL, volume float8,
            PRIMARY KEY (date, security_id))"""
        )
        copy = f"\\copy peer FROM '{home / 'prices.csv'}' (FORMAT csv, HEADER)"
        peer = cost_of(embedded.program("psql"), database_url().render_as_string(), "--command", copy)
        db.run_script("CHECKPOINT")
        ours = cost_of(INDEXCTL, "load", home / "prices.csv")
        assert db.scalar("SELECT count(*) FROM peer NATURAL JOIN input.prices") == NAMES * DAYS
    ratio = ours.seconds / peer.seconds
    yield Row(
        "`indexctl load`, 10 million prices",
        f"{ours.seconds:.1f} s, {ours.gigabytes:.2f} GB",
        f"`psql \\copy` {peer.seconds:.1f} s",
        f"{ratio:.2f}x slower",
        "within 2x, under 1.5 GB",
        ratio <= 2 and ours.gigabytes < 1.5,
    )
