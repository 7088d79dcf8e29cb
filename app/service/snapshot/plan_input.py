"""From a search to all that a plan is made from, shared scenes included."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from ...domain.assignments import Assignment
from ...domain.phases import Cycle
from ...estimation.estimators import Estimators
from ...planning.plan import Options, Plan, State, plan
from ...planning.snapshot import Rides
from ...store import assignments
from ..context import Service
from .build import BuiltSnapshot, build_snapshot
from .rides import PossibleRide, RideFinder
from .search import SearchResult


def options(service: Service) -> Options:
    config = service.config
    return Options(
        config.policy, config.max_planners, config.solver_time_limit_s, config.solver_whole_program
    )


@dataclass(frozen=True)
class PlanInput:
    searched: SearchResult
    built: BuiltSnapshot
    ride_finder: RideFinder
    new_rides: Sequence[PossibleRide]
    """New rides on assignments that were made before. The survey has them in flight."""

    @cached_property
    def rides(self) -> Rides | None:
        return self.ride_finder.possible_rides(self.built)

    def plan(self, remembered: State, options: Options) -> tuple[Plan, State]:
        return plan(replace(self.built.snapshot, rides=self.rides), remembered, options)


def read_plan_input(
    service: Service,
    now: datetime,
    searched: SearchResult,
    estimators: dict[str, Estimators],
    patience_s: float,
    supposed: Sequence[Assignment] = (),
) -> PlanInput:
    """The `supposed` assignments are in flight too, but have taken no room and no money."""
    with service.database.read() as db:
        sent = [*assignments.current(db, now), *supposed]
    ride_finder = RideFinder(service, searched, sent)
    new_rides = [
        t for t in ride_finder.new_rides(sent) if ride_finder.take_seat(t.request_id, t.carrier)
    ]
    sent += [each.ride() for each in new_rides]
    built = build_snapshot(service, now, searched, estimators, sent, patience_s)
    return PlanInput(searched, built, ride_finder, new_rides)


def phases_in_sight(service: Service, now: datetime) -> Callable[[Cycle], range]:
    """Those that an iteration plans: the due ones, and all that start within the horizon."""

    def phases_of(cycle: Cycle) -> range:
        horizon = now + timedelta(hours=service.config.horizon_h)
        due = service.config.schedule.due(cycle, now)
        return range(due.start, max(due.stop, cycle.number_at(horizon) + 1))

    return phases_of
