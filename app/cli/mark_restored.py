"""The `skymuster mark-restored` command, which has a restored database start paused."""

import click

from .. import wiring
from ..domain.values import time_text


@click.command("mark-restored")
@click.argument("database")
def command(database: str) -> None:
    """Have a database that came from a backup start paused.

    DATABASE is a URL or the path of a SQLite file. Run this before the service starts on it.
    """
    since = wiring.mark_restored(database)
    click.echo(
        f"Its last activity was at {time_text(since)}. The service will send nothing until you "
        "have read GET /v1/recovery and called POST /v1/recovery/resume."
    )
