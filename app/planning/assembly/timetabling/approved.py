"""A time for an order that an operator has approved."""

from dataclasses import replace
from math import ceil

import numpy as np

from ....domain.arrays import Ints
from ....domain.assignments import Assignment
from ....opportunities.tables import Found
from ...timetables.routes import Route
from ...timetables.stops import Stop
from ..build import BuiltSnapshot
from ..facts import Facts
from ..search import SearchResult
from .booked import stop_of
from .fleet import ScheduledFleet


def timed_windows(
    order: Assignment, facts: Facts, searched: SearchResult, built: BuiltSnapshot
) -> tuple[Ints, Found]:
    """Return the opportunities in which an order fits, with windows that are best at its time.

    The search is of its carrier and its planner alone.
    """
    rows = np.arange(len(built.snapshot.opportunities))
    place = stop_of(order, searched.fleet[0].body, searched.backlog)
    if place is None or not len(rows):
        return rows[:0], Found.empty()
    others = replace(facts, booked=[each for each in facts.booked if each.id != order.id])
    fleet, visits = ScheduledFleet(others, searched, built), dict[int, Stop]()
    stops = fleet.stops(rows, {})
    routes = {asset: fleet.route(0, asset) for asset in np.unique(stops.asset).tolist()}
    for stop in map(stops.stop, np.lexsort((stops.open_s, -stops.share)).tolist()):
        stop = _moved(stop, place, route := routes[stop.asset])
        is_open = stop.row not in visits and stop.open_s <= stop.close_s
        if is_open and (longer := route.with_stop(stop)):
            visits[stop.row] = stop._replace(open_s=longer.times_s()[longer.stops.index(stop)])
    return np.array([*visits], np.intp), fleet.windows_of([*visits.values()])


def _moved(stop: Stop, to: Stop, route: Route) -> Stop:
    """Return a carrier's stop at the middle of its order, which may lie further from the base."""
    places = np.array([[stop.lon_deg, to.lon_deg], [stop.lat_deg, to.lat_deg]])
    late_s = max(ceil(np.diff(route.motion.first_gap_s(*places))[0] - 1e-6), 0)
    stop = stop._replace(open_s=stop.open_s + late_s, close_s=stop.close_s - late_s)
    return stop._replace(lon_deg=to.lon_deg, lat_deg=to.lat_deg, altitude_m=to.altitude_m)
