"""Queries for a database that has been put back from a backup."""

from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import Connection, select, update

from ...domain.records import MessageStatus
from ...domain.values import EARLIEST
from .. import rows
from ..tables import assignments, iterations, lease, messages, request_statuses, watches

_a = assignments.c


def last_activity(db: Connection) -> datetime | None:
    """Return when an iteration or a request last left a trace, which is about the backup's time."""
    traces = (
        select(table.c[name]).order_by(table.c.seq.desc()).limit(1)
        for table, name in ((iterations, "started_at"), (request_statuses, "timestamp"))
    )
    return max(filter(None, map(db.scalar, traces)), default=None)


def release(db: Connection) -> None:
    """Free what the old service held. A message that waited may have been delivered since."""
    db.execute(update(lease).values(held_until=EARLIEST))
    db.execute(update(watches).where(watches.c.due_at.is_not(None)).values(claimed_until=None))
    waiting = update(messages).where(messages.c.status == MessageStatus.PENDING)
    db.execute(waiting.values(claimed_until=None, attempts=messages.c.attempts + 1))


def known_orders(db: Connection, order_ids: Iterable[str]) -> set[str]:
    """Return those of a provider's order numbers that belong to an assignment."""
    numbers = (_a.order_id, watches.c.state["order_id"].as_string())
    chunks = (select(n).where(n.in_(chunk)) for chunk in rows.chunks(order_ids) for n in numbers)
    return {number for chunk in chunks for number in db.scalars(chunk)}


def unplaced(db: Connection, planner_id: str, assignment_ids: Iterable[str]) -> set[str]:
    """Return those of a planner's assignments, among these ids, that have no order number."""
    query = select(_a.id).where(_a.planner_id == planner_id, _a.order_id.is_(None))
    chunks = (query.where(_a.id.in_(chunk)) for chunk in rows.chunks(assignment_ids))
    return {key for chunk in chunks for key in db.scalars(chunk)}
