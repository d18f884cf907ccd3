"""Runs a team's own suites on the rows that a load adds or corrects, before it is committed."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from index_core.data.datasets import DATASETS
from index_core.ingest.parsing.findings import Findings
from index_core.quality.gate import run_own_checks
from index_core.quality.own_suites import checks_of_dataset
from index_core.rules.model.operations import QualityLimits
from index_core.store.market import inputs
from index_core.store.market.loading import Counts
from index_core.store.postgres.database import Database

# The preferred columns for naming a row. Otherwise it is the first key column that is not a date.
_SUBJECTS = ("security_id", "country")


def check_load(db: Database, load_id: int, counts: Mapping[str, Counts], findings: Findings) -> None:
    for name, count in counts.items():
        if not (count.added + count.corrected and (own := checks_of_dataset(name))):
            continue
        dataset = DATASETS[name]
        rows = inputs.rows_of_load(db, name, load_id)
        subject = next(c for c in (*_SUBJECTS, *dataset.key) if c in dataset.key and c != dataset.date_column)
        labels = rows[subject] + "@" + rows[dataset.date_column].dt.strftime("%Y-%m-%d")
        # One `when` for all, so that a check of a whole column sees the whole load.
        table = rows.set_axis(pd.MultiIndex.from_arrays([labels, [""] * len(rows)]))
        for check, given in zip(run_own_checks(own, table, QualityLimits()), own, strict=True):
            offenders = tuple(replace(failing, row=failing.row.removesuffix("@")) for failing in check.offenders)
            said = f"{replace(check, offenders=offenders)} " + check.remedy
            if check.outcome == "failed":
                findings.refuse(f"{given.file}: " + said)
            elif check.outcome == "warned":
                findings.warn(given.file, said)
