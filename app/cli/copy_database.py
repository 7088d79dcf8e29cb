"""The `skymuster copy-database` command, which moves a service's data to another database."""

import click

from .. import wiring


@click.command("copy-database")
@click.argument("source", metavar="FROM")
@click.argument("target", metavar="TO")
def command(source: str, target: str) -> None:
    """Copy a database, even a live one, into an empty one.

    Each is a database URL or the path of a SQLite file. The copy is as of one moment.
    """
    counts = wiring.copy_database(source, target)
    click.echo(f"Copied {sum(counts.values()):,} rows, with {counts['requests']:,} requests.")
