"""What follows for other assignments once a request, or one of its assignments, has changed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime

from .assignments import Assignment
from .records import Request
from .statuses import RequestStatus

STOPS_ITS_PARTS = (RequestStatus.CANCELLED, RequestStatus.COMPLETED)
"""The unfinished parts of an area or a series are cancelled once it has one of these statuses."""


def settle(
    requests: Iterable[Request],
    of_request: Mapping[str, Sequence[Assignment]],
    is_withdrawable: Callable[[str], bool],
    now: datetime,
) -> tuple[list[Assignment], list[Assignment]]:
    """Let riders follow their carriers, and withdraw what can no longer add to any request's value.

    The requests must include all that share an open scene with any of them. `is_withdrawable` takes
    a planner's id. Return the sends that were withdrawn, and the needless ones that had to stay.
    """
    requests = list(requests)
    assignments = {each.id: each for request in requests for each in of_request[request.id]}
    for rider in assignments.values():
        if carrier := assignments.get(rider.rides_on or ""):
            rider.follow(carrier)

    needless = []
    for request in requests:
        own = of_request[request.id]
        request.follow(own, now)
        needless += [each for each in own if each.is_open and not request.needs(each)]
    for rider in (each for each in needless if each.rides_on):
        rider.withdraw()

    carrying = {each.rides_on for each in assignments.values() if each.is_open}
    withdrawn, standing = [], []
    for each in (each for each in needless if each.is_open):
        if is_withdrawable(each.planner_id) and each.id not in carrying:
            each.withdraw()
            withdrawn.append(each)
        else:
            standing.append(each)
    return withdrawn, standing
