"""Carrying on once a clock that was ahead has been put right."""

import logging
from datetime import timedelta

from ...domain.statuses import RequestStatus
from ...domain.values import instant
from ...store import iterations, state
from ...store.upkeep import future
from .. import audit
from ..clock_guard import LEAST_JUMP_S
from ..context import Service
from ..records.locked_requests import LockedRequests

log = logging.getLogger(__name__)

_DOCUMENT = "clock_jump"
_ALERT_FOR = timedelta(days=1)
_AT_ONCE = 1_000


def catch_up(service: Service) -> None:
    """If the clock has gone back, undo what would keep the service from working until then."""
    if service.config.test_clock is not None:
        return
    now, schedule = service.now(), service.config.schedule
    with service.database.read() as db:
        ahead = iterations.done_slot(db) - now
    if ahead.total_seconds() <= LEAST_JUMP_S and not service.clock_guard.went_back:
        return
    reopened = 0
    while count := _reopen_some(service):
        reopened += count
    with service.database.write() as db:
        future.forget(db, now, schedule.slot(now) - schedule.step)
        state.write(db, _DOCUMENT, {"at_s": now.timestamp()})
        audit.note(service, None, "clock.went_back", reopened=reopened)
    service.clock_guard.went_back = False
    log.error("the clock was ahead and has gone back; %d expired requests are open again", reopened)


def _reopen_some(service: Service) -> int:
    with service.database.write() as db:
        early = future.expired_early(db, service.now(), _AT_ONCE)
        locked = LockedRequests(service, db, early)
        for request in (locked.requests[key] for key in early):
            if request.status is RequestStatus.EXPIRED:
                is_held = request.body["reserve_until"] or request.share == 0
                request.status = RequestStatus.RESERVED if is_held else RequestStatus.QUEUED
                locked.note(request, "reopened", "it had been expired by a clock that was ahead")
        locked.save()
    return len(early)


def has_jumped(service: Service) -> bool:
    """Return whether this replica's clock is in doubt, or any has gone back within a day."""
    with service.database.read() as db:
        at_s = state.read(db, _DOCUMENT).get("at_s")
    return bool(service.clock_doubt() or (at_s and service.now() < instant(at_s) + _ALERT_FOR))
