"""How the look-ahead policy would take a request's paid orders in turn, for its odds and its cost.

An order that can wait is placed once all that is better has failed. One that cannot is placed at
once if it is likely enough to be needed, and otherwise only if a better one is turned down.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..domain.arrays import Floats, Ints
from .candidates import ClearSkyChances
from .chains import Chains
from .outlook import all_in_flight_fail
from .price_floor import PriceFloor, can_wait, is_order
from .snapshot import Snapshot


class Turns(NamedTuple):
    """The paid orders of a snapshot, by request and then with the best bargain first."""

    rows: Ints
    placed: Floats
    """The chance that each is placed, if all else fails."""
    needed: Floats
    """The chance that its request is still open when its turn comes."""


def turns(
    snapshot: Snapshot,
    clear_sky: ClearSkyChances,
    floor: PriceFloor,
    accept: Floats,
    usable: Ints,
    p_send: Floats | None = None,
) -> Turns:
    """Return the turns of the paid orders among these rows.

    `accept` and `p_send` are for all opportunities. With `p_send`, an order also waits for the
    better bargains among the sends to planners with a cycle.
    """
    opportunities = snapshot.opportunities
    rows = usable[is_order(snapshot, usable) & (opportunities.fee[usable] > 0)]
    if not len(rows):
        return Turns(rows, np.zeros(0), np.zeros(0))
    chance = np.maximum(floor.chance(rows), 1e-9)
    least = floor.charge(rows) / chance
    order = np.lexsort((least - opportunities.value[rows], opportunities.request[rows]))
    rows, chance, least = rows[order], chance[order], least[order]
    request, waits = opportunities.request[rows], can_wait(snapshot, rows)
    chains = Chains(request)
    alive = _awaited_fail(snapshot, clear_sky)[request]
    fail = alive * chains.all_missed_before(chance)
    at_once = fail * opportunities.value[rows] > least
    refused = chains.all_missed_before(accept[rows]) * alive
    placed = np.where(waits | at_once, 1, np.minimum(refused / np.maximum(fail, 1e-9), 1))
    if p_send is not None:
        others, best, missed = (
            np.setdiff1d(usable, rows),
            np.zeros(len(snapshot.queue)),
            np.ones(len(snapshot.queue)),
        )
        np.maximum.at(best, request, opportunities.value[rows] - least)
        own, asking = floor.chance(others), opportunities.request[others]
        better = own * (opportunities.value[others] - best[asking]) > floor.charge(others)
        np.multiply.at(missed, asking[better], 1 - (own * p_send[others])[better])
        fail = fail * missed[request]
    return Turns(rows, placed, np.where(at_once & ~waits, 1, fail))


def _awaited_fail(snapshot: Snapshot, clear_sky: ClearSkyChances) -> Floats:
    """Return the chance that all fails that each request has in flight, and would wait for."""
    flight, planners = snapshot.in_flight, snapshot.planners
    is_free = np.array([each.is_systematic for each in planners])[flight.planner]
    is_slow = np.array([each.is_slow for each in planners])[flight.planner]
    awaited = ~(is_slow | (is_free & snapshot.queue.urgent[flight.request]))
    return all_in_flight_fail(
        replace(snapshot, in_flight=flight.take(awaited)),
        replace(clear_sky, in_flight=clear_sky.in_flight[awaited]),
    )
