"""Ways to share out requests that neither learn nor optimise."""

import numpy as np

from ..allocation.program import ranks
from ..domain.arrays import Bools, Ints
from ..planning.snapshot import Snapshot
from .world import World


def home_opportunities(world: World) -> Bools:
    """Those on each request's most valuable planner, the only ones that a stovepipe uses."""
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
