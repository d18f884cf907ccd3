"""Loads users' files, or retracts the rows that they list."""

import re
from collections.abc import Sequence
from pathlib import Path

from index_core.common.files import sha256_of
from index_core.common.text import counted
from index_core.data.datasets import DATASETS
from index_core.errors import name_some
from index_core.ingest.feeds.tables import TableFeed
from index_core.ingest.intake import Advance, Progress
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.reading import file_feeds
from index_core.pipeline.loading.load import LoadReport, one_load
from index_core.pipeline.loading.preview import preview
from index_core.store.market import inputs, load_checks, loading
from index_core.store.postgres.database import Database


def load_files(
    db: Database,
    paths: Sequence[Path],
    options: LoadOptions,
    *,
    actor: str,
    reason: str | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
    advance: Advance | None = None,
) -> LoadReport:
    with (
        file_feeds(paths, options) as (feeds, findings),
        one_load(db, "load", actor, reason, _names(paths), findings, dry_run=dry_run, progress=progress) as load,
    ):
        if inputs.has_made_up_data(db):
            findings.warn("", "This home holds the made-up sample market. Set INDEX_CORE_HOME to keep yours apart.")
        load.store(feeds, advance)
        load.query_the_implausible(options.accept_suspect_prices)
        load.report.readings = [_reading(feed) for feed in feeds]
        load.report.preview = preview(db, load.load_id, load.counts, levels=dry_run)
        _keep_hashes(db, load.load_id, paths, feeds)
    return load.report


def retract_files(
    db: Database, paths: Sequence[Path], options: LoadOptions, *, actor: str, reason: str, dry_run: bool = False
) -> LoadReport:
    with (
        file_feeds(paths, options, keys_only=True) as (feeds, findings),
        one_load(db, "retract", actor, reason, _names(paths), findings, dry_run=dry_run) as load,
    ):
        load.retract(feeds)
        for security_id, dataset in load_checks.orphans(db, load.load_id):
            findings.refuse(f"{security_id} still has rows in {dataset}. Retract those too, or keep the security.")
        findings.raise_if_refused()
        load.report.preview = preview(db, load.load_id, load.counts, levels=dry_run)
    return load.report


def _keep_hashes(db: Database, load_id: int, paths: Sequence[Path], feeds: Sequence[TableFeed]) -> None:
    for file in dict.fromkeys(
        each for path in paths for each in (sorted(path.rglob("*")) if path.is_dir() else [path])
    ):
        if (datasets := datasets_of(file, feeds)) and file.is_file():
            loading.add_file(db, load_id, _names([file])[0], sha256_of(file), datasets)


def datasets_of(file: Path, feeds: Sequence[TableFeed]) -> list[str]:
    # A table's source is its file's path, followed by any member of an archive or sheet of a workbook.
    own = re.compile(re.escape(str(file)) + r"(?![\w.-])")
    return sorted({feed.plan.dataset for feed in feeds if own.match(feed.source)})


def _names(paths: Sequence[Path]) -> list[str]:
    return [str(path.resolve()).encode(errors="replace").decode() for path in paths]


def _reading(feed: TableFeed) -> str:
    plan = feed.plan
    header = f"header on {plan.sheet.unit} {plan.line}"
    lines = [f"{feed.source}: {counted(feed.count, 'row')} of {plan.dataset}; {plan.sheet.form}; {header}."]
    known = DATASETS[plan.dataset].columns
    lines += [
        f"  {name} <- column {c.header!r}" for name, c in plan.columns.items() if name in known or not plan.is_sparse
    ]
    if plan.spread:
        lines.append(f"  {plan.label} <- a column each: {name_some(label for label, _ in plan.spread)}")
    lines += [f"  {name} = {value}" for name, value in plan.constants.items()]
    if feed.sample is not None:
        lines += [f"    {line}" for line in feed.sample.to_csv(index=False).splitlines()]
    return "\n".join(lines)
