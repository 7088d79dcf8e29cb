"""Storing new requests with their parts, and a series' occurrences as they come near."""

from collections.abc import Sequence
from datetime import timedelta

from ...domain import limits, splitting
from ...domain.errors import TooMany
from ...domain.records import Request
from ...domain.requests import RequestBody
from ...domain.splitting import New as New
from ...domain.splitting import occurrences as occurrences
from ...domain.statuses import PLANNED
from ...domain.values import parse
from ...store import families, requests
from ...store.database import Connection
from ..context import Service
from ..records.locked_requests import LockedRequests
from ..records.views import status_entry
from . import quota
from .archive import start_searches

_SERIES_AT_ONCE, _PARTS_AT_ONCE = 200, 2_000
"""What one transaction takes on."""
_PER_ITERATION = 50_000


def store(db: Connection, new: Sequence[New], reason: str | None = None) -> None:
    """Store new requests, each with the first entry of its history."""
    requests.add(db, new)
    requests.add_statuses(db, [status_entry(r, "submitted", r.created_at, reason) for r, _ in new])


def horizon(service: Service) -> timedelta:
    """Return how far ahead iterations plan, and so how early occurrences are created."""
    return timedelta(hours=service.config.horizon_h)


def open_due(service: Service) -> list[str]:
    """Create the occurrences that have come within the horizon, and return any warnings.

    Each is created once, since its series is locked and moves on in the same transaction. Those
    that are left out wait for the next iteration.
    """
    with service.database.read() as db:
        due = families.series_due_by_account(db, service.now() + horizon(service))
    return [
        f"the account {account} is at its limit of open requests, so some occurrences wait"
        for account, series_ids in due.items()
        if not _open_for(service, account, series_ids)
    ]


def _open_for(service: Service, account: str, series_ids: list[str]) -> bool:
    """Create one account's occurrences. Return False if its quota left some of them out."""
    config, fitted = service.config, True
    # An account whose series all start at once must not hold up the plan of the others.
    left = max(
        _PER_ITERATION, 2 * config.max_open_requests * config.schedule.step / horizon(service)
    )
    while series_ids and left > 0:
        service.stop_if_asked()
        try:
            done, made, all_fit = _open_some(service, account, series_ids[:_SERIES_AT_ONCE])
        except TooMany:
            return False  # A submission took the room meanwhile.
        series_ids, left, fitted = series_ids[done:], left - made, fitted and all_fit
    return fitted


def _open_some(service: Service, account: str, series_ids: list[str]) -> tuple[int, int, bool]:
    """Create as many occurrences of these series as one short transaction holds.

    Return how many series are dealt with, how many requests were made, and whether all fitted.
    """
    done, made, fitted = 0, 0, True
    with service.database.write() as db:
        locked, ahead = LockedRequests(service, db, series_ids), horizon(service)
        room = quota.room_for_occurrences(service, db, account, _PARTS_AT_ONCE + limits.PARTS + 1)
        for series in (locked.requests[key] for key in series_ids):
            body = parse(RequestBody, series.body)
            series.most_open, each = (
                splitting.most_open(body, ahead),
                splitting.count_tiles(body) + 1,
            )
            most = min((room - made) // each, max((_PARTS_AT_ONCE - made) // each, 1))
            made += extend(service, db, locked, series, most)
            if series.status in PLANNED and series.next_at and series.next_at <= locked.now + ahead:
                if most:
                    break  # The next transaction goes on with this series.
                fitted = False
            done += 1
            if made >= _PARTS_AT_ONCE:
                break
        locked.save()
        if made:
            quota.take_for_occurrences(service, db, account, made)
    return done, made, fitted


def extend(
    service: Service,
    db: Connection,
    locked: LockedRequests,
    series: Request,
    most: int = limits.OCCURRENCES,
) -> int:
    """Store up to `most` of a locked series' occurrences that have come within the horizon.

    Return how many open requests that makes. Those that are missed already expire on saving.
    """
    if series.status not in PLANNED:
        return 0
    body, before = parse(RequestBody, series.body), families.count_parts(db, series.id)
    store(db, new := occurrences(series, body, locked.now, horizon(service), before, most))
    start_searches(service, locked, new)
    missed = [] if body.archive else [each.id for each, _ in new if each.expires_at <= locked.now]
    locked.extend(missed)
    return len(new) - len(missed)
