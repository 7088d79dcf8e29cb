"""The command `skymuster simulate`, which runs one policy in a simulated world."""

import json
import math
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import BinaryIO

import click

from ..domain.phases import midnight
from ..simulation.desk import run as desk
from ..simulation.desk.demand import MONTH_DAYS
from ..simulation.desk.score import DeskRun
from ..simulation.run import POLICIES, simulate
from ..simulation.worlds import make_world

_MAX_PLANNERS = 3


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


def a_number(context: click.Context, option: click.Parameter, number: float | None) -> float | None:
    if number is not None and math.isnan(number):
        raise click.BadParameter("must be a number")
    return number


def check_policies(policies: Iterable[str], in_world_c: bool) -> None:
    """Refuse a policy that belongs to another world."""
    for policy in policies:
        if in_world_c and policy not in desk.POLICIES:
            raise click.UsageError(f"--policy in world c is one of {', '.join(desk.POLICIES)}")
        if not in_world_c and policy in desk.POLICIES and policy not in POLICIES:
            raise click.UsageError(f"--policy {policy} is only for --world c")


step_option = click.option(
    "--step-min",
    type=click.IntRange(1, 1440),
    help="In world c: the minutes between iterations; more are quicker to run.  "
    f"[default: {desk.STEP_MIN}]",
)


@click.command("simulate")
@click.option(
    "--world", type=click.Choice(["a", "b", "c"], case_sensitive=False), help="[default: a]"
)
@click.option("--case", type=int, help="1 to 12; even in world b.  [default: 8]")
@click.option(
    "--policy",
    type=click.Choice([*dict.fromkeys([*POLICIES, *desk.POLICIES])]),
    default="lookahead",
    show_default=True,
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--max-planners",
    type=click.IntRange(1, 8),
    default=_MAX_PLANNERS,
    show_default=True,
    help="The most sends for one request in one iteration.",
)
@click.option(
    "--overlap",
    type=click.FloatRange(0, 0.9),
    callback=a_number,
    help="Share scenes, with this share of the test world's requests in another's.",
)
@click.option("--planners", type=click.File("rb"), help="Your own, as a JSON array of planners.")
@click.option("--targets", type=click.File("rb"), help="Your own, in any file that import takes.")
@click.option("--start", callback=_time, metavar="TIME", help="With your files.  [default: today]")
@click.option(
    "--days",
    type=click.FloatRange(0.05, 31),
    callback=a_number,
    help=f"With your files, or in world c.  [default: 7; {MONTH_DAYS} in world c]",
)
@click.option(
    "--budget",
    type=click.FloatRange(0, 1e12),
    callback=a_number,
    help="With your files: what the wallet gains every half hour.  [default: 0]",
)
@click.option(
    "--credit-percent",
    type=click.FloatRange(0, 1e6),
    callback=a_number,
    help="In world c: the credit, as a share of what the careful buyer spends with no limit.  "
    "[default: 100]",
)
@step_option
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
    credit_percent: float | None = None,
    step_min: int | None = None,
) -> None:
    """Simulate one policy, in a test world or on your own planners and targets."""
    check_policies([policy], in_world_c=world == "c")
    if world == "c":
        others = case, overlap, planners, targets, start, budget
        if any(given is not None for given in others) or max_planners != _MAX_PLANNERS:
            raise click.UsageError(
                "--world c takes only --policy, --seed, --credit-percent, --days and --step-min"
            )
        if days is not None and days < 1:
            raise click.UsageError("--days is at least 1 in world c")
        percent = 100 if credit_percent is None else credit_percent
        month = desk.desk_of(seed, days or MONTH_DAYS)
        credit = month.credit(percent)
        _show_month(month.run(policy, credit, step_min or desk.STEP_MIN), float(credit), as_json)
        return
    if credit_percent is not None or step_min:
        raise click.UsageError("--credit-percent and --step-min are only for --world c")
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
    _show(figures)
    for name, own in planned.items():
        tried = f"{own['passes']} passes" if "passes" in own else f"{own['sends']} sent"
        click.echo(f"{name}: {tried}, {own['completed']} completed")


def _show_month(run: DeskRun, credit: float, as_json: bool) -> None:
    figures, providers = run.summary() | {"credit": credit}, run.by_provider()
    if as_json:
        click.echo(json.dumps({**figures, "planners": providers}))
        return
    _show(figures)
    for name, own in providers.items():
        click.echo(
            f"{name}: {own['orders']} sent, {own['images']} delivered, {own['spent']:,.2f} paid"
        )


def _show(figures: Mapping[str, float | None]) -> None:
    width = max(18, *map(len, figures))
    for name, figure in figures.items():
        shown = "-" if figure is None else round(figure, 4)
        click.echo(f"{name.replace('_', ' '):<{width}} {shown}")
