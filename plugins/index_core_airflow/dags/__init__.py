"""Builds the DAGs. Parsing needs no database, and a worker builds only the DAG whose task it is about to run."""

import gc
import logging
import re
from typing import Any

from airflow.sdk import get_parsing_context

from index_core.errors import InputError, name_some
from index_core.rules.catalog import all_rulebooks, find_rulebooks, rulebook_codes
from index_core.services.batches import is_batched
from index_core_airflow.dags import drafts, forms, housekeeping, indexes, sources
from index_core_airflow.dags.common import DagMaker
from index_core_airflow.installation import Installation


def build(installation: Installation, task_settings: dict[str, Any]) -> None:
    if not re.fullmatch(r"[\w.-]*", installation.prefix):
        raise InputError(f"The prefix {installation.prefix!r} cannot start a DAG's id. Use letters, digits and _ . -")
    installation.activate()
    make = DagMaker(installation, task_settings)
    shared = forms.BUILDERS | housekeeping.BUILDERS | drafts.BUILDERS
    wanted = (get_parsing_context().dag_id or "").removeprefix(installation.prefix)
    if wanted in shared:
        shared[wanted](make)
    elif wanted.startswith(sources.PREFIX):
        sources.source_dags(make)
    elif wanted == indexes.CLOSES:
        indexes.closes_dag(make)
    elif wanted:
        rulebooks = find_rulebooks([wanted.rpartition("_")[0].upper()])[0].values()
        indexes.index_dags(make, rulebooks, is_batched(installation.indexes), wanted)
    else:
        for builder in shared.values():
            builder(make)
        sources.source_dags(make)
        _all_indexes(make, installation.indexes)


def _all_indexes(make: DagMaker, codes: list[str] | None) -> None:
    if unknown := set(codes or ()) - rulebook_codes():
        raise InputError(f"No rulebook has the code {name_some(sorted(unknown))}. Correct `indexes` or `rulebooks`.")
    gc.disable()  # all that is built here is kept, so collections would only walk it again and again
    try:
        rulebooks, problems = all_rulebooks()
        # To raise would take the other indexes' DAGs away too. The Indexes page lists these, and they are mailed.
        for problem in dict.fromkeys(problems.values()):
            logging.getLogger(__name__).warning("%s", problem)
        indexes.index_dags(make, [book for book in rulebooks if codes is None or book.code in codes], is_batched(codes))
    finally:
        gc.enable()
