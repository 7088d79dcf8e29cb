"""Many weeks over paired seeds: every policy meets the same requests and the same luck."""

import multiprocessing
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from typing import TypeVar

import numpy as np

from ..allocation.solvers import load_solvers
from .bound import upper_bound
from .drawn import draw_conditions, drawn_world
from .run import simulate
from .world import HOUR_S, World
from .worlds import CASES, make_world

_In = TypeVar("_In")
_Out = TypeVar("_Out")

BOUND = "bound"
COMPARED = {
    "a": ("stovepiped", "send-to-all", "myopic", "broker", "paper", "lookahead", BOUND),
    "b": (
        *("stovepiped", "send-to-all", "myopic", "broker", "broker+forecast"),
        *("paper", "paper+forecast", "paper+reports", "lookahead", BOUND),
    ),
}
STUDIES = ("policies", "n-max", "sooner", "sharing", "competition")
DRAWN = "drawn"
"""The world of the study of competition, which is another one for each seed."""
WISHES = ("none", "half-life", "urgent")
"""What one request in ten asks for in the study of getting results sooner."""
HALF_LIFE_H = 6.0
OVERLAPS = (0.0, 1 / 3)
"""The shares of requests that lie in another's scene, in the study of sharing."""
_STUDIED = {"a": ("paper", "lookahead"), "b": ("paper+forecast", "lookahead")}
_STUDIED_CASE = 10
_SHARING_CASES = (4, 8, 10, 12)
_WITH_ODDS = {"policies": ("paper", "paper+reports", "lookahead"), "competition": ("lookahead",)}


@dataclass(frozen=True)
class Trial:
    """The settings of one simulated week."""

    study: str
    world: str
    case: int
    seed: int
    policy: str
    max_planners: int = 3
    wish: str = "none"
    overlap: float | None = None
    sharing: bool = False


@dataclass(frozen=True)
class TrialResult:
    """The figures of one simulated week."""

    trial: Trial
    figures: dict[str, float | None]
    odds: list[float] = field(default_factory=list)
    """The odds at submission of the requests that came after the first day."""
    completed: list[bool] = field(default_factory=list)


def trials_of(
    study: str,
    worlds: Sequence[str],
    seeds: Sequence[int],
    cases: Sequence[int] = (),
    policies: Sequence[str] = (),
) -> list[Trial]:
    """List a study's trials. With no `cases` or `policies`, it takes the study's usual ones."""
    if study == "competition":
        rivals = dict.fromkeys(policies or ("paper+reports", "lookahead"))
        return [Trial(study, DRAWN, 1, seed, policy) for seed in seeds for policy in rivals]
    whole = study == "policies"
    sizes = (1, 2, 3, 4) if study == "n-max" else (3,)
    wishes = WISHES if study == "sooner" else WISHES[:1]
    shared = list(product(OVERLAPS, (False, True))) if study == "sharing" else [(None, False)]
    usual: Mapping[str, Sequence[str]] = COMPARED if whole else _STUDIED
    if study == "sharing":
        usual, cases = dict.fromkeys(CASES, ("lookahead",)), cases or _SHARING_CASES
    return [
        Trial(study, world, case, seed, policy, size, wish, *scenes)
        for seed in seeds
        for world in worlds
        for case in CASES[world]
        if (case in cases if cases else whole or case == _STUDIED_CASE)
        for policy in dict.fromkeys(policies) or usual[world]
        for size in sizes
        for wish in wishes
        for scenes in shared
    ]


def run_trials(trials: Sequence[Trial], jobs: int) -> Iterator[TrialResult]:
    """Yield the trials' results in order. They do not depend on the number of processes."""
    return in_processes(run_trial, trials, jobs)


def in_processes(run: Callable[[_In], _Out], trials: Sequence[_In], jobs: int) -> Iterator[_Out]:
    if jobs == 1:
        yield from map(run, trials)
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(run, trials)
    finally:
        pool.shutdown(cancel_futures=True)


def run_trial(trial: Trial) -> TrialResult:
    world = _world(trial.world, trial.case, trial.seed, trial.overlap)
    if not trial.sharing and world.rides is not None:
        world = replace(world, rides=None)
    marked = np.arange(len(world.requests)) % 10 == 0
    if trial.wish == "half-life":
        world = world.with_requests(value_half_life_h=np.where(marked, HALF_LIFE_H, np.inf))
    elif trial.wish == "urgent":
        world = world.with_requests(urgent=marked)
    if trial.policy == BOUND:
        return TrialResult(trial, {"value_per_request": upper_bound(world)})

    late = world.requests.known_s > world.start_s + 24 * HOUR_S
    late &= world.known_at < world.iterations
    late &= trial.policy in _WITH_ODDS.get(trial.study, ())
    load_solvers()
    began = time.process_time()
    run = simulate(world, trial.policy, trial.max_planners, record_odds=bool(late.any()))
    served = run.completed & marked
    figures = run.summary() | {
        "cpu_s": time.process_time() - began,
        "expected_value_per_request": run.expected_value / len(world.requests),
        "marked_completed_share": float(served.sum() / marked.sum()),
        "marked_wait_h": float(run.wait_s[served].mean() / HOUR_S) if served.any() else None,
    }
    return TrialResult(
        trial, figures, run.odds[late].round(6).tolist(), run.completed[late].tolist()
    )


@lru_cache(maxsize=1)
def _world(name: str, case: int, seed: int, overlap: float | None) -> World:
    if name == DRAWN:
        return drawn_world(draw_conditions(seed), seed)
    return make_world(name, case, seed, overlap)
