"""Following up the assignments whose planner tells us nothing. Every replica runs a watcher."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from ...domain.errors import Unavailable
from ...domain.records import Planner
from ...domain.values import Period
from ...store import watches
from ...store.watches import Watch
from ..context import Service
from .adapter_kinds import Connection, connection_to
from .claim_loop import ClaimLoop
from .watch import ClaimedWatch, ClaimLost, claim_span

log = logging.getLogger(__name__)

_THREADS_PER_PLANNER = 8
_POLL_S = 1.0
_ADOPT_ANYWAY_S = 30


def adopt(service: Service) -> None:
    """Give a watch to each open assignment that needs one and has none."""
    watched = {
        key: connection_to(service, planner)
        for key, planner in service.planners().items()
        if planner.body.adapter.is_watched
    }
    if not watched:
        return
    with service.database.read() as db:
        found = watches.unwatched(db, watched)
    new = []
    for each in found:
        connection = watched[each.planner_id]
        if each.adapter_kind in (None, connection.adapter.kind):
            due_at = min(connection.first_look_at(each.created_at, each.window_end), each.report_by)
            new.append(Watch(each.id, each.planner_id, due_at, None, {}))
    if new:
        with service.database.write() as db:
            watches.add(db, new)


class Watcher(ClaimLoop):
    """Follows up the watches that are due.

    One thread claims watches, and each claimed watch has a thread. Planners share no limit.
    """

    def __init__(self, service: Service) -> None:
        super().__init__(service, "watches", threading.Event(), _POLL_S)
        self._threads: dict[threading.Thread, str] = {}
        self._connections: dict[str, Connection[Any]] = {}
        self._move: Period | None = None
        self._adopted: tuple[int | None, float] = (None, 0)

    def join(self) -> None:
        super().join()
        for thread in self._busy():
            thread.join()

    def drain(self) -> None:
        adopt(self._service)
        super().drain()

    def _any_due(self) -> bool:
        with self._service.database.read() as db:
            due_at = watches.first_due(db)
        return due_at is not None and due_at <= self._service.now()

    def next_stop(self, now: datetime) -> datetime | None:
        """Return where the test clock must stop. Polls wait for a stop that it makes anyway."""
        with self._service.database.read() as db:
            return watches.first_due(db) and watches.next_placing(db, now)

    @contextmanager
    def moving(self, move: Period) -> Iterator[None]:
        """Tell the watches that are claimed meanwhile about this move of the test clock."""
        self._move = move
        try:
            yield
        finally:
            self._move = None

    def _busy(self) -> dict[threading.Thread, str]:
        with self._progress:
            return dict(self._threads)

    def _adopt_the_new(self) -> None:
        with self._service.database.read() as db:
            newest = watches.newest_assignment(db)
        if newest != self._adopted[0] or time.monotonic() > self._adopted[1] + _ADOPT_ANYWAY_S:
            adopt(self._service)
            self._adopted = (newest, time.monotonic())

    def _claim(self) -> None:
        self._adopt_the_new()
        service = self._service
        with service.database.read() as db:
            if watches.first_due(db) is None:
                return
        now = service.now()
        with service.database.read() as db:
            waiting = watches.waiting_planners(db, now, service.real_now())
        busy = Counter(self._busy().values())
        for planner_id in waiting:
            if (free := _THREADS_PER_PLANNER - busy[planner_id]) <= 0:
                continue
            with service.database.write() as db:
                now, real_now = service.now(), service.real_now()
                until = real_now + claim_span(service)
                claimed = watches.claim(db, planner_id, free, now, real_now, until)
                planner = service.planners()[planner_id]
            for watch, assignment in claimed:
                claim = ClaimedWatch(service, planner, watch, assignment, now, self._move)
                thread = threading.Thread(
                    target=self._take, args=[claim], name="watch", daemon=True
                )
                with self._progress:
                    thread.start()
                    self._threads[thread] = planner_id

    def _take(self, claim: ClaimedWatch) -> None:
        try:
            self._follow(claim)
        except (ClaimLost, Unavailable) as reason:
            # Whoever claims it next carries on from what was stored.
            log.warning("a look at a watched assignment was not recorded: %r", reason)
        finally:
            with self._progress:
                del self._threads[threading.current_thread()]
                self._progress.notify_all()
            self._wake.set()

    def _follow(self, claim: ClaimedWatch) -> None:
        connection, claimed_until = self._connection(claim.planner), claim.watch.claimed_until
        try:
            if claim.assignment.adapter_kind in (None, connection.adapter.kind):
                connection.follow(claim)
            else:
                claim.end()
        except (ClaimLost, Unavailable):
            raise
        except Exception:
            log.exception("a look at a watched assignment failed unexpectedly")
            claim.watch.claimed_until = claimed_until
            with claim.writing() as locked:
                with self._service.database.read() as db:
                    claim.watch.state = watches.state_of(db, claim.watch)
                claim.again(claim.next_poll_at(locked.now + claim.poll_gap), teaches=False)

    def _connection(self, planner: Planner) -> Connection[Any]:
        """Return the connection that is kept for a planner, until the planner changes."""
        kept = self._connections.get(planner.id)
        if kept is None or kept.planner.revision != planner.revision:
            kept = self._connections[planner.id] = connection_to(self._service, planner)
        return kept
