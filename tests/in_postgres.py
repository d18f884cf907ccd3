"""The index of `in_memory.py`, in Postgres."""

import pandas as pd

from index_core.data.datasets import DATASETS
from index_core.ingest.options import LoadOptions
from index_core.pipeline.corrections.touched import touched_levels
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.loading.load_files import retract_files
from index_core.pipeline.session import Session
from index_core.rules.catalog import parse_rulebook
from index_core.store.inputs import read_dataset
from tests.in_memory import MemoryIndex


class PostgresIndex(MemoryIndex):
    def __init__(self, rulebook, market, db, folder):
        self.rulebook, self.said, self._db, self._folder = rulebook, [], db, folder
        self.ledger = self.session().ledger
        self.load(market)

    def session(self, actor="alice"):
        return Session(self._db, parse_rulebook(self.rulebook, "the test's rulebook"), actor, progress=self.said.append)

    def load(self, market):
        prices = market.prices
        closes = pd.DataFrame(prices.close, pd.Index(prices.days, name="date"), prices.security_ids).stack().dropna()
        frames = {name: getattr(market, name) for name in DATASETS} | {"prices": closes.rename("close").reset_index()}
        reports = [self._retract_others(name, frame) for name, frame in frames.items() if name != "prices"]
        reports.append(load_frames(self._db, frames, actor="alice", source="a made-up market"))
        for report in reports:
            if report and report.load_id:
                self.said += touched_levels(self._db, report.load_id)
        first = self.ledger.restatement_due()
        return first and str(first)

    def _retract_others(self, name, kept):
        key = list(DATASETS[name].key)
        stored = read_dataset(self._db, name)[key].merge(kept[key], how="left", indicator=True)
        if len(gone := stored.loc[stored["_merge"] == "left_only", key]):
            gone.to_csv(path := self._folder / f"{name}.csv", index=False)
            return retract_files(self._db, [path], LoadOptions(dataset=name), actor="alice", reason="A made-up reason")
        return None
