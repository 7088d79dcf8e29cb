"""When an urgent request takes the place of a routine order at a full provider.

The routine order is planned again, so it is taken to lose half of what it was expected to earn.
Money that its withdrawal forfeits counts against the urgent request's gain, and cancels all of that
once it is twice the price of the urgent order. A part counts as much as a whole request, since its
area is not done without it.

Only a provider with no cycle is displaced from: a place in a phase is used up once it is sent.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ....domain.assignments import Assignment
from ....domain.backlog import Backlog
from ....domain.records import Planner, Request
from ....domain.summaries import RoutineOrder
from ...candidates import clear_sky_chances, usable
from ...snapshot import Snapshot

LOST_BY_DELAY = 0.5
MOST_FORFEITED = 2
"""As a multiple of the urgent order's price."""


def contested_providers(
    fleet: Iterable[Planner], open_orders: Mapping[str, int], backlog: Backlog
) -> list[str]:
    """Return the ids of the providers at which these requests might have to displace an order."""
    urgent = int(backlog.urgent.sum())
    return [
        each.id
        for each in fleet
        if urgent and each.status == "active" and each.body.takes_orders and each.body.withdrawable
        if open_orders.get(each.id, 0) + urgent > each.body.capacity
    ]


def routine_orders(
    sent: Iterable[Assignment], requests: Mapping[str, Request], now: datetime
) -> list[RoutineOrder]:
    """Return the orders among these that could give up their place. `sent` has their riders too."""
    found = []
    for order, *riders in _scenes(each for each in sent if each.is_open):
        forfeit, owner = _forfeit(order, now), requests[order.request_id]
        if (
            order.window_end > now
            and not any(requests[each.request_id].body["urgent"] for each in (order, *riders))
            and _could_pay_again(owner, forfeit)
        ):
            worth = _by_family(((a, _worth(a, requests)) for a in (order, *riders)), requests)
            found.append(RoutineOrder(order.planner_id, order.id, worth, forfeit))
    return found


def _scenes(listed: Iterable[Assignment]) -> list[list[Assignment]]:
    """Return each send followed by its riders."""
    listed = list(listed)
    scenes = {each.id: [each] for each in listed if not each.rides_on}
    for rider in (each for each in listed if each.rides_on in scenes):
        scenes[rider.rides_on or ""].append(rider)
    return list(scenes.values())


def _forfeit(order: Assignment, now: datetime) -> Decimal:
    """Return what an order would still cost if it were withdrawn now."""
    withdrawn = replace(order, withdrawn_at=now)
    withdrawn.withdraw()
    while entry := withdrawn.next_entry():
        withdrawn.last_entry = entry
    return withdrawn.billed


def _could_pay_again(request: Request, forfeit: Decimal) -> bool:
    """Return whether a request's own cap would allow it a second order, having paid the forfeit."""
    most = request.body.get("max_spend")
    return most is None or request.spent + forfeit <= Decimal(most)


def _worth(assignment: Assignment, requests: Mapping[str, Request]) -> float:
    request = requests[assignment.request_id]
    return assignment.probability * request.worth(assignment) / (request.weight or 1)


def _by_family(
    worths: Iterable[tuple[Assignment, float]], requests: Mapping[str, Request]
) -> float:
    """Sum what one scene earns, counting the parts of one parent once."""
    best: dict[str, float] = defaultdict(float)
    for each, worth in worths:
        family = requests[each.request_id].parent_id or each.request_id
        best[family] = max(best[family], worth)
    return sum(best.values())


def _take_cheapest(orders: list[RoutineOrder], gain: float, fee: float) -> RoutineOrder | None:
    """Remove and return the order that is the least loss, if an urgent one is worth that loss."""

    def loss(order: RoutineOrder) -> float:
        money = gain * float(order.forfeit) / max(MOST_FORFEITED * fee, 1e-9)
        return LOST_BY_DELAY * order.worth + money

    # Of equals the newest goes, since its provider has done the least for it.
    cheapest = min(reversed(orders), key=loss, default=None)
    if cheapest is None or gain <= loss(cheapest) + 1e-9:
        return None
    orders.remove(cheapest)
    return cheapest


