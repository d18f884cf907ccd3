"""`indexctl db` and `indexctl export`."""

import sys
from typing import Annotated

import typer

from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.errors import InputError

app = typer.Typer(help="Reach, stop, back up and restore the database.", no_args_is_help=True)


@app.command()
def url() -> None:
    """Print a URL that psql accepts, starting the embedded server if need be."""
    from index_core.store.database import database_url, open_database

    with open_database():
        print(database_url().render_as_string(hide_password=False))


@app.command()
def stop() -> None:
    """Stop the embedded server."""
    from index_core.store import embedded

    say("Stopped the embedded Postgres." if embedded.stop() else "The embedded Postgres is not running.")


def export(
    dataset: Annotated[str, typer.Argument(metavar="DATASET", help="An input, such as prices.")],
    form: FormatOption = Format.TABLE,
) -> None:
    """Print the current rows of an input."""
    from index_core.datasets import DATASETS
    from index_core.store import inputs
    from index_core.store.database import open_database

    name = dataset.lower()
    if name not in DATASETS:
        raise InputError(f"There is no dataset {dataset!r}. Choose from: {', '.join(DATASETS)}.")
    with open_database() as db:
        if form is Format.CSV:
            inputs.export_csv(db, name, sys.stdout.buffer)
        else:
            print_table(inputs.export_table(db, name), form)
