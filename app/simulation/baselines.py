"""The policies that can be simulated, and what the baselines among them do in the service's place.

The service runs `lookahead`, or `paper+reports` when its policy is set to `paper`. Every other
policy is a baseline: it takes the service's snapshot, but sees less of the sky or chooses naively.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, TypeVar

import numpy as np

from ..allocation.program import ranks
from ..domain.arrays import Bools, Floats, Ints
from ..domain.assignments import Assignment
from ..estimation.estimators import DEFAULT_PRIORS
from ..estimation.logistic import Gaussian
from ..estimation.priors import DEFAULT_VARIANCE
from ..planning.plan import Plan
from ..planning.snapshot import Chances, Snapshot
from .learning import PlannerHistory
from .world import World

_MEAN_FORECAST = 0.4
_AnyChances = TypeVar("_AnyChances", bound=Chances)


@dataclass(frozen=True)
class Policy:
    """A rule that chooses sends, and what it knows of cloud."""

    rule: str
    """A policy that `plan` knows, or a simple rule: `stovepiped`, `send-to-all` or `broker`."""
    sky: Literal["unseen", "feature", "forecast", "reports"] = "unseen"
    """With `reports` it has the service's own view, from a forecast feed and planners' reports.

    With `unseen` it knows nothing of cloud. With `forecast` and `feature` it is given the forecast
    of the world's own cells, as the chance of cloud or as a feature of the complete estimator.
    """

    @property
    def is_simple(self) -> bool:
        """Whether it neither learns nor optimises, and so looks only at the due phases."""
        return self.rule in ("stovepiped", "send-to-all", "broker")

    def offered(self, world: World) -> Bools:
        """Return the opportunities that it may use."""
        return home_opportunities(world) if self.rule == "stovepiped" else world.in_time


POLICIES = {
    "stovepiped": Policy("stovepiped"),
    "send-to-all": Policy("send-to-all"),
    "broker": Policy("broker"),
    "broker+forecast": Policy("broker", "forecast"),
    "myopic": Policy("myopic"),
    "paper": Policy("paper"),
    "paper+forecast": Policy("paper", "feature"),
    "paper+reports": Policy("paper", "reports"),
    "lookahead": Policy("lookahead", "reports"),
}


def home_opportunities(world: World) -> Bools:
    """Return the opportunities on each request's most valuable planner, which a stovepipe uses."""
    found = world.opportunities
    rows = np.flatnonzero(world.in_time)
    rows = rows[np.lexsort((-world.value[rows], found.request[rows]))]
    best = rows[ranks(found.request[rows]) == 0]
    home = np.full(len(world.requests), -1)
    home[found.request[best]] = found.planner[best]
    return np.asarray(found.planner == home[found.request])


def most_valuable(snapshot: Snapshot, one_at_a_time: bool) -> Ints:
    """Fill the due phases by falling value, as far as the wallet goes, never under likely cloud.

    A broker sends `one_at_a_time`: nothing for a request that has an assignment in flight.
    """
    opportunities = snapshot.opportunities
    rows = np.flatnonzero(snapshot.phases.due[opportunities.phase] & (opportunities.cloud <= 0.5))
    rows = rows[np.argsort(-opportunities.value[rows], kind="stable")]
    room, wallet = snapshot.phases.room.tolist(), snapshot.wallet
    busy = set(snapshot.in_flight.request.tolist())
    sends = []
    lines = (rows, opportunities.request[rows], opportunities.phase[rows], opportunities.fee[rows])
    for row, request, phase, fee in zip(*(column.tolist() for column in lines), strict=True):
        if room[phase] and fee <= wallet and not (one_at_a_time and request in busy):
            room[phase] -= 1
            wallet -= fee
            busy.add(request)
            sends.append(row)
    return np.array(sends, dtype=np.intp)


def simple_plan(snapshot: Snapshot, policy: Policy) -> Plan:
    """Return a simple rule's sends as a plan, which has no objective and no prices."""
    sends = most_valuable(snapshot, one_at_a_time=policy.rule == "broker")
    return Plan(sends, 0.0, 0.0, 0.0, np.zeros(len(snapshot.phases)), 0.0)


def with_forecast(world: World, snapshot: Snapshot, rows: Ints) -> Snapshot:
    """Take the forecast as the chance of cloud. `rows` are the opportunities' in the world."""
    cloud = np.append(world.forecast, 0.0)[world.opportunities.sky_cell[rows]]
    return replace(snapshot, opportunities=replace(snapshot.opportunities, cloud=cloud))


class ForecastFeature:
    """Estimators with one more feature, the forecast, on which only completion depends."""

    def __init__(self, world: World) -> None:
        self._of_row = np.append(world.forecast - _MEAN_FORECAST, 0.0)[world.opportunities.sky_cell]
        accept, complete = DEFAULT_PRIORS.accept.mean, DEFAULT_PRIORS.complete.mean
        held_at_zero = np.append(np.full(len(accept), DEFAULT_VARIANCE), 1e-12)
        priors = replace(
            DEFAULT_PRIORS,
            accept=Gaussian.independent([*accept, 0], held_at_zero),
            complete=Gaussian.independent([*complete, -4], DEFAULT_VARIANCE),
        )
        self.histories = [PlannerHistory(priors) for _ in world.planners]

    def add(self, planner: int, sent: Sequence[Assignment], rows: Sequence[int]) -> None:
        """Note a planner's new assignments, which are for these rows of the world."""
        self.histories[planner].add(sent, self._of_row[list(rows)].tolist())

    def added_to(
        self, snapshot: Snapshot, rows: Ints, flying: Ints, now: datetime, half_life: timedelta
    ) -> Snapshot:
        """Add the feature. `rows` and `flying` are the world's rows for the snapshot's chances."""

        def widened(chances: _AnyChances, forecast: Floats) -> _AnyChances:
            return replace(chances, features=np.column_stack([chances.features, forecast]))

        planners = [
            replace(own, estimators=replace(past.refit(now, half_life), send=own.estimators.send))
            for own, past in zip(snapshot.planners, self.histories, strict=True)
        ]
        return replace(
            snapshot,
            planners=planners,
            opportunities=widened(snapshot.opportunities, self._of_row[rows]),
            in_flight=widened(snapshot.in_flight, self._of_row[flying]),
        )
