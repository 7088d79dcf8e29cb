"""A simulated world: its planners, requests and opportunities, and what would become of each send.

Times are seconds since 1970, in whole milliseconds. Policies see none of `Truth`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.elements import Elements
from ..domain.planners import PlannerBody
from ..domain.records import Request
from ..domain.requests import RequestBody, pairing_value
from ..estimation.features import LONG_DURATION_S
from ..planning.snapshot import Rides

HOUR_S = 3600.0


@dataclass(frozen=True)
class SimulatedPlanner:
    """A planner's cycle and capacity. One with no cycle has a single phase, the whole period."""

    name: str
    first_phase_s: float
    phase_s: float
    capacity: int
    is_systematic: bool = False


@dataclass(frozen=True)
class WorldPhases(Columns):
    """Every phase of a world, by planner and then time."""

    planner: Ints
    number: Ints
    """Its number in the planner's cycle, from 0."""
    start_s: Floats
    end_s: Floats
    cutoff_s: Floats


@dataclass(frozen=True)
class Requests(Columns):
    """The requests that are planned in a world."""

    known_s: Floats
    """The time of the first iteration that sees it."""
    lon_deg: Floats
    lat_deg: Floats
    start_s: Floats
    end_s: Floats
    duration_s: Floats
    priority: Floats
    target_type: Ints
    urgent: Bools
    value_half_life_h: Floats
    """The half-life is infinite for a value that does not fall."""


@dataclass(frozen=True)
class WorldOpportunities(Columns):
    """Every window, by request and then phase. Some are cut off before their request is known."""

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
    """The cell of the sky under which it lies; -1 where cloud does not matter."""


@dataclass(frozen=True)
class Truth(Columns):
    """What would become of each opportunity, drawn in advance so that policies meet equal luck."""

    p_accept: Floats
    p_complete: Floats
    """The chance of completion once accepted, under a clear sky."""
    cloudy: Bools
    accepted: Bools
    completed: Bools
    """True if it is accepted, lucky and not cloudy."""


@dataclass(frozen=True)
class OwnFiles:
    """What a user's files say of planners and requests, beyond a world's columns."""

    planners: Sequence[PlannerBody]
    orbits: Mapping[str, Mapping[str, Elements]]
    """The satellites' elements, by planner name and then satellite name."""
    requests: Sequence[tuple[Request, RequestBody]]
    """Every request with its parts. Those that have no parts are the world's, in order."""
    asset: Ints
    sensor: Ints
    """With `asset`, the position within its planner of each opportunity's sensor."""
    seed: int


@dataclass(frozen=True)
class World:
    """Everything that is given before a run: who can collect what, and how each send would end."""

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
    """Every ride that the geometry allows on its opportunities. With None, no scene is shared."""
    sky_cell_at: Callable[[Floats, Floats, Floats], Ints] | None = None
    """Gives the sky cell at longitudes, latitudes and times. With None, nothing is forecast."""
    own: OwnFiles | None = None
    """Set for a world that was made from a user's files."""

    def forecast_percent(self, lon_deg: Floats, lat_deg: Floats, at_s: Floats) -> Floats:
        """Return what the world's forecast feed says of cloud at these places and times."""
        if self.sky_cell_at is None:
            raise ValueError("this world has no forecast feed")
        return 100 * self.forecast[self.sky_cell_at(lon_deg, lat_deg, at_s)]

    @cached_property
    def value(self) -> Floats:
        """What each opportunity earns if it completes."""
        found, requests = self.opportunities, self.requests
        waited_s = found.best_s - requests.start_s[found.request]
        half_life_s = requests.value_half_life_h[found.request] * HOUR_S
        value = pairing_value(
            requests.priority[found.request], found.quality, waited_s, half_life_s
        )
        if self.own is not None:
            weights = [each.weight or 1 for each, _ in self.own.requests if each.kind is None]
            value = value * np.array(weights)[found.request]
        return np.asarray(value)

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
        """Return the same world and luck, with other priorities, urgency or half-lives."""
        return replace(self, requests=replace(self.requests, **columns))  # type: ignore[arg-type]


def features_of(requests: Requests, found: WorldOpportunities) -> Floats:
    """Return the features on which the truth depends, whichever the estimators happen to use."""
    duration = requests.duration_s[found.request] / LONG_DURATION_S
    shares = np.column_stack([found.difficulty, duration, found.coverage])
    return np.column_stack([np.ones(len(found)), np.clip(shares, 0, 1) - 0.5])


def draw_truth(
    random: np.random.Generator, accept_logit: Floats, complete_logit: Floats, cloudy: Bools
) -> Truth:
    p_accept, p_complete = 1 / (1 + np.exp(-accept_logit)), 1 / (1 + np.exp(-complete_logit))
    accepted, lucky = random.random((2, len(cloudy))) < [p_accept, p_complete]
    return Truth(p_accept, p_complete, cloudy, accepted, accepted & lucky & ~cloudy)
