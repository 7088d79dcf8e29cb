"""Whether the planners that suit a request have enough places for it before its deadline.

Every count is the most that there could be, so a request that fails here cannot be served by new
orders. Passes, cloud and other requests can only leave fewer.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from ...domain.geo import tiles
from ...domain.geo.geometry import Point
from ...domain.phases import Cycle, Schedule
from ...domain.records import Planner
from ...domain.requests import RequestBody
from ...domain.summaries import PhaseLoad
from .affordability import Suited

_SLACK = 1.02
"""An image completes a little more ground than it holds, since edges are judged leniently."""


class Places(NamedTuple):
    """The places that planners have left. What is taken is read only if it could matter."""

    now: datetime
    schedule: Schedule
    loads: Callable[[], Sequence[PhaseLoad]]
    held_until: Callable[[], Mapping[str, Mapping[datetime, int]]]
    """Gives, by provider id, the number of open orders whose windows begin at each later time."""

    def at_every_one(self, body: RequestBody, fleet: Iterable[Planner]) -> bool:
        """Return whether it is a point for which each planner has a place, suitable or not."""
        tasked = (each for each in fleet if each.status == "active" and not each.body.is_systematic)
        return isinstance(body.geometry, Point) and all(self._at(each, body) for each in tasked)

    def objection(self, body: RequestBody, suiting: Iterable[Suited]) -> str | None:
        """Return why these planners have too few places, if they have."""
        area, tile_km, needed_km2 = body.geometry, body.tile_km or 0, 0.0
        if not isinstance(area, Point) and tile_km and not tiles.fits(area, tile_km):
            needed_km2 = area.area_km2 * (body.min_completed_share or 1)
        places, most_km2 = 0, 0.0
        for planner, _, scenes_km in suiting:
            own = self._at(planner, body)
            places += own
            # A sensor that states no swath takes one part at a time.
            most_km2 += own * max(_scene_km2(swath or tile_km, strip) for swath, strip in scenes_km)
            if places and _SLACK * most_km2 >= needed_km2:
                return None
        if not places:
            return (
                "no planner that suits it has a place before its deadline, "
                "so only a scene that is ordered already can serve it"
            )
        return (
            f"there are too few places for it: it needs {needed_km2:,.0f} km², and before its "
            f"deadline the planners that suit it can take at most {places:,} "
            f"{'scene' if places == 1 else 'scenes'}, of {most_km2:,.0f} km² in all"
        )

    def _at(self, planner: Planner, body: RequestBody) -> int:
        cycle = planner.body.cycle
        return self._in_phases(planner, cycle, body) if cycle else self._in_turn(planner, body)

    def _in_phases(self, planner: Planner, cycle: Cycle, body: RequestBody) -> int:
        """Count the places in the open phases of a request's window."""
        first = max(cycle.first_open(self.now), cycle.number_at(body.window.start or self.now))
        phases = range(first, cycle.number_at(body.ends_at - timedelta.resolution) + 1)
        places = planner.body.capacity * len(phases)
        # A phase is sent nothing until it is due, so a later one has all of its places.
        if not places or phases.stop > self.schedule.due(cycle, self.now).stop:
            return places
        starts = {cycle.phase(number).start for number in phases}
        own = (each for each in self.loads() if each.planner_id == planner.id)
        taken = (each.sent for each in own if each.phase_start in starts)
        return places - sum(min(sent, planner.body.capacity) for sent in taken)

    def _in_turn(self, planner: Planner, body: RequestBody) -> int:
        """Count the orders that a provider could fill, if each were filled as its window began."""
        lead_s, min_window_s = planner.body.shortest
        notice = self.schedule.delivered_by(self.now) - self.now + timedelta(seconds=lead_s)
        last = body.ends_at - timedelta(seconds=min_window_s)

        def turns(free_at: datetime) -> int:
            first = max(free_at + notice, body.window.start or self.now)
            return max((last - first) // notice + 1, 0)

        may_displace = body.urgent and planner.body.withdrawable
        # With time for a second turn, open orders are seldom in the way and are not looked up.
        held = (
            {}
            if may_displace or turns(self.now + notice)
            else self.held_until().get(planner.id, {})
        )
        free = planner.body.capacity - sum(held.values())
        later = sum(count * turns(until) for until, count in held.items())
        return max(free, 0) * turns(self.now) + later if planner.body.capacity else 0


def _scene_km2(swath_km: float, strip_km: float | None) -> float:
    return swath_km * max(strip_km or 0, swath_km)
