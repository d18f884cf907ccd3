"""Loading prices from CSV, beside psql: real ones a security at a time, and made-up ones a day at a time."""

import gzip
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from benchmarks.harness import INDEXCTL, Row, cost_of
from index_core.store.postgres import embedded
from index_core.store.postgres.database import database_url
from index_core.store.postgres.opening import open_database

REAL = Path(__file__).resolve().parents[2] / "shared" / "data" / "us_large"
GIGABYTES = 0.75


def rows(home: Path) -> Iterator[Row]:
    if REAL.is_dir():
        shutil.copyfile(REAL / "securities.csv", home / "securities.csv")
        with gzip.open(REAL / "prices.csv.gz") as packed, (home / "prices.csv").open("wb") as plain:
            shutil.copyfileobj(packed, plain)
        yield compared(home, "real prices by security", 1.5)
    else:
        write_files(home, names=2000, days=1276, by_security=True)
        yield compared(home, "made-up prices by security, as the real ones are absent", 1.5)
    write_files(home, names=4000, days=1250, by_security=False)
    yield compared(home, "made-up prices by date", 2)


def write_files(folder: Path, names: int, days: int, by_security: bool) -> None:
    random, ids = np.random.default_rng(1), np.array([f"S{number:04}" for number in range(names)])
    described = {"name": "Made up", "exchange": "XNYS", "currency": "USD", "security_type": "common", "country": "US"}
    pd.DataFrame({"security_id": ids} | described).to_csv(folder / "securities.csv", index=False)
    prices = pa.table(
        {
            "date": np.repeat(np.busday_offset(np.datetime64("2015-01-02"), np.arange(days)), names),
            "security_id": pa.array(ids).take(np.tile(np.arange(names), days)),
            "close": (100 * np.exp(random.normal(0, 0.015, (days, names)).cumsum(axis=0))).round(2).ravel(),
            "volume": random.integers(1000, 10**7, days * names),
        }
    )
    if by_security:
        prices = prices.take(np.arange(len(prices)).reshape(days, names).T.ravel())
    arrow_csv.write_csv(prices, folder / "prices.csv", arrow_csv.WriteOptions(quoting_style="none"))


def compared(home: Path, what: str, target: float) -> Row:
    """Each side starts from an empty table and a checkpoint."""
    cost_of(INDEXCTL, "load", home / "securities.csv")
    with open_database() as db:
        db.run_script(
            """CREATE TABLE peer (date date, security_id text COLLATE "C", close float8 NOT NULL, volume float8,
            PRIMARY KEY (date, security_id))"""
        )
        db.run_script("CHECKPOINT")
        copy = f"\\copy peer FROM '{home / 'prices.csv'}' (FORMAT csv, HEADER)"
        peer = cost_of(embedded.program("psql"), database_url().render_as_string(), "--command", copy)
        db.run_script("CHECKPOINT")
        ours = cost_of(INDEXCTL, "load", home / "prices.csv")
        count, alike = db.rows(
            """SELECT count(*), count(*) FILTER (
                WHERE (peer.close, peer.volume) IS NOT DISTINCT FROM (ours.close, ours.volume))
            FROM peer FULL JOIN input.prices AS ours USING (date, security_id)"""
        )[0]
        assert alike == count
        db.run_script("DROP TABLE peer; TRUNCATE input.prices")
    ratio = ours.seconds / peer.seconds
    return Row(
        f"`indexctl load`, {count / 1e6:.3g} million {what}",
        f"{ours.seconds:.1f} s, {ours.gigabytes:.2f} GB",
        f"`psql \\copy` {peer.seconds:.1f} s",
        f"{ratio:.2f}x as long",
        f"within {target:g}x, under {GIGABYTES} GB",
        ratio <= target and ours.gigabytes < GIGABYTES,
    )
