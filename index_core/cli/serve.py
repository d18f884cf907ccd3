"""`indexctl up` and `indexctl airflow`."""

import os
from typing import Annotated

import typer

from index_core.cli.output import say


def up(
    port: Annotated[
        int, typer.Option(min=1, max=65535, envvar="INDEX_CORE_PORT", help="The port, on this machine only.")
    ] = 8080,
    user: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[:ROLE]", help="A login; repeat for more. ROLE is viewer, operator or, if left out, admin."
        ),
    ] = None,
    demo: Annotated[bool, typer.Option(help="Set up the demo first if the home is empty.")] = True,
) -> None:
    """Run Airflow and the Indexes pages in the foreground, on the same database."""
    from index_core.services.local import serve

    serve(port, user or ["admin"], demo, say)


def airflow(context: typer.Context) -> None:
    """Run an Airflow command with this home's database, DAGs and plugins."""
    from index_core.services import airflow_settings as settings

    command = settings.command(*context.args)
    os.execve(command[0], command, settings.environment())
