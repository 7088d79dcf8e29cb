"""The command `skymuster experiment`, which compares policies over many simulated weeks."""

import json
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from ..simulation.desk import run as desk
from ..simulation.desk import study as buying
from ..simulation.desk.demand import MONTH_DAYS
from ..simulation.experiment import (
    BOUND,
    STUDIES,
    TrialResult,
    in_processes,
    run_trial,
    trials_of,
)
from ..simulation.findings import Findings
from ..simulation.run import POLICIES
from .simulate import a_number, check_policies, step_option


@click.command("experiment")
@click.option(
    "--study",
    type=click.Choice([*STUDIES, buying.STUDY]),
    help="Compare policies, vary the sends per request, let some ask for speed, share scenes, "
    "draw an unlike world with competition for each seed, or buy for a desk in world c.  "
    "[default: policies; buying with --world c]",
)
@click.option(
    "--world",
    "worlds",
    type=click.Choice(["a", "b", "c"], case_sensitive=False),
    multiple=True,
    help="Or both a and b.",
)
@click.option("--case", "cases", type=click.IntRange(1, 12), multiple=True, help="May be repeated.")
@click.option(
    "--policy",
    "policies",
    type=click.Choice([*dict.fromkeys([*POLICIES, BOUND, *desk.POLICIES])]),
    multiple=True,
    help="May be repeated.",
)
@click.option(
    "--credit-percent",
    "percents",
    type=click.FloatRange(0, 1e6),
    callback=lambda context, option, given: [a_number(context, option, each) for each in given],
    multiple=True,
    help="In world c: the credit, as a share of what the careful buyer spends with no limit. "
    "May be repeated.  [default: 50, 100 and 200]",
)
@click.option(
    "--days",
    type=click.IntRange(1, 31),
    help=f"In world c: the days on which requests come.  [default: {MONTH_DAYS}]",
)
@step_option
@click.option("--seeds", type=click.IntRange(1, 10_000), default=10, show_default=True)
@click.option("--first-seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--jobs", type=click.IntRange(1), help="Processes; one for each core if left out.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="skymuster-experiment",
    show_default=True,
    help="The folder for the tables, the plots and every week's figures.",
)
@click.option("--resume", is_flag=True, help="Keep the weeks that the folder already holds.")
def command(
    study: str | None,
    worlds: tuple[str, ...],
    cases: tuple[int, ...],
    policies: tuple[str, ...],
    seeds: int,
    first_seed: int,
    jobs: int | None,
    out: Path,
    resume: bool,
    percents: Sequence[float] = (),
    days: int | None = None,
    step_min: int | None = None,
) -> None:
    """Simulate many weeks over paired seeds, and print tables with standard errors."""
    study = study or (buying.STUDY if "c" in worlds else "policies")
    numbers = range(first_seed, first_seed + seeds)
    check_policies(policies, in_world_c=study == buying.STUDY)
    results = partial(_results, out / f"{study}.jsonl", jobs or os.cpu_count() or 1, resume)
    findings: Findings | buying.DeskFindings
    if study == buying.STUDY:
        if cases or set(worlds) - {"c"}:
            raise click.UsageError("--study buying is of world c alone, and takes no --case")
        months = [
            buying.DeskTrial(seed, policy, percent, days or MONTH_DAYS, step_min or desk.STEP_MIN)
            for seed in numbers
            for policy in dict.fromkeys(policies or buying.COMPARED)
            for percent in dict.fromkeys(percents or buying.CREDIT_PERCENTS)
        ]
        findings = buying.DeskFindings(results(months, buying.run_desk_trial, buying.DeskResult))
    elif "c" in worlds or percents or days or step_min:
        raise click.UsageError(
            "--world c, --credit-percent, --days and --step-min go with --study buying"
        )
    elif study == "competition" and (worlds or cases):
        raise click.UsageError(
            "--study competition draws its worlds, so takes no --world or --case"
        )
    elif weeks := trials_of(study, sorted(set(worlds or "ab")), numbers, cases, policies):
        findings = Findings(results(weeks, run_trial, TrialResult))
    else:
        raise click.ClickException("world b has only the even cases")

    for name, text in {f"{study}.md": findings.tables(), **findings.plots()}.items():
        (out / name).write_text(text, encoding="utf-8")
    click.echo(findings.tables(), nl=False)
    click.echo(f"Saved in {out}", err=True)


def _results(
    path: Path,
    jobs: int,
    resume: bool,
    trials: Sequence[Any],
    run: Callable[[Any], Any],
    kind: type,
) -> list[Any]:
    """Return a result of this `kind` for each trial, and write each to a file as it comes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    done = _read(path, kind, type(trials[0])) if resume and path.exists() else {}
    missing = [trial for trial in trials if trial not in done]
    # Workers inherit this. Their arrays are too small for threads to do anything but compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    outcomes = in_processes(run, missing, min(jobs, max(1, len(missing))))
    with ExitStack() as stack:
        file = stack.enter_context(path.open("w", encoding="utf-8", buffering=1))
        file.writelines(map(_line, done.values()))
        bar = click.progressbar(
            outcomes, len(missing), "Simulating", show_pos=True, file=sys.stderr
        )
        for outcome in stack.enter_context(bar):
            done[outcome.trial] = outcome
            file.write(_line(outcome))
    return [done[trial] for trial in trials]


def _line(outcome: TrialResult | buying.DeskResult) -> str:
    return json.dumps({**vars(outcome), "trial": asdict(outcome.trial)}) + "\n"


def _read(path: Path, kind: type, kind_of_trial: type) -> dict[Any, Any]:
    # What follows the last line break was cut short when the experiment was stopped.
    try:
        lines = map(json.loads, path.read_text(encoding="utf-8").split("\n")[:-1])
        outcomes = [kind(**{**line, "trial": kind_of_trial(**line["trial"])}) for line in lines]
    except (ValueError, TypeError, KeyError):
        raise click.ClickException(f"{path} was not written by this command") from None
    return {outcome.trial: outcome for outcome in outcomes}