def with_displacement(
    snapshot: Snapshot, orders: Sequence[RoutineOrder], fleet: Sequence[Planner], backlog: Backlog
) -> Snapshot:
    """Add to each provider's room the places that it would be worth freeing for urgent requests.

    A request gains only what it could not expect of a planner with room, or of an open order.
    """
    if not orders or not snapshot.queue.urgent.any():
        return snapshot
    phases, flight = snapshot.phases, snapshot.in_flight
    ahead = snapshot.opportunities.take(snapshot.queue.urgent[snapshot.opportunities.request])
    urgent = replace(snapshot, opportunities=ahead)
    clear = clear_sky_chances(urgent)
    worth = clear.opportunities * (1 - ahead.cloud) * ahead.value
    has_room = usable(urgent)
    payable = usable(replace(urgent, phases=replace(phases, room=phases.room + 1)))
    ordered = ~np.array([each.body.is_systematic for each in fleet])[flight.planner]
    expected = np.zeros(len(backlog))
    np.maximum.at(
        expected, flight.request, clear.in_flight * (1 - flight.cloud) * flight.value * ordered
    )

    extra = np.zeros(len(phases), np.intp)
    for index, planner in enumerate(fleet):
        own = [each for each in orders if each.planner_id == planner.id]
        rows = np.flatnonzero(payable & (ahead.planner == index))
        if not own or not len(rows):
            continue
        otherwise, request, phase = expected.copy(), ahead.request[rows], ahead.phase[rows[0]]
        np.maximum.at(otherwise, ahead.request, worth * (has_room & (ahead.planner != index)))
        gain = (worth[rows] - otherwise[request]) / backlog.weight[request]
        for row in np.argsort(-gain, kind="stable")[phases.room[phase] :]:
            extra[phase] += _take_cheapest(own, gain[row], ahead.fee[rows[row]]) is not None
    if not extra.any():
        return snapshot
    return replace(snapshot, phases=replace(phases, room=phases.room + extra), displaceable=extra)


def offering_places(snapshot: Snapshot) -> list[str]:
    """Return the ids of the providers whose room in a snapshot counts on displacing orders."""
    if snapshot.displaceable is None:
        return []
    return [snapshot.planners[n].key for n in snapshot.phases.planner[snapshot.displaceable > 0]]


class Seating(NamedTuple):
    """The new assignments that have a place, and the open orders that must make way for them."""

    made: list[Assignment]
    displaced: list[Assignment]


def make_room(
    new: Sequence[Assignment],
    places: Mapping[str, int],
    planners: Mapping[str, Planner],
    requests: Mapping[str, Request],
    assignments: Mapping[str, Assignment],
    now: datetime,
) -> Seating:
    """Give each new order a place, or drop it with its riders.

    `places` has the free places of the providers in question, by id. It is negative where one is
    over its capacity. `assignments` has their open ones, and those of the new orders' requests.
    """
    if not places:
        return Seating(list(new), [])
    free, orders = Counter(places), defaultdict(list)
    yielding = {key for key in places if planners[key].body.withdrawable}
    theirs = (each for each in assignments.values() if each.planner_id in yielding)
    for each in routine_orders(theirs, requests, now):
        orders[each.planner_id].append(each)
    wanted = {each.request_id for each in new}
    expected: dict[str, float] = defaultdict(float)

    def count(listed: Iterable[Assignment]) -> None:
        for each in listed:
            if each.request_id in wanted and each.is_open and not each.is_systematic:
                worth = _worth(each, requests) * each.meets_request
                expected[each.request_id] = max(expected[each.request_id], worth)

    count([*assignments.values(), *(each for each in new if each.planner_id not in places)])
    dropped, displaced = set(), []
    for scene in _scenes(each for each in new if each.planner_id in places):
        order, urgent = scene[0], [a for a in scene if requests[a.request_id].body["urgent"]]
        gain = _by_family(
            ((a, _worth(a, requests) - expected[a.request_id]) for a in urgent), requests
        )
        if free[order.planner_id] > 0:
            free[order.planner_id] -= 1
        elif free[order.planner_id] == 0 and (
            routine := _take_cheapest(orders[order.planner_id], gain, float(order.fee))
        ):
            displaced.append(assignments[routine.assignment_id or ""])
        else:
            dropped.add(order.id)
            continue
        count(scene)
    gone = dropped | {each.id for each in displaced}
    return Seating([each for each in new if not gone & {each.id, each.rides_on}], displaced)
