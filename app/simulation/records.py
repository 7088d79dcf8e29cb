"""What the service keeps in its database, kept in memory and changed by the same rules."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np

from ..domain.arrays import Bools
from ..domain.assignments import Assignment
from ..domain.backlog import Backlog
from ..domain.geo.footprints import Footprints, Reach
from ..domain.money.ledger import lines_due, move_credit
from ..domain.parents import Tally, follow_parts
from ..domain.records import Budget, Request
from ..domain.settling import STOPS_ITS_PARTS, settle
from ..domain.statuses import PLANNED, UNFINISHED, AssignmentStatus, RequestStatus
from ..domain.summaries import PhaseLoad, RequestFate, SeriesCollection
from ..planning.assembly.facts import Parent
from ..planning.assembly.timetabling.booked import booked_since
from .setup import Setup


class Records:
    """Requests, assignments and the wallet. Change the records, and then call `save`."""

    def __init__(self, setup: Setup, budget: Budget) -> None:
        self.budget = budget
        self.requests = {each.id: each for each in (*setup.requests, *setup.parents)}
        self.assignments: dict[str, Assignment] = {}
        self.row_of = {each.id: row for row, each in enumerate(setup.requests)}
        """The row in the world of each request that has no parts."""
        self._of_request: dict[str, list[Assignment]] = defaultdict(list)
        self._companions: dict[str, set[str]] = defaultdict(set)
        self._parts: dict[str | None, list[Request]] = defaultdict(list)
        for request in self.requests.values():
            self._parts[request.parent_id].append(request)
        self._parents, self._current = setup.parents, list[Assignment]()
        self._planners = {planner.id: planner.body for planner in setup.fleet}
        self._fleet = {planner.id: planner for planner in setup.fleet}
        self._quality_table, self._stated = setup.quality_table, dict[str, Any]()
        self._backlog = replace(setup.backlog, spent=np.zeros(len(setup.requests)))
        self._planned = np.array([each.status in PLANNED for each in setup.requests], dtype=bool)

    def add(self, assignment: Assignment) -> None:
        self.assignments[assignment.id] = assignment
        self._of_request[assignment.request_id].append(assignment)
        self._current.append(assignment)
        if carrier := self.assignments.get(assignment.rides_on or ""):
            self._companions[carrier.request_id].add(assignment.request_id)
            self._companions[assignment.request_id].add(carrier.request_id)

    def save(self, request_ids: Iterable[str], now: datetime) -> None:
        """Work out all that follows from changes to these requests or to their assignments."""
        request_ids = list(request_ids)
        for order in [each for key in request_ids for each in self._of_request[key]]:
            if order.status is AssignmentStatus.COMPLETED:
                self._share_image(order, now)
        changed = self._with_companions(request_ids)
        while changed:
            withdrawn, _ = settle(changed, self._of_request, self._is_withdrawable, now)
            for assignment in withdrawn:
                assignment.updated_at = now
            for request in changed:
                self._charge_and_follow(request, now)
            changed = self._with_companions(self._follow_parents(changed, now))

    def _share_image(self, order: Assignment, now: datetime) -> None:
        """Give a ride to each request that an order's image serves, if more is known of it."""
        if self._stated.get(order.id, False) == order.completions:
            return
        self._stated[order.id] = order.completions
        if (reach := Reach.of(order)) is None:
            return
        backlog, (first_s, last_s) = self._backlog, reach.span_s
        known = backlog.known_s <= now.timestamp()
        rows = np.flatnonzero(known & (backlog.start_s <= last_s) & (backlog.end_s >= first_s))
        near = reach.may_touch(
            backlog.lon_deg[rows], backlog.lat_deg[rows], backlog.radius_km[rows]
        )
        footprints = Footprints(
            self.requests,
            self._of_request,
            self._fleet,
            self._quality_table,
            lambda key, _: [each for each in self.series_collections() if each.series_id == key],
            now,
        )
        sharing = sorted(self._companions.get(order.request_id, ()))
        riders = [a for key in sharing for a in self._of_request[key] if a.rides_on == order.id]
        for ride in footprints.rides(order, riders, backlog.id[rows[near]]):
            self.add(ride)

    def _is_withdrawable(self, planner_id: str) -> bool:
        return self._planners[planner_id].withdrawable

    def _with_companions(self, request_ids: Iterable[str]) -> list[Request]:
        """Return these requests, those that share a scene with them, and so on."""
        listed = list(dict.fromkeys(request_ids))
        known = set(listed)
        for key in listed:
            listed += sorted(new := self._companions.get(key, known) - known)
            known |= new
        return [self.requests[key] for key in listed]

    def _charge_and_follow(self, request: Request, now: datetime) -> None:
        own = self._of_request[request.id]
        move_credit(self.budget, lines := lines_due(own), now)
        self.budget.wallet += sum(line.kind.sign * line.amount for line in lines)
        request.follow(own, now)
        row = self.row_of[request.id]
        self._planned[row], self._backlog.spent[row] = request.status in PLANNED, request.spent

    def _follow_parents(self, changed: Sequence[Request], now: datetime) -> list[str]:
        """Bring areas and series up to date. Return the ids of the parts that this cancels."""
        cancelled = []
        while ids := dict.fromkeys(each.parent_id for each in changed if each.parent_id):
            changed = [self.requests[key] for key in ids]
            for parent in changed:
                follow_parts(parent, _tallies(self._parts[parent.id]), Decimal(0), now)
                if parent.status in STOPS_ITS_PARTS:
                    cancelled += self._cancel_parts(parent)
        return cancelled

    def _cancel_parts(self, parent: Request) -> list[str]:
        cancelled = []
        for part in self._parts[parent.id]:
            if part.status in UNFINISHED:
                part.status = RequestStatus.CANCELLED
                cancelled += self._cancel_parts(part) if part.kind else [part.id]
        return cancelled

    def with_parents(self, request_ids: Iterable[str]) -> dict[str, Request]:
        """Return these requests and every area and series, by id."""
        return {key: self.requests[key] for key in request_ids} | {p.id: p for p in self._parents}

    def fates(self, request_ids: Sequence[str], now: datetime) -> dict[str, RequestFate]:
        """Return how these requests stand, after letting those expire whose time is over."""
        self.save(request_ids, now)
        listed = (self.requests[key] for key in request_ids)
        return {each.id: RequestFate(each.status, each.revision) for each in listed}

    def queued(self, now: datetime) -> Bools:
        """Return which of the world's requests are known, and are still to be planned."""
        now_s, backlog = now.timestamp(), self._backlog
        return np.asarray(self._planned & (backlog.known_s <= now_s) & (backlog.end_s > now_s))

    def backlog(self, requests: Bools) -> Backlog:
        return self._backlog.take(np.flatnonzero(requests))

    def current(self, now: datetime) -> list[Assignment]:
        """Return the assignments that are open, or hold a place in a phase that is not over."""
        self._current = [each for each in self._current if each.is_open or each.phase_end > now]
        return list(self._current)

    def booked(self, now: datetime) -> list[Assignment]:
        """Return the recent and coming jobs of the planners with timetables."""
        since = booked_since(self._fleet.values(), now)
        timed = (each for each in self.assignments.values() if each.planner_id in since)
        return [each for each in timed if each.phase_end > since[each.planner_id]] if since else []

    def scene_owners(self, queued: Bools) -> Backlog:
        """Return the requests that are not queued, but for which an open scene was ordered."""
        owns = np.zeros_like(queued)
        owns[[self.row_of[a.request_id] for a in self._current if a.scene and a.is_open]] = True
        return self.backlog(owns & ~queued)

    def loads(self, now: datetime) -> list[PhaseLoad]:
        sent = (each for each in self._current if each.phase_end > now and not each.rides_on)
        counts = Counter((each.planner_id, each.phase_start, each.phase_end) for each in sent)
        return [PhaseLoad(*phase, count) for phase, count in counts.items()]

    def open_orders(self) -> dict[str, int]:
        sent = Counter(a.planner_id for a in self._current if a.is_open and not a.rides_on)
        return {key: count for key, count in sent.items() if self._planners[key].takes_orders}

    def parents(self) -> dict[str, Parent]:
        return {
            each.id: Parent(
                each.parent_id,
                None if each.body["max_spend"] is None else float(each.body["max_spend"]),
                each.spent,
                (each.body["repeat"] or {}).get("min_gap_h"),
            )
            for each in self._parents
        }

    def series_collections(self) -> list[SeriesCollection]:
        """Return what is collected or ordered for the series that ask for a gap."""
        return [
            SeriesCollection(series.id, each.window_start, each.window_end)
            for series in self._parents
            if (series.body["repeat"] or {}).get("min_gap_h")
            for occurrence in self._parts[series.id]
            for request in (occurrence, *self._parts.get(occurrence.id, ()))
            for each in self._of_request.get(request.id, ())
            if each.meets_request and (each.is_open or each.status is AssignmentStatus.COMPLETED)
        ]


def _tallies(parts: Iterable[Request]) -> list[Tally]:
    by_status: dict[RequestStatus, list[Request]] = defaultdict(list)
    for part in parts:
        by_status[part.status].append(part)
    return [
        Tally(
            status,
            counted=sum(bool(part.share) for part in own),
            share=sum(part.share or 0 for part in own),
            spent=sum((part.spent for part in own), Decimal(0)),
            value=sum(part.value or 0 for part in own),
        )
        for status, own in by_status.items()
    ]
