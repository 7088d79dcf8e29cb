"""Planning urgent requests at once, for the phases that the next iteration would be too late for.

Only they are planned, so it is quick however long the queue, and the policy learns nothing from it.
"""

import threading
from collections.abc import Sequence
from functools import partial

from ...domain.values import new_id
from ...planning.assembly.caps import allowed_now
from ...planning.assembly.long_queue.scope import scope_of
from ...planning.assembly.phases import anything_due
from ...store import accounts, requests, state
from ...store.buying import approvals
from ..context import Service
from ..fleet.estimators import recall
from ..snapshot.odds import PATIENCE_S
from ..snapshot.plan_input import read_plan_input
from ..snapshot.search import search
from . import log, replay
from .child_process import is_large, run_in_child_process
from .lease import Lease, hold_lease
from .log import IterationView
from .publish import publish
from .run import CHILD_PROCESS_FROM_REQUESTS


class UrgentPlanning:
    """Plans each waiting urgent request once, between scheduled iterations."""

    def __init__(self, service: Service) -> None:
        self._service, self._busy = service, threading.Lock()
        self._seen: set[tuple[str, int]] = set()
        self._mark: object = None

    def run(self, wait_s: float = 0) -> None:
        """Plan the urgent requests that are new, changed or queued again since the last call."""
        with self._busy:
            with self._service.database.read() as db:
                queued = requests.urgent_mark(db)
                mark = queued, queued[0] and approvals.pending(db)
            if mark != self._mark:
                self._mark = None
                if not self._plan_the_new(wait_s):
                    self._mark = mark

    def _plan_the_new(self, wait_s: float) -> bool:
        """Return whether any was planned."""
        service, waiting = self._service, self._waiting()
        if not (waiting - self._seen and self._anything_due()):
            self._seen = waiting
            return False
        with hold_lease(service, wait_s) as lease:
            # A whole iteration, or another replica, may have served them meanwhile.
            waiting = self._waiting()
            fresh = [key for key, _ in waiting - self._seen]
            work = partial(_plan, token=lease.token, request_ids=fresh)
            try:
                if len(fresh) >= CHILD_PROCESS_FROM_REQUESTS or is_large(service, len(fresh)):
                    run_in_child_process(service, work)
                else:
                    work(service)
            finally:
                self._seen = self._waiting() & waiting
        return True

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


def _plan(service: Service, token: int, request_ids: Sequence[str]) -> None:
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
    scope = partial(scope_of, settings=service.config.planning, now_s=now.timestamp())
    searched = search(service, now, fleet, backlog, partial(schedule.due, now=now), scope_of=scope)
    learned = recall(service, fleet, now)
    plan_input = read_plan_input(service, now, searched, learned, PATIENCE_S)
    planned, _ = plan_input.plan(remembered, service.config.planning.options)
    if not len(planned.sends) and not plan_input.new_rides:
        return
    record = IterationView(
        id=new_id("itr"), slot=None, urgent=True, started_at=now, policy=service.config.policy
    )
    with service.database.write() as db:
        Lease(service, token).confirm(db)
        published = publish(service, db, record.id, plan_input, planned)
        log.describe(
            record, plan_input, planned, published, approvals.count_asked_by(db, record.id)
        )
        log.store(db, record, None, replay.packed(record.id, searched, planned))
