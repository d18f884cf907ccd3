"""Loads people's files, or retracts the rows that they name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from index_core.common.text import counted
from index_core.data.datasets import DATASETS
from index_core.errors import name_some
from index_core.ingest.findings import Findings
from index_core.ingest.options import LoadOptions
from index_core.ingest.planning import plan_feeds
from index_core.ingest.sources import Sources
from index_core.ingest.tables import TableFeed
from index_core.pipeline.loading.load import Load, LoadReport, Progress, one_load
from index_core.store import inputs, load_checks
from index_core.store.database import Database

_IF_RIGHT = "If the closes are right, add --accept-suspect-prices."


def load_files(
    db: Database,
    paths: Sequence[Path],
    options: LoadOptions,
    *,
    actor: str,
    reason: str | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> LoadReport:
    with (
        _feeds(paths, options, keys_only=False) as (feeds, findings),
        one_load(db, "load", actor, reason, _names(paths), findings, dry_run=dry_run, progress=progress) as load,
    ):
        if inputs.has_made_up_data(db):
            findings.warn("", "This home holds the made-up sample market. Set INDEX_CORE_HOME to keep yours apart.")
        load.store(feeds)
        _check_plausible(load, options.accept_suspect_prices)
        load.report.readings = [_reading(feed) for feed in feeds]
    return load.report


def retract_files(
    db: Database, paths: Sequence[Path], options: LoadOptions, *, actor: str, reason: str, dry_run: bool = False
) -> LoadReport:
    with (
        _feeds(paths, options, keys_only=True) as (feeds, findings),
        one_load(db, "retract", actor, reason, _names(paths), findings, dry_run=dry_run) as load,
    ):
        load.retract(feeds)
        for security_id, dataset in load_checks.orphans(db, load.load_id):
            findings.refuse(f"{security_id} still has rows in {dataset}. Retract those too, or keep the security.")
    return load.report


@contextmanager
def _feeds(paths: Sequence[Path], options: LoadOptions, keys_only: bool) -> Iterator[tuple[list[TableFeed], Findings]]:
    options.check()
    findings = Findings()
    with TemporaryDirectory(prefix="index-core-") as scratch:
        sheets = Sources(options, findings, Path(scratch)).sheets(paths)
        yield plan_feeds(sheets, options, findings, keys_only), findings


def _names(paths: Sequence[Path]) -> list[str]:
    return [str(path.resolve()).encode(errors="replace").decode() for path in paths]


def _check_plausible(load: Load, accepted: bool) -> None:
    db, load_id, findings = load.db, load.load_id, load.findings
    suspect = [
        f"{row.security_id} splits {row.ratio:.4g} for 1 on {row.ex_date}, but its close goes from {row.earlier:g} to "
        f"{row.later:g}, so the prices seem adjusted already and the split would count twice. Load raw closes, or "
        "add --undo-splits if the splits are in the price file."
        for row in load_checks.splits_already_in_prices(db, load_id, load.price_span)
    ]
    if load.price_span:
        for row in load_checks.hundredfold_steps(db, load_id, load.price_span):
            step = f"{row.security_id} goes from {row.earlier:g} to {row.later:g} on {row.date}, about a hundredfold"
            if row.currency in ("GBP", "GBp", "ZAR", "ZAc", "ILS", "ILA"):
                suspect.append(f"{step}, as when pounds and pence are mixed. It is listed in {row.currency}.")
            else:  # where there is no minor unit, this is more often a reverse split, which the gates will stop
                findings.warn("", f"{step}. Check the unit of its closes, or load the split.")
        if slipped := [row.security_id for row in load_checks.hundredfold_corrections(db, load_id)]:
            suspect.append(f"The new closes of {name_some(slipped)} differ a hundredfold from the stored ones.")
    for doubt in suspect:
        if accepted:
            findings.warn("", doubt)
        else:
            findings.refuse(f"{doubt} {_IF_RIGHT}")
    for row in load_checks.twin_actions(db, load_id):
        findings.warn(
            "",
            f"{row.security_id} has a {row.action} on {row.ex_date} and another on {row.twin_date}. If the date "
            "moved, take the old one out with `indexctl retract`.",
        )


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
