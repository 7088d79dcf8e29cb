"""Locked requests with their assignments. Every change to either is saved through here."""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from datetime import datetime
from typing import Any

from ..domain.assignments import Assignment
from ..domain.errors import NotFound
from ..domain.records import Caller, Message, Request
from ..domain.statuses import RequestStatus
from ..store import assignments, money, outbox, requests
from ..store.database import Connection, after_commit
from . import messages
from .context import Service


class Docket:
    """Change the records, then `save`: withdrawals, statuses, money and messages follow."""

    def __init__(self, service: Service, db: Connection, request_ids: Iterable[str]) -> None:
        self._service, self._db = service, db
        self.requests = requests.lock(db, request_ids)
        # Read after any wait for the locks, so that a request's history never runs backwards.
        self.now = service.now()
        self.assignments: dict[str, Assignment] = {}
        self.of_request: dict[str, list[Assignment]] = defaultdict(list)
        for assignment in assignments.of_requests(db, self.requests):
            self.add(assignment)
        self._requests_before = {key: copy(each) for key, each in self.requests.items()}
        self._assignments_before = {key: copy(each) for key, each in self.assignments.items()}
        self._events: dict[str, str] = {}

    def own(self, caller: Caller, request_id: str) -> Request:
        return visible(caller, self.requests.get(request_id))

    def add(self, assignment: Assignment) -> None:
        self.assignments[assignment.id] = assignment
        self.of_request[assignment.request_id].append(assignment)

    def note(self, request: Request, event: str) -> None:
        """Put a user's act into the request's history, even if its status stays."""
        self._events[request.id] = event

    def save(self) -> None:
        posted: list[Message] = []
        withdrawn = [each for request in self.requests.values() for each in self._withdraw(request)]
        new = [a for a in self.assignments.values() if a.id not in self._assignments_before]
        entries = self._fee_entries()
        for group in _grouped(self._pushed(new)):
            posted.append(messages.assignments_sent(group, self.now))
        for group in _grouped(self._pushed(withdrawn)):
            posted.append(messages.assignments_withdrawn(group, self.now))
        changed = [
            self.assignments[key]
            for key, before in self._assignments_before.items()
            if self.assignments[key] != before
        ]
        for assignment in changed:
            assignment.updated_at = self.now
        assignments.add(self._db, new)
        assignments.save(self._db, changed)
        if entries:
            money.save(self._db, money.lock(self._db), self.now, entries)
        posted += self._save_requests([*changed, *new])
        if posted:
            outbox.add(self._db, posted)
            after_commit(self._db, self._service.outbox_changed.set)

    def _pushed(self, listed: list[Assignment]) -> list[Assignment]:
        """Those whose planner takes webhooks now, however it first learned of them."""
        planners = self._service.planners() if listed else {}
        return [a for a in listed if planners[a.planner_id].body.adapter.kind == "webhook"]

    def _withdraw(self, request: Request) -> list[Assignment]:
        """Take back the open assignments that can no longer add to the request's value."""
        own = self.of_request[request.id]
        request.follow(own, self.now)
        needless = [each for each in own if each.is_open and not request.needs(each)]
        planners = self._service.planners() if needless else {}
        withdrawn = [each for each in needless if planners[each.planner_id].body.withdrawable]
        for assignment in withdrawn:
            assignment.withdraw()
        return withdrawn

    def _fee_entries(self) -> list[dict[str, Any]]:
        entries = []
        for assignment in self.assignments.values():
            if kind := assignment.next_entry():
                assignment.last_entry = kind
                entries.append(
                    {
                        "kind": kind,
                        "amount": assignment.fee,
                        "assignment_id": assignment.id,
                        "request_id": assignment.request_id,
                        "planner_id": assignment.planner_id,
                        "account": self.requests[assignment.request_id].account,
                    }
                )
        return entries

    def _save_requests(self, touched: list[Assignment]) -> list[Message]:
        """Write the requests that changed, with their history. Returns their callbacks."""
        news = defaultdict(list)
        for assignment in touched:
            news[assignment.request_id].append(assignment)
        names = self._service.planner_names() if touched else {}
        changed, history, callbacks = [], [], []
        for request in self.requests.values():
            before = self._requests_before[request.id]
            request.follow(self.of_request[request.id], self.now)
            moved = request.status is not before.status
            more_results = any(self._gained_results(each) for each in news[request.id])
            events = [str(request.status)] if moved else []
            if more_results and not (moved and request.status is RequestStatus.COMPLETED):
                events.append("results")
            if request != before or events:
                request.updated_at = self.now
                changed.append(request)
            if event := self._events.get(request.id) or next(iter(events), None):
                detail = "; ".join(_told(a, names[a.planner_id]) for a in news[request.id])
                history.append(status_entry(request, event, self.now, detail or None))
            if request.body["callback_url"]:
                callbacks += [messages.callback(each, request, self.now) for each in events]
        requests.save(self._db, changed)
        requests.add_statuses(self._db, history)
        return callbacks

    def _gained_results(self, assignment: Assignment) -> bool:
        before = self._assignments_before.get(assignment.id)
        return before is not None and len(assignment.results) > len(before.results)


def visible(caller: Caller, request: Request | None) -> Request:
    """Another account's request looks just like one that does not exist."""
    if request is None or caller.only_account not in (None, request.account):
        raise NotFound("there is no such request")
    return request


def status_entry(
    request: Request, event: str, now: datetime, detail: str | None = None
) -> dict[str, Any]:
    entry = {"request_id": request.id, "status": request.status, "timestamp": now}
    return entry | {"event": event, "detail": detail}


def _told(assignment: Assignment, planner: str) -> str:
    reason = f" ({assignment.reason[:200]})" if assignment.reason else ""
    spoiled = ", but over the cloud limit" if assignment.clouded and not assignment.counts else ""
    return f"{planner}: {assignment.status.replace('_', ' ')}{reason}{spoiled}"


def _grouped(listed: Iterable[Assignment]) -> list[list[Assignment]]:
    groups = defaultdict(list)
    for each in listed:
        groups[each.planner_id, each.phase_start, each.message_id].append(each)
    return list(groups.values())
