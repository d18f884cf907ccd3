"""The index of `in_memory.py`, in Postgres."""

from contextlib import suppress

import pandas as pd

from index_core.data.datasets import DATASETS
from index_core.errors import IndexCoreError
from index_core.ingest.parsing.options import LoadOptions
from index_core.lifecycle.workflows import daily_close
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.loading.load_files import retract_files
from index_core.pipeline.runs import stored_run
from index_core.pipeline.runs.together import work_together
from index_core.pipeline.session import Session
from index_core.store.market.inputs import read_dataset
from index_core.store.market.source import PostgresMarketSource
from tests.in_memory import MemoryFamily, MemoryIndex, parsed
from tests.markets import day


class PostgresIndex(MemoryIndex):
    def __init__(self, rulebook, market, db, folder):
        self.rulebook, self.said, self._db, self._folder = rulebook, [], db, folder
        self.ledger = self.session().ledger
        if market:
            self.load(market)

    def session(self, actor="alice"):
        return Session(self._db, parsed(self.rulebook), actor, progress=self.said.append)

    def load(self, market):
        prices = market.prices
        closes = pd.DataFrame(prices.close, pd.Index(prices.days, name="date"), prices.security_ids).stack().dropna()
        frames = {name: getattr(market, name) for name in DATASETS} | {"prices": closes.rename("close").reset_index()}
        reports = [self._retract_others(name, frame) for name, frame in frames.items() if name != "prices"]
        reports.append(load_frames(self._db, frames, actor="alice", source="a made-up market"))
        for report in reports:
            if report and report.load_id:
                self.said += flag_restatements(self._db, report.load_id)
        first = self.ledger.restatement_due()
        return first and str(first)

    def _retract_others(self, name, kept):
        key = list(DATASETS[name].key)
        stored = read_dataset(self._db, name)[key].merge(kept[key], how="left", indicator=True)
        if len(gone := stored.loc[stored["_merge"] == "left_only", key]):
            gone.to_csv(path := self._folder / f"{name}.csv", index=False)
            return retract_files(self._db, [path], LoadOptions(dataset=name), actor="alice", reason="A made-up reason")
        return None


class PostgresFamily(MemoryFamily):
    def __init__(self, rulebooks, market, db, folder):
        self._db = db
        self.update({code: _RunWhole(text, None, db, folder) for code, text in rulebooks.items()})
        self.load(market)

    def load(self, market):
        next(iter(self.values())).load(market)

    def work_through(self, today, batched=False):
        if batched:  # what a batch cannot close is left to each index's own turn
            books = [parsed(index.rulebook) for index in self.values()]
            with suppress(IndexCoreError):
                work_together(PostgresMarketSource(self._db), self._db, books, "alice", daily_close.close_latest, print)
        super().work_through(today)


class _RunWhole(PostgresIndex):
    def run(self, to=None):
        """As `indexctl run` does."""
        stored_run.run(self.session(), last=to and day(to))
