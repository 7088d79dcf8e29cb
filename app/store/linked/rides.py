"""Queries for the requests that share scenes: carriers and their riders."""

from collections.abc import Iterable

from sqlalchemy import Connection, select

from ...domain.statuses import OPEN
from .. import rows
from ..tables import assignments

_riders, _carriers = assignments.alias("riders"), assignments.alias("carriers")
_RIDES = select(_riders.c.request_id, _carriers.c.request_id).where(
    _riders.c.rides_on == _carriers.c.id, ~_riders.c.withdrawn
)


def with_companions(db: Connection, request_ids: Iterable[str]) -> set[str]:
    """Return these requests, those that share a scene with them, and so on along open rides."""
    known = set(request_ids)
    new, query = set(known), _RIDES
    while new:
        linked: set[str] = set()
        for chunk in rows.chunks(new):
            either = (query.where(end.c.request_id.in_(chunk)) for end in (_riders, _carriers))
            linked.update(key for pair in db.execute(next(either).union(*either)) for key in pair)
        new, query = linked - known, _RIDES.where(_riders.c.status.in_(OPEN))
        known |= new
    return known


def on_scenes(db: Connection, order_ids: Iterable[str]) -> set[str]:
    """Return the requests of these orders, and those of their riders that are not withdrawn."""
    a = assignments.c
    return {
        key
        for chunk in rows.chunks(order_ids)
        for wanted in (a.id.in_(chunk), a.rides_on.in_(chunk) & ~a.withdrawn)
        for key in db.scalars(select(a.request_id).where(wanted))
    }


def beside(db: Connection, request_ids: Iterable[str]) -> set[str]:
    """Return these requests, and those that carry them or that ride on their orders."""
    found = set(request_ids)
    for chunk in rows.chunks([*found]):
        either = (_RIDES.where(end.c.request_id.in_(chunk)) for end in (_riders, _carriers))
        found.update(key for pair in db.execute(next(either).union(*either)) for key in pair)
    return found


def owners(db: Connection, order_ids: Iterable[str]) -> set[str]:
    """Return the requests for which these orders were placed."""
    query, key = select(assignments.c.request_id), assignments.c.id
    return {
        own for chunk in rows.chunks(order_ids) for own in db.scalars(query.where(key.in_(chunk)))
    }


def open_rides(db: Connection, order_ids: Iterable[str]) -> list[tuple[str, str]]:
    """Return the order and the request of each open ride on these orders."""
    a = assignments.c
    query = select(a.rides_on, a.request_id).where(a.status.in_(OPEN))
    chunks = (query.where(a.rides_on.in_(chunk)) for chunk in rows.chunks(order_ids))
    return [(row.rides_on, row.request_id) for chunk in chunks for row in db.execute(chunk)]
