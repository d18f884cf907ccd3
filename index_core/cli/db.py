"""`indexctl db` and `indexctl export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.errors import InputError

app = typer.Typer(help="Connect to, stop, back up and restore the database.", no_args_is_help=True)


@app.command()
def url() -> None:
    """Print a URL that psql accepts, starting the embedded server if need be."""
    from index_core.store.postgres.database import database_url
    from index_core.store.postgres.opening import open_database

    with open_database():
        print(database_url().render_as_string(hide_password=False))


@app.command()
def stop() -> None:
    """Stop the embedded server."""
    from index_core.store.postgres import embedded

    say("Stopped the embedded Postgres." if embedded.stop() else "The embedded Postgres is not running.")


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="A new file.")]) -> None:
    """Write every input, result and audit entry to one file."""
    from index_core.store.backups import back_up

    back_up(file)
    say(f"Backed up to {file}.")


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A file that `db backup` wrote.")]) -> None:
    """Restore a backup into an empty home or database."""
    from index_core.store import backups

    backups.restore(file)
    say(f"Restored {file}. `indexctl publish INDEX` writes an index's files again.")


@app.command()
def reader(name: Annotated[str, typer.Argument(help="The role, new or existing.")] = "index_core_reader") -> None:
    """Give a database role read-only access to the reporting views, and print its URL."""
    from index_core.store.administration import grant_reader

    url = grant_reader(name)
    print(url.render_as_string(hide_password=False))
    if url.password:
        say("The password is stored nowhere else, and is not shown again.")


def export(
    dataset: Annotated[str, typer.Argument(metavar="DATASET", help="An input dataset, such as prices.")],
    form: FormatOption = Format.TABLE,
) -> None:
    """Print the current rows of an input dataset, unrounded."""
    from index_core.data.datasets import DATASETS
    from index_core.store.market import inputs
    from index_core.store.postgres.opening import open_database

    name = dataset.lower()
    if name not in DATASETS:
        raise InputError(f"There is no dataset {dataset!r}. Choose from: {', '.join(DATASETS)}.")
    with open_database() as db:
        if form is Format.CSV:
            inputs.export_csv(db, name, sys.stdout.buffer)
        else:
            print_table(inputs.export_table(db, name), form, rounded=False)
