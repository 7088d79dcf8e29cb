"""What has been sent for a search's requests, and what that closes to them."""

from collections.abc import Iterable

import numpy as np

from ...domain.arrays import Floats, Ints
from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from .buying.waiting import withheld
from .facts import Facts
from .orders import held_back, next_tries
from .search import SearchResult

ORDERED_FOR = "ordered_for"
"""The key in a rider's `scene` which says that its carrier's order was placed for it too."""


class Sent:
    """The assignments of a search's requests, and the phases that they close to those requests.

    A request and a phase are one number: the request's row × the count of phases + the phase's row.
    """

    def __init__(self, facts: Facts, searched: SearchResult) -> None:
        self._phases = phases = searched.open_phases
        self.row_of = row_of = {key: row for row, key in enumerate(searched.backlog.id)}
        # A ride that came to nothing bars no send, unless the order was shaped for it too.
        self.all = [
            each
            for each in facts.sent
            if each.request_id in row_of and each.planner_id in phases.position
            if each.is_open or not each.rides_on or (each.scene or {}).get(ORDERED_FOR)
            if not each.from_archive
        ]
        self.open = [each for each in self.all if each.meets_request and each.is_open]
        free = {planner.id for planner in searched.fleet if planner.body.is_systematic}
        self.orders = [
            a for a in self.all if a.is_open and not a.rides_on and a.planner_id not in free
        ]
        """The open sends, which count against `max_parallel`."""

        self._providers = providers = {
            planner.id
            for planner, numbers in zip(searched.fleet, phases.numbers, strict=True)
            if planner.body.takes_orders and numbers
        }
        tried = [each for each in self.all if each.planner_id in providers]
        reasons = held_back(tried, facts.now)
        self._next_tries = {
            (row_of[request_id], phases.position[planner_id]): own
            for (request_id, planner_id), own in next_tries(tried, facts.now).items()
        }
        undecided = withheld(facts.approvals, searched.fleet, searched.backlog, row_of)
        self._next_tries |= dict.fromkeys(undecided, (np.inf, 1))
        self.held = {
            (row_of[request_id], phases.position[planner_id]): why
            for (request_id, planner_id), why in reasons.items()
        } | undecided
        """By request row and planner position, why a provider may not be given another order."""

        in_cycles = self._in_cycles(self.open)
        ended = self._in_cycles(a for a in self.all if a.is_for_request and not a.is_open)
        self.barred = np.array(in_cycles + ended + self._of_providers(self.held), np.intp)
        """The pairs of request and phase for which nothing more may be sent."""
        ordered = [
            (row_of[each.request_id], phases.position[each.planner_id])
            for each in self.open
            if each.planner_id in providers
        ]
        self.occupied = np.array(in_cycles + self._of_providers(ordered), np.intp)
        """The pairs of request and phase that have an open assignment."""

    def lost(self, backlog: Backlog) -> Floats:
        """Return what each request has paid in vain for phases that are over."""
        lost = backlog.spent.copy()
        for each in (
            each
            for each in self.all
            if each.fee and (each.is_open or each.planner_id in self._providers)
        ):
            lost[self.row_of[each.request_id]] -= float(each.spent)
        return np.maximum(lost.round(6), 0)

    def next_tries(self, request: Ints, planner: Ints) -> Floats:
        """Return the two columns of `orders.next_tries` for these requests and providers."""
        pairs = zip(request.tolist(), planner.tolist(), strict=True)
        return np.reshape([self._next_tries.get(pair, (-np.inf, 1)) for pair in pairs], (-1, 2)).T

    def _in_cycles(self, listed: Iterable[Assignment]) -> list[int]:
        return [
            self.row_of[each.request_id] * self._phases.size + phase
            for each in listed
            for phase in self._phases.overlapping(each.planner_id, each.phase_start, each.phase_end)
        ]

    def _of_providers(self, pairs: Iterable[tuple[int, int]]) -> list[int]:
        phases = self._phases
        return [
            row * phases.size + phases.first_row(planner) + later
            for row, planner in pairs
            for later in range(len(phases.numbers[planner]))
        ]
