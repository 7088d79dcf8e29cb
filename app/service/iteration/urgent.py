"""Planning urgent requests at once, for the phases that the next iteration would be too late for.

Only they are planned, so it is quick however long the queue, and the policy learns nothing from it.
"""

import threading
from collections.abc import Sequence

from ...domain.values import new_id
from ...planning.assembly.caps import allowed_now
from ...planning.assembly.phases import anything_due
from ...store import accounts, requests, state
from ...store.buying import approvals
from ..context import Service
from ..fleet.estimators import recall
from ..snapshot.odds import PATIENCE_S
from ..snapshot.plan_input import read_plan_input
from ..snapshot.search import search
from . import log, replay
from .lease import Lease, hold_lease
from .log import IterationView
from .publish import publish


class UrgentPlanning:
    """Plans each waiting urgent request once, between scheduled iterations."""

    def __init__(self, service: Service) -> None:
        self._service, self._busy = service, threading.Lock()
        self._seen: set[tuple[str, int]] = set()

    def run(self, wait_s: float = 0) -> None:
        """Plan the urgent requests that are new, changed or queued again since the last call."""
        service = self._service
        with self._busy:
            waiting = self._waiting()
            if waiting - self._seen and self._anything_due():
                with hold_lease(service, wait_s) as lease:
                    # A whole iteration, or another replica, may have served them meanwhile.
                    fresh = (waiting := self._waiting()) - self._seen
                    try:
                        _plan(service, lease, [key for key, _ in fresh])
                    finally:
                        self._seen = self._waiting() & waiting
                    return
            self._seen = waiting

    def _waiting(self) -> set[tuple[str, int]]:
        """Leave out those that await approval, so that they count as new once it is declined."""
        with self._service.database.read() as db:
            queued = requests.urgent_waiting(db, self._service.now())
            asked = (
                {key for each in approvals.pending(db) for key in each.revisions} if queued else ()
            )
        return {each for each in queued if each[0] not in asked}

    def _anything_due(self) -> bool:
        service = self._service
        return anything_due(service.planners().values(), service.config.schedule, service.now())


def _plan(service: Service, lease: Lease, request_ids: Sequence[str]) -> None:
    """Plan and publish these requests alone. Nothing is recorded unless something is to be sent."""
    if not request_ids:
        return
    now, schedule = service.now(), service.config.schedule
    with service.database.read() as db:
        fleet = list(service.roster.read(db).values())
        backlog = allowed_now(requests.backlog_of(db, request_ids), accounts.limited(db))
        remembered = state.read(db, "policy")
    if not len(backlog := backlog.take(backlog.urgent)):
        return
    searched = search(service, now, fleet, backlog, lambda cycle: schedule.due(cycle, now))
    learned = recall(service, fleet, now)
    plan_input = read_plan_input(service, now, searched, learned, PATIENCE_S)
    planned, _ = plan_input.plan(remembered, service.config.planning.options)
    if not len(planned.sends) and not plan_input.new_rides:
        return
    record = IterationView(
        id=new_id("itr"), slot=None, urgent=True, started_at=now, policy=service.config.policy
    )
    with service.database.write() as db:
        lease.confirm(db)
        published = publish(service, db, record.id, plan_input, planned)
        log.describe(
            record, plan_input, planned, published, approvals.count_asked_by(db, record.id)
        )
        log.store(db, record, None, replay.packed(record.id, searched, planned))
