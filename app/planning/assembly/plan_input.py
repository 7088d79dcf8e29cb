"""The whole of assembly in one call: from facts to all that a plan is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...domain.phases import Schedule
from ...domain.values import instant
from ..plan import Options, Plan, State, plan
from ..snapshot import Rides
from .build import BuiltSnapshot, build_snapshot
from .facts import Facts
from .free_passes import not_waited_for
from .rides import PossibleRide, RideFinder
from .scenes.layout import SceneLayout
from .search import SearchResult
from .timetabling.fleet import ScheduledFleet
from .timetabling.room import with_likely_room


@dataclass(frozen=True)
class PlanInput:
    """A snapshot together with the scenes that its requests could share."""

    searched: SearchResult
    built: BuiltSnapshot
    ride_finder: RideFinder
    new_rides: Sequence[PossibleRide]
    """New rides on assignments that were made before. The snapshot has them in flight."""
    scheduled: ScheduledFleet | None = None
    """Set if any planner has a timetable."""

    @cached_property
    def rides(self) -> Rides | None:
        """The rides on the sends that the plan may choose."""
        return self.ride_finder.possible_rides(self.built)

    def plan(self, remembered: State, options: Options) -> tuple[Plan, State]:
        """Plan as if the free passes for which no order is put off did not exist."""
        snapshot, flying = self.built.snapshot, self.built.in_flight
        at_s, now = np.array([a.best_at.timestamp() for a in flying]), instant(snapshot.now_s)
        ignored = not_waited_for(self.searched.fleet, snapshot.in_flight, at_s, now)
        if options.policy == "lookahead":
            is_free = np.array([each.is_systematic for each in flying], dtype=bool)
            ignored |= is_free & snapshot.queue.urgent[snapshot.in_flight.request]
        counted = replace(snapshot, rides=self.rides, in_flight=snapshot.in_flight.take(~ignored))
        bodies = (planner.body for planner in self.searched.fleet if not planner.body.is_systematic)
        has_scenes = any(s.swath_km for body in bodies for a in body.assets for s in a.sensors)
        ground = partial(SceneLayout, self.searched, self.built) if has_scenes else None
        if self.scheduled is not None:
            counted = with_likely_room(counted, self.searched, self.built)
        planned, remembered = plan(counted, remembered, options, ground, self.scheduled)
        if len(left_out := self.searched.left_out):
            # Any of those requests might have ridden on a scene, so the bound counts them all.
            planned = replace(planned, bound=planned.bound + float(left_out.sum()))
        return planned, remembered


def assemble(
    facts: Facts, searched: SearchResult, schedule: Schedule, policy: str = "lookahead"
) -> PlanInput:
    """Put waiting requests on the open scenes that would serve them, and build the snapshot."""
    finder = RideFinder(searched, facts.sent, facts.scene_owners, by_polygon=policy != "paper")
    possible = finder.new_rides(facts.sent)
    new_rides = [each for each in possible if finder.take_seat(each.request_id, each.carrier)]
    facts = replace(facts, sent=[*facts.sent, *(each.ride() for each in new_rides)])
    built, scheduled = build_snapshot(facts, searched, schedule), None
    if any(planner.body.schedule for planner in searched.fleet):
        scheduled = ScheduledFleet(facts, searched, built)
    return PlanInput(searched, built, finder, new_rides, scheduled)
