"""Urgent requests, which are served before any other and never wait for a better pass."""

from dataclasses import replace

import numpy as np

from ..allocation.program import ranks
from ..allocation.worth import best_of, headroom
from ..domain.arrays import Ints
from .candidates import CandidateSends, ClearSkyChances, funds, usable
from .links import chance_of, links_of
from .outlook import Outlook, all_in_flight_fail, best_bargain
from .price_floor import PriceFloor
from .snapshot import Snapshot


def urgent_candidates(snapshot: Snapshot, clear_sky: ClearSkyChances) -> CandidateSends:
    """Return urgent sends in due phases, valued as if no later phase came and money were free."""
    opportunities, flight, urgent = (
        snapshot.opportunities,
        snapshot.in_flight,
        snapshot.queue.urgent,
    )
    rows = np.flatnonzero(urgent[opportunities.request] & snapshot.phases.due[opportunities.phase])
    links = links_of(snapshot, rows, urgent=True)
    expected, added = headroom(
        len(urgent),
        flight.request,
        flight.value,
        clear_sky.in_flight * (1 - flight.cloud),
        links.request,
        links.value,
    )
    worth = best_of(added, chance_of(snapshot, clear_sky, links))
    return CandidateSends(
        rows, links, worth, opportunities.fee[rows], float(expected[urgent].sum())
    )


def urgent_outlook(snapshot: Snapshot, clear_sky: ClearSkyChances) -> Outlook:
    """Return the same sends under the floor on prices, which holds back only second orders."""
    opportunities, nothing = snapshot.opportunities, np.zeros(len(snapshot.queue))
    able, due = usable(snapshot), snapshot.phases.due[opportunities.phase]
    rows = np.flatnonzero(able & due & snapshot.queue.urgent[opportunities.request])
    floor, prices = PriceFloor(snapshot, clear_sky, able), np.zeros(len(snapshot.phases))
    bargain = best_bargain(snapshot, floor, rows[opportunities.fee[rows] > 0], prices)
    alive = all_in_flight_fail(snapshot, clear_sky)
    return Outlook(rows, True, floor, alive, nothing, bargain, prices)


def awaited(snapshot: Snapshot) -> Ints:
    """Return each urgent request's next opportunity that is not yet due, in order of cut-off."""
    opportunities, phases = snapshot.opportunities, snapshot.phases
    waiting = snapshot.queue.urgent[opportunities.request] & ~phases.due[opportunities.phase]
    rows = np.flatnonzero(waiting & usable(snapshot))
    rows = rows[
        np.lexsort((phases.cutoff_s[opportunities.phase[rows]], opportunities.request[rows]))
    ]
    rows = rows[ranks(opportunities.request[rows]) == 0]
    rows = rows[np.argsort(opportunities.phase[rows], kind="stable")]
    rows = rows[ranks(opportunities.phase[rows]) < phases.room[opportunities.phase[rows]]]
    return np.asarray(rows[np.argsort(phases.cutoff_s[opportunities.phase[rows]], kind="stable")])


def money_to_keep(snapshot: Snapshot) -> float:
    """Return what the wallet must keep for each urgent request to pay for its next opportunity."""
    opportunities, rows = snapshot.opportunities, awaited(snapshot)
    if not len(rows) or np.isinf(snapshot.wallet):
        return 0.0
    earned = funds(replace(snapshot, tied=None))[opportunities.phase[rows]] - snapshot.wallet
    return max(0.0, float((np.cumsum(opportunities.fee[rows]) - earned).max()))
