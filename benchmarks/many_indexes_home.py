"""A home with many live indexes of 100 names, on a made-up universe of 10,000, all one close short of their data.

Launching is not measured. To save time one index is launched in each sector, and the others are copies of those.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.common import clock
from index_core.common.home import home_folder
from index_core.data.calendars import sessions
from index_core.data.market import Market
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.workflows import back_test
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.session import Session
from index_core.reporting.publish import publish
from index_core.rules.catalog import parse_rulebook
from index_core.store.market.source import PostgresMarketSource
from index_core.store.postgres.database import Database
from index_core.store.postgres.opening import open_database
from index_core.store.results.attention import rulebook_sources

UNIVERSE, NAMES, SECTORS = 10_000, 100, 25
_ORIGINAL, _IDS_A_COPY = "M000_", 1000
_RULEBOOK = """\
code: {code}
name: Made-up index {code}
base_date: {launch}
base_value: 1000
schedule:
  calendar: XNYS
  months: {months}
  reference: {{month: -1, day: last}}
  implementation: {{day: third friday}}
eligibility:
  screens:
    sector: {{field: sector, one_of: [S{sector}]}}
    size: {{field: market_cap, at_least: 1_000_000}}
selection: {{method: top, count: {names}}}
weighting: {{method: market_cap, cap: 0.05}}
calculation: {{days: XNYS, series: [price, gross, net]}}
"""


def build(count: int) -> pd.DataFrame:
    """Returns the prices of the day that is still to be loaded and closed."""
    days = sessions("XNYS", clock.today() - timedelta(100), clock.today())
    frames, launch = _market(days), days[-2].item()
    prices = frames["prices"]
    to_come = prices["date"] == days[-1]
    frames["prices"] = prices[~to_come]
    with open_database() as db:
        load_frames(db, frames, actor="benchmark", source="a made-up market")
        for sector in range(SECTORS):
            _launch(db, sector, launch, _of_sector(frames, sector))
        _copy_rows(db, count // SECTORS - 1)
        _copy_files(db)
        db.run_script("VACUUM ANALYZE")  # or the first reader pays for the set-up's housekeeping
    return prices[to_come]


def _market(days: np.ndarray) -> dict[str, pd.DataFrame]:
    """A fifth is quoted in euros, and each name pays a dividend a quarter."""
    random, numbers = np.random.default_rng(1), np.arange(UNIVERSE)
    ids, in_euros = np.array([f"N{number:05}" for number in numbers]), random.random(UNIVERSE) < 0.2
    close = random.uniform(10, 200, UNIVERSE) * np.exp(random.normal(0, 0.015, (len(days), UNIVERSE)).cumsum(axis=0))
    described = {
        "name": np.char.add("Made-up company ", ids),
        "exchange": "XNYS",
        "currency": np.where(in_euros, "EUR", "USD"),
        "security_type": "common",
        "country": np.where(in_euros, "DE", "US"),
        "sector": [f"S{number % SECTORS}" for number in numbers],
    }
    counts = {"shares": random.lognormal(18, 1, UNIVERSE).round(), "free_float": random.uniform(0.2, 1, UNIVERSE)}
    ex_dates = np.busday_offset(days[-1], random.integers(-45, 20, UNIVERSE))
    dividends = {"ex_date": ex_dates, "action": "cash_dividend", "amount": (close[0] * 0.005).round(2)}
    closes = {"date": days.repeat(UNIVERSE), "security_id": np.tile(ids, len(days)), "close": close.ravel().round(2)}
    rates = 1.1 * np.exp(random.normal(0, 0.003, len(days)).cumsum())
    return {
        "securities": pd.DataFrame({"security_id": ids, **described}),
        "shares": pd.DataFrame({"as_of": days[0], "security_id": ids, **counts}),
        "corporate_actions": pd.DataFrame({"security_id": ids, **dividends}),
        "prices": pd.DataFrame(closes).assign(volume=1e6),
        "fx": pd.DataFrame({"date": days, "currency": "EUR", "usd_per_unit": rates}),
        "withholding_tax": pd.DataFrame({"as_of": days[0], "country": ["US", "DE"], "rate": [0.3, 0.25]}),
    }


def _of_sector(frames: dict[str, pd.DataFrame], sector: int) -> dict[str, pd.DataFrame]:
    ids = frames["securities"]["security_id"][sector::SECTORS]
    return {
        name: rows[rows["security_id"].isin(ids)] if "security_id" in rows else rows for name, rows in frames.items()
    }


class _OneSector(PostgresMarketSource):
    """A launch sees only the sector that it chooses from."""

    def __init__(self, db: Database, frames: dict[str, pd.DataFrame]) -> None:
        super().__init__(db)
        self._market = Market.from_frames(**frames)

    def read(self, window: Window) -> Market:
        return self._market.between(window.first, window.last)


def _launch(db: Database, sector: int, day: date, frames: dict[str, pd.DataFrame]) -> None:
    # The last review was in the month before, so none is under way.
    months = sorted((day.month - 2 + 3 * quarter) % 12 + 1 for quarter in range(4))
    code = f"{_ORIGINAL}{sector:02}"
    text = _RULEBOOK.format(code=code, launch=day, months=months, sector=sector, names=NAMES)
    session = Session(db, parse_rulebook(text, code), "benchmark", markets=_OneSector(db, frames))
    back_test.run(session.on(session.ledger), last=day)
    session.ledger.mark_live()
    publish(session)


def _copy_rows(db: Database, copies: int) -> None:
    """Of every table that holds an index's results. Each copy has its own code and its own range of ids."""

    def renamed(column: str) -> str:
        return f"replace({column}, '{_ORIGINAL}', 'M' || to_char(copy, 'FM000') || '_')"

    ids = ("rulebook_id", "screens_rulebook_id", "stage_id", "parent_id", "basket_id", "calculation_id")
    changed = {name: f"{name} + copy * {_IDS_A_COPY}" for name in ids} | {"index_code": renamed("index_code")}
    of_rulebooks = {
        "source": renamed("source"),
        "digest": f"encode(sha256(convert_to(revision || chr(10) || {renamed('source')}, 'UTF8')), 'hex')",
    }
    tables = db.rows(
        """SELECT table_name, array_agg(CAST(column_name AS text)) FROM information_schema.columns
        JOIN information_schema.tables USING (table_schema, table_name)
        WHERE table_schema = 'core' AND table_type = 'BASE TABLE' AND is_generated = 'NEVER'
          AND (is_identity = 'NO' OR column_name = ANY(:ids)) GROUP BY 1""",
        ids=list(ids),
    )
    with db.transaction():
        db.run_script("SET LOCAL session_replication_role = replica")  # so that their order does not matter
        for table, columns in tables:
            if changed.keys() & set(columns) and table != "publications":
                names = [f'"{name}"' for name in columns]
                own = changed | (of_rulebooks if table == "rulebooks" else {})
                values = [own.get(name, quoted) for name, quoted in zip(columns, names, strict=True)]
                db.run_script(
                    f"""INSERT INTO core.{table} ({", ".join(names)}) OVERRIDING SYSTEM VALUE
                    SELECT {", ".join(values)} FROM core.{table}, generate_series(1, {copies}) AS copy
                    {"WHERE index_code IS NOT NULL" if "index_code" in columns else ""}"""
                )
        for kind in ("rulebook", "stage", "calculation"):
            db.run_script(f"ALTER TABLE core.{kind}s ALTER {kind}_id RESTART {(copies + 1) * _IDS_A_COPY}")


def _copy_files(db: Database) -> None:
    for code, source in rulebook_sources(db).items():
        (home_folder("rulebooks") / f"{code.lower()}.yaml").write_text(source)
        publish(Session(db, parse_rulebook(source, code), "benchmark"), again=True)
