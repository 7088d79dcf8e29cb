"""What timetables leave of a snapshot's room, for the look-ahead and for the odds."""

from dataclasses import replace

import numpy as np

from ....domain.planners import Satellite
from ....opportunities.row_runs import heads
from ....opportunities.tables import Found, Offer, Targets
from ...snapshot import Snapshot
from ...timetables.stops import covered_s
from ..build import BuiltSnapshot
from ..facts import Facts
from ..search import SearchResult
from .booked import motion_of
from .fleet import ScheduledFleet

NO_TIME = "its timetable has no time for this, with the wind and the jobs that it has been sent"


def with_likely_room(snapshot: Snapshot, searched: SearchResult, built: BuiltSnapshot) -> Snapshot:
    """Lower the room of later phases to about as many jobs as their assets will have time for.

    Requests would otherwise wait for places that cannot be flown.
    """
    opportunities, phases = snapshot.opportunities, snapshot.phases
    scheduled = np.array([each.body.schedule for each in searched.fleet])
    rows = np.flatnonzero((scheduled[phases.planner] & ~phases.due)[opportunities.phase])
    rows, room = rows[np.argsort(opportunities.phase[rows], kind="stable")], phases.room.copy()
    every, first = built.windows(rows), np.flatnonzero(heads(opportunities.phase[rows])).tolist()
    for start, stop in zip(first, [*first[1:], len(rows)], strict=False):
        phase, windows = opportunities.phase[rows[start]], every.take(slice(start, stop))
        jobs = _likely_jobs(searched.targets, searched.offers[phases.planner[phase]], windows)
        room[phase] = min(room[phase], max(round(jobs), 1))
    return replace(snapshot, phases=replace(phases, room=room))


def _likely_jobs(targets: Targets, offer: Offer, windows: Found) -> float:
    """Return the time that one phase's windows cover, over that of an average job with its gap."""
    jobs = 0.0
    for position, asset in enumerate(offer.planner.assets):
        # Any aircraft may take over another's job, but a satellite has passes of its own.
        own = windows.take(windows.asset == position) if isinstance(asset, Satellite) else windows
        if len(own):
            motion = motion_of(asset, offer.elements)
            first_s = motion.first_gap_s(targets.lon_deg[own.target], targets.lat_deg[own.target])
            least_s = float(motion.least_gap_s(np.zeros(1))[0])
            # The more places lie in a region, the nearer is the next.
            gap_s = least_s + (first_s.mean() - least_s) / np.sqrt(len(own))
            job_s = targets.duration_s[own.target].mean() + gap_s
            jobs += (covered_s(own.start_s, own.end_s) + gap_s) / max(job_s, 1e-3)
    return jobs


def without_unfit(facts: Facts, searched: SearchResult, built: BuiltSnapshot) -> BuiltSnapshot:
    """Leave out the due opportunities that would not fit even if nothing else were sent."""
    scheduled = np.array([each.body.schedule for each in searched.fleet], dtype=bool)
    opportunities, phases = built.snapshot.opportunities, built.snapshot.phases
    rows = np.flatnonzero((scheduled[phases.planner] & phases.due)[opportunities.phase])
    if not len(rows):
        return built
    fleet, fitting = ScheduledFleet(facts, searched, built), set[int]()
    stops = fleet.stops(rows, {})
    for planner, asset in np.unique([stops.planner, stops.asset], axis=1).T.tolist():
        route = fleet.route(planner, asset)
        own = np.flatnonzero((stops.planner == planner) & (stops.asset == asset))
        for stop in map(stops.stop, route.might_take(stops, own).tolist()):
            if stop.row not in fitting and route.with_stop(stop):
                fitting.add(stop.row)
    return built.without(np.setdiff1d(rows, [*fitting]), NO_TIME)
