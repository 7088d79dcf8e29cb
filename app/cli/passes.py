"""The `skymuster passes` command, which finds access windows with no service or database."""

import math
import os
import sys
from datetime import datetime
from typing import BinaryIO

import click


def _time(context: click.Context, option: click.Parameter, text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise click.BadParameter("must be an RFC 3339 time, such as 2027-01-31T12:00:00Z") from None
    if moment.tzinfo is None:
        raise click.BadParameter("needs a time zone: end it with Z or an offset such as +02:00")
    if not 1957 <= moment.year < 2200:
        raise click.BadParameter("must be in the years 1957 to 2199")
    return moment


def _angle(context: click.Context, option: click.Parameter, degrees: float | None) -> float | None:
    if degrees is not None and math.isnan(degrees):
        raise click.BadParameter("must be a number of degrees")
    return degrees


@click.command("passes")
@click.option("--elements", type=click.File("rb"), required=True, help="Orbits, as TLE or OMM.")
@click.option(
    "--targets",
    type=click.File("rb"),
    required=True,
    help="CSV with name, latitude, longitude and optionally altitude_m, or a file import takes.",
)
@click.option("--start", callback=_time, required=True, metavar="TIME", help="With Z or an offset.")
@click.option("--end", callback=_time, required=True, metavar="TIME", help="With Z or an offset.")
@click.option(
    "--min-elevation",
    type=click.FloatRange(0, 90, max_open=True),
    callback=_angle,
    default=0,
    show_default=True,
    metavar="DEG",
    help="Of the satellite over the target's horizon, without refraction.",
)
@click.option(
    "--max-off-nadir",
    type=click.FloatRange(0, 90, min_open=True),
    callback=_angle,
    metavar="DEG",
    help="At the satellite, from the direction of the Earth's centre.",
)
@click.option(
    "--min-sun-elevation",
    type=click.FloatRange(-90, 90),
    callback=_angle,
    metavar="DEG",
    help="At the target.",
)
@click.option(
    "--read",
    multiple=True,
    metavar="NAME=VALUE",
    help="An import parameter that settles how to read the targets, such as crs=EPSG:32631.",
)
def command(
    elements: BinaryIO,
    targets: BinaryIO,
    start: datetime,
    end: datetime,
    min_elevation: float,
    max_off_nadir: float | None,
    min_sun_elevation: float | None,
    read: tuple[str, ...],
) -> None:
    """Print the access windows of satellites over targets, as CSV.

    A satellite whose elements are too old or cannot be propagated is named on standard error,
    the others are printed, and the exit status is 1.
    """
    # Imported here so that this command's help does not load the numerical libraries.
    from ..service.offline.passes import pass_table

    limits = (min_elevation, max_off_nadir, min_sun_elevation)
    reading = dict(setting.partition("=")[::2] for setting in read)
    table = pass_table(elements.read(), targets.read(), start, end, *limits, reading)
    for warning in table.warnings:
        click.echo(f"Warning: {warning}", err=True)
    try:
        sys.stdout.buffer.writelines(table.csv)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        # The reader has what it wants. Python would complain when it flushes again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if table.failures:
        raise click.ClickException("\n".join(table.failures))
