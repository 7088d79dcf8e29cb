"""The `skymuster solve` command, which solves one allocation problem from a file."""

import json
from typing import BinaryIO

import click

from ..formats.programs.problems import read_problem
from ..service.offline.solve import solve


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option(
    "--time-limit",
    "time_limit_s",
    type=click.FloatRange(min=0),
    default=60,
    show_default=True,
    help="Seconds after which the best answer so far is printed.",
)
@click.option("--whole-program", is_flag=True, help="Hand CP-SAT every column. Far slower.")
def command(file: BinaryIO, time_limit_s: float, whole_program: bool) -> None:
    """Solve the allocation problem in FILE (JSON; - for standard input)."""
    click.echo(json.dumps(solve(read_problem(file.read()), time_limit_s, whole_program)))
