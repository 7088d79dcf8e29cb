"""The jobs that assets have been sent, and whether new ones can be flown beside them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from math import ceil

import numpy as np
from pydantic import TypeAdapter

from ....domain.assignments import Assignment
from ....domain.backlog import Backlog
from ....domain.elements import Elements
from ....domain.geo.geometry import Geometry
from ....domain.planners import Aircraft, Asset, PlannerBody, Satellite
from ....domain.records import Planner
from ....domain.values import instant
from ....opportunities.hours import spell_around
from ...timetables.motion import Motion
from ...timetables.routes import Route
from ...timetables.slewing import Slewing
from ...timetables.slow_slewing import SlowSlewing, is_slow
from ...timetables.stops import BOOKED, Stop
from ...timetables.travel import Travel
from ..search import SearchResult

_GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)
_LEAST_MEMORY_S = 6 * 3600


def memory_s(body: PlannerBody) -> float:
    """Return for how long a job that is over may still bear on where a planner's assets are."""
    aircraft = (each for each in body.assets if isinstance(each, Aircraft))
    return max([_LEAST_MEMORY_S, *(3600 * a.endurance_h + (a.turnaround_s or 0) for a in aircraft)])


def booked_since(fleet: Iterable[Planner], now: datetime) -> dict[str, datetime]:
    """Return, for each planner with a timetable, from when its past jobs are needed."""
    timed = (each for each in fleet if each.body.schedule)
    return {each.id: now - timedelta(seconds=memory_s(each.body)) for each in timed}


def motion_of(asset: Asset, orbits: Mapping[str, Elements]) -> Motion:
    if not isinstance(asset, Satellite):
        return Travel(asset)
    elements = orbits.get(asset.name)
    if elements is not None and is_slow(asset, elements):
        return SlowSlewing(asset, elements)
    return Slewing(asset, elements)


def _takes_time(job: Assignment, now: datetime) -> bool:
    """Return whether a job is open or, if it is over, whether its asset may have gone there."""
    was_due = (job.planned_at or job.best_at) <= now
    return job.is_open or (was_due and job.accepted and not job.withdrawn)


def departures(
    body: PlannerBody, sent: Sequence[Assignment], now: datetime
) -> dict[str, datetime | None]:
    """Return, by id, when an aircraft leaves its base for each job; None if it goes straight on."""
    found: dict[str, datetime | None] = {}
    for asset in (each for each in body.assets if isinstance(each, Aircraft)):
        jobs = (a for a in sent if a.asset == asset.name and a.planned_at and _takes_time(a, now))
        stops = {each.id: stop for each in jobs if (stop := stop_of(each, body))}
        ids = sorted(stops, key=lambda key: _turn(stops[key]))
        for key, at_s in zip(ids, Travel(asset).departures_s([stops[k] for k in ids]), strict=True):
            found[key] = None if at_s is None else instant(at_s)
    return found


class Bookings:
    """The jobs of each asset of a search's planners with timetables."""

    def __init__(self, searched: SearchResult, sent: Iterable[Assignment], now: datetime) -> None:
        self._searched, since = searched, booked_since(searched.fleet, now)
        self._jobs: dict[tuple[str, str], dict[str, Assignment]] = defaultdict(dict)
        for each in sent if since else ():
            if each.planner_id not in since or each.rides_on or each.from_archive:
                continue
            if _takes_time(each, now) and each.window_end > since[each.planner_id]:
                self._jobs[each.planner_id, each.asset][each.id] = each

    def route(self, planner: int, asset: int) -> Route:
        """Return the route of the asset at these positions."""
        stored, orbits = self._searched.fleet[planner], self._searched.offers[planner].elements
        own = stored.body.assets[asset]
        jobs = self._jobs[stored.id, own.name].values()
        stops = (stop_of(each, stored.body, self._searched.backlog) for each in jobs)
        return Route.around(motion_of(own, orbits), filter(None, stops))

    def unflyable(self, drafts: Sequence[Assignment]) -> set[str]:
        """Return the ids of the drafts that cannot be done at their times, beside other jobs."""
        searched, refused = self._searched, set()
        by_asset: dict[tuple[int, int], list[tuple[Stop, str]]] = defaultdict(list)
        for number, each in enumerate(drafts):
            planner = searched.open_phases.position[each.planner_id]
            if not (body := searched.fleet[planner].body).schedule:
                continue
            if each.planned_at and (stop := stop_of(each, body, searched.backlog)):
                asset = [own.name for own in body.assets].index(each.asset)
                by_asset[planner, asset].append((stop._replace(row=number), each.id))
            else:
                refused.add(each.id)
        for key, new in by_asset.items():
            route = self.route(*key)
            for stop, draft_id in sorted(new, key=lambda pair: _turn(pair[0])):
                position = sum(_turn(each) <= _turn(stop) for each in route.stops)
                if longer := route.followed_by(position, (stop, *route.stops[position:])):
                    route = longer
                else:
                    refused.add(draft_id)
        return refused


def _turn(stop: Stop) -> tuple[float, float]:
    return stop.open_s, stop.duration_s


def stop_of(job: Assignment, body: PlannerBody, backlog: Backlog | None = None) -> Stop | None:
    """Return an assignment as a stop that keeps its time.

    One that was sent with no timetable is taken to be done in the middle of its window. A draft's
    place is its request's, and it has no stop if that has left the backlog.
    """
    if job.terms:
        place = _GEOMETRY.validate_python(job.terms["geometry"]).extent
        lon_deg, lat_deg, altitude_m = place.lon_deg, place.lat_deg, place.altitude_m
        duration_s = job.terms["duration_s"]
    elif backlog is not None and len(row := np.flatnonzero(backlog.id == job.request_id)):
        columns = backlog.lon_deg, backlog.lat_deg, backlog.altitude_m, backlog.duration_s
        lon_deg, lat_deg, altitude_m, duration_s = (float(each[row[0]]) for each in columns)
    else:
        return None
    middle_s = job.best_at.timestamp() - duration_s / 2
    at_s = job.planned_at.timestamp() if job.planned_at else float(round(middle_s))
    on_duty_s = spell_around(body.availability, np.array([at_s]), memory_s(body))[0, 0]
    known_s = max((job.cutoff if body.cycle else job.created_at).timestamp(), float(on_duty_s))
    return Stop(BOOKED, lon_deg, lat_deg, altitude_m, at_s, at_s, ceil(duration_s), known_s)
