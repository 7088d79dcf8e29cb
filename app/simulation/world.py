"""A simulated world: its planners, requests and opportunities, and what would become of each send.

Times are seconds since 1970, in whole milliseconds. Policies see none of `Truth`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..estimation.estimators import outcome_features
from ..planning.snapshot import Rides

HOUR_S = 3600.0
HORIZON_S = 48 * HOUR_S
"""A policy sees the phases that start within this long."""


@dataclass(frozen=True)
class SimulatedPlanner:
    name: str
    first_phase_s: float
    phase_s: float
    capacity: int


@dataclass(frozen=True)
class WorldPhases(Columns):
    """By planner and then time."""

    planner: Ints
    number: Ints
    """In the planner's cycle, from 0."""
    start_s: Floats
    end_s: Floats
    cutoff_s: Floats


@dataclass(frozen=True)
class Requests(Columns):
    """In order of arrival."""

    known_s: Floats
    """The first iteration that sees it."""
    lon_deg: Floats
    lat_deg: Floats
    start_s: Floats
    end_s: Floats
    duration_s: Floats
    priority: Floats
    target_type: Ints
    urgent: Bools
    value_half_life_h: Floats
    """Infinite for a value that does not fall."""


@dataclass(frozen=True)
class WorldOpportunities(Columns):
    """By request, planner and phase. Some are cut off before their request is known."""

    request: Ints
    planner: Ints
    phase: Ints
    """A row of the world's phases."""
    start_s: Floats
    end_s: Floats
    best_s: Floats
    quality: Floats
    difficulty: Floats
    coverage: Floats
    fee: Floats
    sky_cell: Ints
    """-1 where cloud does not matter."""


@dataclass(frozen=True)
class Truth(Columns):
    """For each opportunity, drawn in advance so that every policy meets the same luck."""

    p_accept: Floats
    p_complete: Floats
    """Under a clear sky."""
    cloudy: Bools
    accepted: Bools
    completed: Bools
    """Accepted, lucky and not cloudy."""


@dataclass(frozen=True)
class World:
    start_s: float
    step_s: float
    iterations: int
    income: float
    """What the wallet gains before each iteration, the first included."""
    planners: Sequence[SimulatedPlanner]
    phases: WorldPhases
    requests: Requests
    opportunities: WorldOpportunities
    truth: Truth
    forecast: Floats
    """The public chance of cloud in each sky cell."""
    rides: Rides | None = None
    """On its opportunities, in their order. With none, no scene is shared."""

    @cached_property
    def value(self) -> Floats:
        """What each opportunity earns if it completes."""
        found, requests = self.opportunities, self.requests
        waited_h = (found.best_s - requests.start_s[found.request]) / HOUR_S
        fading = 0.5 ** (waited_h / requests.value_half_life_h[found.request])
        return np.asarray((requests.priority[found.request] + found.quality) / 2 * fading)

    @cached_property
    def features(self) -> Floats:
        return features_of(self.requests, self.opportunities)

    @cached_property
    def due_at(self) -> Ints:
        """For each phase, the last iteration before its cut-off."""
        return np.ceil((self.phases.cutoff_s - self.start_s) / self.step_s).astype(np.intp) - 1

    @cached_property
    def result_at(self) -> Ints:
        """For each phase, the first iteration after its end."""
        return np.floor((self.phases.end_s - self.start_s) / self.step_s).astype(np.intp) + 1

    @cached_property
    def known_at(self) -> Ints:
        """For each request, the first iteration that sees it."""
        return np.rint((self.requests.known_s - self.start_s) / self.step_s).astype(np.intp)

    @cached_property
    def in_time(self) -> Bools:
        """For each opportunity, whether its request is known before its cut-off."""
        found = self.opportunities
        return np.asarray(self.known_at[found.request] <= self.due_at[found.phase])

    def with_requests(self, **columns: Floats | Bools) -> "World":
        """The same world and luck, with other priorities, urgency or half-lives."""
        return replace(self, requests=replace(self.requests, **columns))  # type: ignore[arg-type]


def features_of(requests: Requests, found: WorldOpportunities) -> Floats:
    return outcome_features(found.difficulty, requests.duration_s[found.request], found.coverage)


def draw_truth(
    random: np.random.Generator, accept_logit: Floats, complete_logit: Floats, cloudy: Bools
) -> Truth:
    p_accept, p_complete = 1 / (1 + np.exp(-accept_logit)), 1 / (1 + np.exp(-complete_logit))
    accepted, lucky = random.random((2, len(cloudy))) < [p_accept, p_complete]
    return Truth(p_accept, p_complete, cloudy, accepted, accepted & lucky & ~cloudy)
