"""What follows for other assignments once a request, or one of its assignments, has changed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime

from .assignments import Assignment
from .records import Request
from .statuses import PLANNED, RequestStatus

STOPS_ITS_PARTS = (RequestStatus.CANCELLED, RequestStatus.COMPLETED)
"""The unfinished parts of an area or a series are cancelled once it has one of these statuses."""


def settle(
    requests: Iterable[Request],
    of_request: Mapping[str, Sequence[Assignment]],
    is_withdrawable: Callable[[str], bool],
    now: datetime,
    carried: Iterable[str] = (),
) -> tuple[list[Assignment], list[Assignment]]:
    """Let riders follow their carriers, and withdraw what can no longer add to any request's value.

    `carried` has the ids of the orders on which other requests than these ride. `is_withdrawable`
    takes a planner's id. Return the sends that were withdrawn, and the needless ones that stay.

    An order that another has made needless stays if its cancellation charge would save nothing.
    One that its user has called off or changed is withdrawn whatever that costs.
    """
    requests = list(requests)
    assignments = {each.id: each for request in requests for each in of_request[request.id]}
    for request in requests:
        if any(each.rides_on for each in of_request[request.id]):
            _follow_carriers(request, of_request[request.id], assignments, now)

    needless = []
    for request in requests:
        own = of_request[request.id]
        request.follow(own, now)
        needless += [each for each in own if each.is_open and not request.needs(each)]
    for rider in (each for each in needless if each.rides_on):
        rider.withdraw()

    carrying = {each.rides_on for each in assignments.values() if each.is_open}.union(carried)
    completed = {each.id for each in requests if each.status is RequestStatus.COMPLETED}
    served = {each.id for each in requests if {each.id, each.parent_id} & completed}
    withdrawn, standing = [], []
    for each in (each for each in needless if each.is_open):
        left = each.request_id in served and each.meets_request and each.is_better_left(now)
        if is_withdrawable(each.planner_id) and each.id not in carrying and not left:
            each.withdraw()
            withdrawn.append(each)
        else:
            standing.append(each)
    for each in assignments.values():
        if each.withdrawn and each.cancellation and each.withdrawn_at is None:
            each.withdrawn_at = now
    return withdrawn, standing


def _follow_carriers(
    request: Request, own: Sequence[Assignment], carriers: Mapping[str, Assignment], now: datetime
) -> None:
    """Give a request's rides their outcomes. Those that each hold a piece of its area add up."""
    riders, wanted = [each for each in own if each.rides_on], request.wanted
    delivered_at = {each.id: each.delivered_at for each in riders}
    for rider in riders:
        if carrier := carriers.get(rider.rides_on or ""):
            rider.follow(carrier, wanted)
    if len(own) == 1 or request.body["geometry"]["type"] == "Point":
        return
    pieces = {each.id: each.pieces(wanted) for each in own}
    for rider in (each for each in riders if pieces[each.id]):
        others = [piece for key, listed in pieces.items() if key != rider.id for piece in listed]
        rider.check_beside(others, wanted, delivered_at[rider.id] or now)


def is_needless(assignment: Assignment, request: Request, others: Iterable[Assignment]) -> bool:
    """Return whether an assignment serves neither its own request nor a rider among `others`."""
    carries = any(each.rides_on == assignment.id and each.is_open for each in others)
    return not (carries or request.needs(assignment))


def hold_back(part: Request, ancestors: Sequence[Request]) -> bool:
    """Keep a part that has lost its completion from being planned, if it is no longer wanted.

    `ancestors` are its parent, and that one's if it has one. Return whether it was held back.
    """
    replaced = any(each.share == 0 for each in (part, *ancestors))
    if (ancestors[-1].body.get("repeat") or {}).get("paused") and ancestors[-1].status in PLANNED:
        part.status = RequestStatus.RESERVED
        occurrence = [part, *ancestors][-2]
        occurrence.share = 0.0  # A held occurrence is no miss if its time runs out.
    elif replaced or any(each.status in STOPS_ITS_PARTS for each in ancestors):
        part.status = RequestStatus.CANCELLED
    return part.status not in PLANNED
