"""One claimed watch, for as long as it takes to make its calls and record what they showed.

A watch is the stored reminder to follow up an assignment whose planner sends no reports. A replica
claims it for a short time, so that no other does the same work.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta

from ...adapters.linked import LinkedApi
from ...domain.adapters import Credentials
from ...domain.assignments import Assignment
from ...domain.completions import Wanted
from ...domain.records import Planner
from ...domain.reports import Report
from ...domain.values import Period
from ...store import state, watches
from ...store.watches import Watch
from ..access.tokens import tokens_of
from ..context import Service
from ..records.locked_requests import LockedRequests

AFTER_TIME_OUT = timedelta(days=7)
"""How long after a time-out a late completion is still looked for."""
_CALLS_PER_CLAIM = 2
_CLAIM_SLACK = timedelta(seconds=5)


class ClaimLost(Exception):
    """The work outlasted its claim, and another replica has the watch."""


def claim_span(service: Service) -> timedelta:
    """Return how long a claim lasts, which is enough for its calls and their recording."""
    return timedelta(seconds=_CALLS_PER_CLAIM * service.config.delivery_timeout_s) + _CLAIM_SLACK


def api_at(service: Service, url: str, adapter: Credentials) -> LinkedApi:
    """Return a client of a planner's API whose calls together fit within one claim."""
    timeout_s = service.config.delivery_timeout_s
    patience_s = _CALLS_PER_CLAIM * timeout_s
    tokens = tokens_of(service, adapter)
    return LinkedApi(
        service.outbound, url, adapter.credentials, timeout_s, patience_s, tokens=tokens
    )


@dataclass
class ClaimedWatch:
    """A watch that this replica has claimed, with its assignment and planner."""

    service: Service
    planner: Planner
    watch: Watch
    assignment: Assignment
    """The assignment as it stood when last read."""
    began_at: datetime
    move: Period | None
    """The move of the test clock that is under way, if any."""
    wanted: Wanted | None = None
    """What its request wanted at the latest writing."""

    @property
    def poll_gap(self) -> timedelta:
        return timedelta(seconds=self.service.config.poll_s)

    @contextmanager
    def writing(
        self, claims_order: bool = False, reports: Sequence[Report] = ()
    ) -> Iterator[LockedRequests]:
        """Open a transaction for changes to `assignment` and `watch`, or raise `ClaimLost`.

        Give the `reports` that are to be taken, so that their image can complete other requests.
        """
        with self.service.database.write() as db:
            if not watches.hold(db, self.watch):
                raise ClaimLost
            if claims_order:
                state.lock(db, "orders")
            own = [(self.assignment.id, each) for each in reports]
            locked = LockedRequests(self.service, db, [self.assignment.request_id], own)
            self.assignment = locked.assignments[self.assignment.id]
            self.wanted = locked.requests[self.assignment.request_id].wanted
            yield locked
            watches.save(db, self.watch)
            locked.save()

    def again(
        self, due_at: datetime | None, teaches: bool = True, until: datetime | None = None
    ) -> None:
        """Release the claim until `due_at`, or end the watch if that is None. Use within `writing`.

        An assignment times out here, after a last look. Without `teaches` that look failed, so
        the time-out says nothing about the planner. One that is over is watched `until` some time,
        by default `AFTER_TIME_OUT` after its `report_by`.
        """
        assignment = self.assignment
        if assignment.is_open and assignment.report_by <= self.began_at:
            assignment.time_out()
            if not teaches:
                assignment.accept_label = assignment.accepted or None
                assignment.complete_label = None
        if due_at is not None and assignment.is_open:
            due_at = min(due_at, assignment.report_by)
        elif self.began_at >= (until or assignment.report_by + AFTER_TIME_OUT):
            due_at = None
        self.watch.due_at, self.watch.claimed_until = due_at, None

    def end(self) -> None:
        """End the watch without a look, as when the planner has begun to report for itself."""
        with self.writing():
            self.again(None)

    def next_poll_at(self, due_at: datetime) -> datetime:
        """Return when to poll again after no change. Gaps double within a test clock's move."""
        if self.move is None:
            return due_at
        return max(due_at, min(self.began_at + (self.began_at - self.move.start), self.move.end))
