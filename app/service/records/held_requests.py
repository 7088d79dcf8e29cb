"""Locking requests and reading them with their assignments, as far as a change reaches."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from copy import copy
from datetime import datetime

from ...domain.assignments import Assignment
from ...domain.records import Request
from ...domain.settling import settle
from ...domain.statuses import UNFINISHED
from ...store import assignments, families, requests
from ...store.database import Connection
from ...store.linked import locks, rides
from .. import call_size


class HeldRequests:
    """The records that one transaction holds, each beside a copy of how it was read.

    Beside the requests named, it holds their parents and those that share a scene with them. Those
    that share a scene with these in turn are locked too, but read only if a change reaches them.
    """

    def __init__(self, db: Connection) -> None:
        self._db = db
        self.requests: dict[str, Request] = {}
        self.assignments: dict[str, Assignment] = {}
        self.of_request: dict[str, list[Assignment]] = defaultdict(list)
        self._requests_before: dict[str, Request] = {}
        self._assignments_before: dict[str, Assignment] = {}
        self._turn: set[str] = set()
        """The requests whose families are locked."""
        self._whole: set[str] = set()
        """The requests whose carriers and riders are all held."""

    def extend(self, request_ids: Iterable[str]) -> None:
        """Lock and hold more requests, with their carriers and riders."""
        if named := set(request_ids) - self._whole:
            self._take_turn(named)
            self._hold(rides.beside(self._db, named))
            self._whole |= named

    def _take_turn(self, request_ids: set[str]) -> None:
        if new := request_ids - self._turn - self.requests.keys():
            call_size.declare(len(new))
            self._turn |= locks.take_turn(self._db, new)

    def _hold(self, request_ids: set[str]) -> bool:
        """Lock and hold these requests and their parents. Return whether any was new."""
        if not (new := request_ids - self.requests.keys()):
            return False
        call_size.declare(len(self.requests) + len(new))
        self._take_turn(new)
        added: dict[str, Request] = {}
        for rank in locks.in_order_of_locking(self._db, new):
            added |= requests.lock(self._db, rank - self.requests.keys())
        self.requests |= added
        self._requests_before |= {key: copy(each) for key, each in added.items()}
        for assignment in assignments.of_requests(self._db, added):
            self.add(assignment)
            self._assignments_before[assignment.id] = copy(assignment)
        return bool(added)

    def open_parts(self, parents: Iterable[Request]) -> list[Request]:
        """Lock and return the unfinished parts of these parents."""
        ids = families.parts(self._db, [each.id for each in parents], unfinished=True)
        self.extend(ids)
        return [part for key in ids if (part := self.requests[key]).status in UNFINISHED]

    def add(self, assignment: Assignment) -> None:
        self.assignments[assignment.id] = assignment
        self.of_request[assignment.request_id].append(assignment)

    def _settle(
        self, is_withdrawable: Callable[[str], bool], now: datetime
    ) -> tuple[list[Assignment], list[Assignment]]:
        """Do as `settle` does, for what is held and then for whatever that reaches."""
        withdrawn: list[Assignment] = []
        while True:
            held = self.assignments.values()
            unsure = [a for a in held if not a.rides_on and a.request_id not in self._whole]
            riding = rides.open_rides(self._db, [each.id for each in unsure if each.is_open])
            carried = {order for order, rider in riding if rider not in self.requests}
            more, standing = settle(
                self.requests.values(), self.of_request, is_withdrawable, now, carried
            )
            withdrawn += more
            absent = (a for a in held if a.rides_on and a.rides_on not in self.assignments)
            reached = rides.owners(
                self._db, {a.rides_on or "" for a in absent if self._is_changed(a)}
            )
            reached |= rides.on_scenes(self._db, [a.id for a in unsure if self._is_changed(a)])
            if not self._hold(reached):
                return withdrawn, standing

    def _is_changed(self, assignment: Assignment) -> bool:
        return assignment != self._assignments_before.get(assignment.id)
