"""The command that sends published files to clients."""

from typing import Annotated

import typer

from index_core.cli.output import say
from index_core.errors import IndexCoreError


def deliver(
    clients: Annotated[list[str] | None, typer.Argument(metavar="[CLIENT]...", help="Default: all of them.")] = None,
) -> None:
    """Send each client in clients.yaml the published files that it lacks."""
    from index_core.pipeline.delivery.sending import deliver as send
    from index_core.store.postgres.opening import open_database

    with open_database() as db:
        if failures := send(db, clients or (), say, required=True):
            raise IndexCoreError("\n".join(failures))
