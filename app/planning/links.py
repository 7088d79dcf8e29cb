"""Whom each send would serve: its own request, and any that ride on it."""

from dataclasses import replace

import numpy as np

from ..domain.arrays import Floats, Ints
from .candidates import Links, Outlook, next_phases, usable
from .snapshot import InFlight, Snapshot


def possible_sends(snapshot: Snapshot) -> Ints:
    """The opportunities that a plan chooses among, and so the only ones whose rides matter."""
    ahead, parallel = snapshot.opportunities, snapshot.queue.parallel
    rows = np.flatnonzero(usable(snapshot) & next_phases(snapshot)[ahead.phase])
    return rows if parallel is None else rows[parallel[ahead.request[rows]] >= 1]


def links_of(snapshot: Snapshot, rows: Ints, urgent: bool = False) -> Links:
    """The links of these opportunities, with the riders that are `urgent` or those that are not."""
    ahead, rides = snapshot.opportunities, snapshot.rides
    own = Links(rows, ahead.request[rows], ahead.value[rows], ahead.fee[rows])
    if rides is None or not len(rides):
        return own
    alike = snapshot.queue.urgent[rides.request] == urgent
    rides = rides.take(alike & np.isin(rides.opportunity, rows))
    free = np.zeros(len(rides))
    return Links.join([own, Links(rides.opportunity, rides.request, rides.value, free)])


def chance_of(snapshot: Snapshot, outlook: Outlook, links: Links) -> Floats:
    rows = links.opportunity
    return np.asarray(outlook.ahead[rows] * (1 - snapshot.opportunities.cloud[rows]))


def with_riders(snapshot: Snapshot, outlook: Outlook, riders: Links) -> tuple[Snapshot, Outlook]:
    """The snapshot and its outlook once these rides are in flight."""
    ahead, rows = snapshot.opportunities, riders.opportunity
    flying = InFlight(
        request=riders.request,
        planner=ahead.planner[rows],
        value=riders.value,
        features=ahead.features[rows],
        cloud=ahead.cloud[rows],
        sky_cell=ahead.sky_cell[rows],
        accepted=np.zeros(len(rows), dtype=bool),
    )
    return (
        replace(snapshot, in_flight=InFlight.join([snapshot.in_flight, flying])),
        Outlook(outlook.ahead, np.append(outlook.in_flight, outlook.ahead[rows])),
    )
