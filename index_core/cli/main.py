"""The `indexctl` entry point."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import typer

from index_core.cli import (
    analysis,
    db,
    delivery,
    demo,
    fetch,
    levels,
    load,
    oversight,
    reports,
    requests,
    reviews,
    rulebook,
    serve,
    standing,
    starter,
)
from index_core.cli.output import say
from index_core.common.process import own_the_process
from index_core.errors import IndexCoreError

app = typer.Typer(
    name="indexctl",
    help="Run rules-based equity indexes. New here? Try `indexctl demo`, then `indexctl up`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_COMMANDS: dict[str, list[Any]] = {
    "Running": [demo.demo, serve.up, standing.day],
    "Inputs": [load.load, fetch.fetch, load.retract, db.export, demo.sample, starter.starter],
    "Reviews": [reviews.schedule, reviews.review, reviews.status, reviews.approve, reviews.reject],
    "Levels": [levels.run, levels.levels, levels.constituents, levels.live],
    "Starting and ending an index": [standing.adopt, standing.go_live, standing.cease],
    "Reports": [
        reports.explain,
        reports.report,
        reports.methodology,
        reports.publish,
        delivery.deliver,
        reports.sql,
        oversight.oversight,
        oversight.trace,
    ],
    "Corrections and interventions": [
        reviews.waive,
        reviews.decide,
        reviews.amend,
        reviews.postpone,
        reviews.skip,
        levels.restate,
    ],
    "Two-person control": [requests.requests, requests.confirm, requests.decline],
    "Checking": [analysis.check, analysis.compare, analysis.reconcile, levels.verify, levels.audit],
}
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
_PASS_THROUGH = {"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}
app.command(rich_help_panel="Running", context_settings=_PASS_THROUGH)(serve.airflow)
app.add_typer(db.app, name="db", rich_help_panel="Running")
app.add_typer(rulebook.app, name="rulebook", rich_help_panel="Inputs")


def main(arguments: Sequence[str] | None = None) -> None:
    own_the_process()
    try:
        app(arguments, prog_name="indexctl")
    except IndexCoreError as error:
        say(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        say(f"Error: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""))
        sys.exit(1)
    except Exception as error:
        if os.environ.get("INDEX_CORE_DEBUG"):
            raise
        say(f"Error: a fault in Index Core: {type(error).__name__}: {error}")
        say("Please report it. INDEX_CORE_DEBUG=1 shows where it happened.")
        sys.exit(70)
