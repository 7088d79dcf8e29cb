"""The `skymuster serve` command, which runs the service."""

import gc
import logging

import click

from .. import wiring
from ..api.server import Server, listen, url_of
from ..service.runner import prepare
from . import logs


@click.command("serve")
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", default=8000, show_default=True, type=click.IntRange(0, 65535))
def command(host: str, port: int) -> None:
    """Migrate the database, then run the API, the scheduler and deliveries.

    Settings are environment variables that start with SKYMUSTER_.
    """
    config = wiring.read_settings()
    logs.configure(config.log_level)
    service = wiring.build(config)
    with listen(host, port) as listener:
        if key := prepare(service):
            click.echo(f"Operator key, shown this once: {key}")
        fields = {"url": url_of(listener), "database": str(service.database)}
        logging.getLogger(__name__).info("serving", extra={"fields": fields})
        server = Server(service)
        # At Python's defaults, a quarter of a large import goes on searching for garbage.
        # The runner collects all garbage on a timer instead.
        gc.freeze()
        gc.set_threshold(50_000, 1_000)
        server.run([listener])
    service.database.close()
