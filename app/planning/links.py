"""The requests that each send would serve.

A link pairs a send with one such request. That is either the send's own request, or a rider:
another request that the same scene would serve at no charge.
"""

from dataclasses import replace

import numpy as np

from ..domain.arrays import Floats, Ints
from .candidates import ClearSkyChances, Links, next_phases, usable
from .snapshot import InFlight, Snapshot


def possible_sends(snapshot: Snapshot) -> Ints:
    """Return the opportunities that a plan chooses among. Only their rides matter."""
    opportunities, parallel = snapshot.opportunities, snapshot.queue.parallel
    rows = np.flatnonzero(usable(snapshot) & next_phases(snapshot)[opportunities.phase])
    return rows if parallel is None else rows[parallel[opportunities.request[rows]] >= 1]


def links_of(snapshot: Snapshot, rows: Ints, urgent: bool = False) -> Links:
    """Return these opportunities' links, with only the urgent riders or only the other ones."""
    opportunities, rides = snapshot.opportunities, snapshot.rides
    own = Links(
        rows, opportunities.request[rows], opportunities.value[rows], opportunities.fee[rows]
    )
    if rides is None or not len(rides):
        return own
    alike = snapshot.queue.urgent[rides.request] == urgent
    rides = rides.take(alike & np.isin(rides.opportunity, rows))
    free = np.zeros(len(rides))
    return Links.join([own, Links(rides.opportunity, rides.request, rides.value, free)])


def chance_of(snapshot: Snapshot, clear_sky: ClearSkyChances, links: Links) -> Floats:
    """Return the chance that each link's send succeeds, allowing for cloud."""
    rows = links.opportunity
    return np.asarray(clear_sky.opportunities[rows] * (1 - snapshot.opportunities.cloud[rows]))


def with_riders(
    snapshot: Snapshot, clear_sky: ClearSkyChances, riders: Links
) -> tuple[Snapshot, ClearSkyChances]:
    """Return the snapshot and its clear-sky chances as they are once these rides are in flight."""
    opportunities, rows = snapshot.opportunities, riders.opportunity
    flying = InFlight(
        request=riders.request,
        planner=opportunities.planner[rows],
        value=riders.value,
        features=opportunities.features[rows],
        cloud=opportunities.cloud[rows],
        sky_cell=opportunities.sky_cell[rows],
        accepted=np.zeros(len(rows), dtype=bool),
    )
    return (
        replace(snapshot, in_flight=InFlight.join([snapshot.in_flight, flying])),
        ClearSkyChances(
            clear_sky.opportunities, np.append(clear_sky.in_flight, clear_sky.opportunities[rows])
        ),
    )
