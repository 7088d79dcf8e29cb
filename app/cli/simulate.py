"""The command `skymuster simulate`, which runs one policy in a simulated world."""

import json
import math
from datetime import UTC, datetime
from typing import BinaryIO

import click

from ..domain.phases import midnight
from ..simulation.run import POLICIES, simulate
from ..simulation.worlds import make_world


def _time(context: click.Context, option: click.Parameter, text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise click.BadParameter("must be a date or a time, such as 2027-01-31T12:00:00Z") from None
    if not 1957 <= moment.year < 2199:
        raise click.BadParameter("must be in the years 1957 to 2198")
    return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)


def _number(context: click.Context, option: click.Parameter, number: float | None) -> float | None:
    if number is not None and math.isnan(number):
        raise click.BadParameter("must be a number")
    return number


@click.command("simulate")
@click.option("--world", type=click.Choice(["a", "b"], case_sensitive=False), help="[default: a]")
@click.option("--case", type=int, help="1 to 12; even in world b.  [default: 8]")
@click.option("--policy", type=click.Choice(list(POLICIES)), default="lookahead", show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--max-planners",
    type=click.IntRange(1, 8),
    default=3,
    show_default=True,
    help="The most sends for one request in one iteration.",
)
@click.option(
    "--overlap",
    type=click.FloatRange(0, 0.9),
    callback=_number,
    help="Share scenes, with this share of the test world's requests in another's.",
)
@click.option("--planners", type=click.File("rb"), help="Your own, as a JSON array of planners.")
@click.option("--targets", type=click.File("rb"), help="Your own, in any file that import takes.")
@click.option("--start", callback=_time, metavar="TIME", help="With your files.  [default: today]")
@click.option(
    "--days",
    type=click.FloatRange(0.05, 31),
    callback=_number,
    help="With your files.  [default: 7]",
)
@click.option(
    "--budget",
    type=click.FloatRange(0, 1e12),
    callback=_number,
    help="With your files: what the wallet gains every half hour.  [default: 0]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as one JSON object.")
def command(
    world: str | None,
    case: int | None,
    policy: str,
    seed: int,
    max_planners: int,
    overlap: float | None,
    planners: BinaryIO | None,
    targets: BinaryIO | None,
    start: datetime | None,
    days: float | None,
    budget: float | None,
    as_json: bool,
) -> None:
    """Simulate one week of a policy, in a test world or on your own planners and targets."""
    if planners and targets:
        if any(given is not None for given in (world, case, overlap)):
            raise click.UsageError("--world, --case and --overlap do not go with your own files")
        from ..simulation.own import Setting, own_world

        setting = Setting(start or midnight(datetime.now(UTC)), days or 7, budget or 0, seed)
        made, warnings = own_world(planners.read(), targets.read(), setting)
        for warning in warnings:
            click.echo(f"Warning: {warning}", err=True)
    elif any(given is not None for given in (planners, targets, start, days, budget)):
        raise click.UsageError("a simulation of your own needs both --planners and --targets")
    else:
        made = make_world(world or "a", 8 if case is None else case, seed, overlap)

    run = simulate(made, policy, max_planners)
    figures, planned = run.summary(), run.by_planner()
    if as_json:
        click.echo(json.dumps({**figures, "planners": planned}))
        return
    for name, figure in figures.items():
        click.echo(f"{name.replace('_', ' '):<18} {'-' if figure is None else round(figure, 4)}")
    for name, own in planned.items():
        tried = f"{own['passes']} passes" if "passes" in own else f"{own['sends']} sent"
        click.echo(f"{name}: {tried}, {own['completed']} completed")
