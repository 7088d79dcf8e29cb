"""Watches: the reminders to follow up assignments whose planner sends no reports.

A replica claims a watch while it works on it. Claims run on real time, and all else on the
service's clock. A writer locks its watch before anything else.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, case, delete, exists, func, select, update

from ..domain.assignments import Assignment
from ..domain.statuses import OPEN, AssignmentStatus
from . import rows
from .tables import assignments, watches


@dataclass(slots=True)
class Watch:
    """When to follow an assignment up next, and what earlier follow-ups found."""

    assignment_id: str
    planner_id: str
    due_at: datetime | None
    """When it is next due, or None once it has ended. The row stays, so that no other assignment
    takes its order.
    """
    claimed_until: datetime | None
    state: dict[str, Any]


_c, _a = watches.c, assignments.c
_SELECT = rows.select_as(Watch, watches)
_ORDER_ID = _c.state["order_id"].as_string()
_UNPLACED = (_a.status == AssignmentStatus.SENT) & _ORDER_ID.is_(None)
_FIRST_DUE = select(func.min(_c.due_at))
_NEWEST = select(func.max(_a.seq))


def newest_assignment(db: Connection) -> int | None:
    """Return the sequence number of the newest assignment, if there is any."""
    return rows.scalar(db, _NEWEST, int)


class Unwatched(NamedTuple):
    """An open assignment that has no watch."""

    id: str
    planner_id: str
    created_at: datetime
    window_end: datetime
    report_by: datetime
    adapter_kind: str | None


def unwatched(db: Connection, planner_ids: Iterable[str]) -> Sequence[Unwatched]:
    """Return these planners' open assignments that have neither a watch nor a message."""
    query = select(*(_a[name] for name in Unwatched._fields)).where(
        _a.status.in_(OPEN),
        _a.planner_id.in_(list(planner_ids)),
        _a.rides_on.is_(None),
        _a.message_id.is_(None),
        ~exists().where(_c.assignment_id == _a.id),
    )
    return [Unwatched(*row) for row in db.execute(query.order_by(_a.seq))]


def add(db: Connection, new: Iterable[Watch]) -> None:
    """Add watches, skipping any that another replica has added."""
    db.execute(rows.upsert(db, watches).on_conflict_do_nothing(), [rows.values(w) for w in new])


def lock(db: Connection, assignment_ids: Iterable[str]) -> None:
    query = select(_c.assignment_id).where(_c.assignment_id.in_(list(assignment_ids)))
    db.execute(query.order_by(_c.assignment_id).with_for_update())


def remove(db: Connection, assignment_ids: Iterable[str]) -> None:
    db.execute(delete(watches).where(_c.assignment_id.in_(list(assignment_ids))))


def hasten(db: Connection, assignment_ids: Iterable[str], now: datetime) -> None:
    """Make some watches due now. It waits for no lock, so a writer may call it at any point.

    Whoever holds one that is skipped is about to read its assignment anyway.
    """
    for chunk in rows.chunks(assignment_ids):
        free = select(_c.assignment_id).where(_c.assignment_id.in_(chunk), _c.due_at > now)
        free = free.with_for_update(skip_locked=True)
        db.execute(update(watches).where(_c.assignment_id.in_(free)).values(due_at=now))


def first_due(db: Connection) -> datetime | None:
    return rows.scalar(db, _FIRST_DUE, datetime)


def next_placing(db: Connection, after: datetime) -> datetime | None:
    """Return when an order that is not yet placed is next tried, looked for or given up."""
    query = _FIRST_DUE.join_from(watches, assignments).where(_c.due_at > after, _UNPLACED)
    return rows.scalar(db, query, datetime)


def _ready(now: datetime, real_now: datetime) -> ColumnElement[bool]:
    return (_c.due_at <= now) & (_c.claimed_until.is_(None) | (_c.claimed_until < real_now))


def waiting_planners(db: Connection, now: datetime, real_now: datetime) -> list[str]:
    """Return the ids of the planners that have a watch due and unclaimed."""
    return list(db.scalars(select(_c.planner_id).where(_ready(now, real_now)).distinct()))


def claim(
    db: Connection, planner_id: str, limit: int, now: datetime, real_now: datetime, until: datetime
) -> list[tuple[Watch, Assignment]]:
    """Claim some of a planner's due watches, and return them with their assignments.

    Orders to place come first, by nearest cut-off, so that no poll makes one late.
    """
    query = _SELECT.join_from(watches, assignments).where(
        _c.planner_id == planner_id, _ready(now, real_now)
    )
    query = query.order_by(case((_UNPLACED, _a.cutoff)).nulls_last(), _c.due_at, _a.seq)
    found = db.execute(query.limit(limit).with_for_update(skip_locked=True, of=watches))
    claimed = {row.assignment_id: Watch(*row) for row in found}
    for watch in claimed.values():
        watch.claimed_until = until
    db.execute(update(watches).where(_c.assignment_id.in_(claimed)).values(claimed_until=until))
    watched = db.execute(rows.select_as(Assignment, assignments).where(_a.id.in_(claimed)))
    return [(claimed[row.id], Assignment(*row)) for row in watched]


def hold(db: Connection, watch: Watch) -> bool:
    """Lock a watch. Return False if its claim ran out and another replica took it."""
    query = select(_c.claimed_until).where(_c.assignment_id == watch.assignment_id)
    return bool(db.scalar(query.with_for_update()) == watch.claimed_until)


def state_of(db: Connection, watch: Watch) -> dict[str, Any]:
    """Return a watch's stored state, whatever a failed follow-up made of it in memory."""
    return dict(db.scalars(select(_c.state).where(_c.assignment_id == watch.assignment_id)).one())


def save(db: Connection, watch: Watch) -> None:
    query = update(watches).where(_c.assignment_id == watch.assignment_id)
    db.execute(
        query.values(due_at=watch.due_at, claimed_until=watch.claimed_until, state=watch.state)
    )


def similar_orders(
    db: Connection, of: Assignment, url: str, slack: timedelta
) -> list[dict[str, Any]]:
    """Return the states of the other watches with about that window at that provider."""
    query = select(_c.state).where(
        _a.phase_end >= of.window_start,
        _a.window_start.between(of.window_start - slack, of.window_start + slack),
        _a.window_end.between(of.window_end - slack, of.window_end + slack),
        _a.id != of.id,
        (_c.planner_id == of.planner_id) | (_c.state["url"].as_string() == url),
    )
    return list(db.scalars(query.join_from(watches, assignments)))


def overdue(db: Connection, now: datetime) -> dict[str, str]:
    """Return the request id of each overdue assignment that awaits its watch's last look."""
    query = select(_a.id, _a.request_id).where(
        _a.status.in_(OPEN), _a.report_by <= now, _c.due_at.is_not(None)
    )
    return {row.id: row.request_id for row in db.execute(query.join_from(watches, assignments))}


def last_heard_s(db: Connection, planner_id: str) -> float | None:
    """Return when a provider last took an order or answered a poll, in Unix time."""
    query = select(func.max(_c.state["heard_s"].as_float())).where(_c.planner_id == planner_id)
    return rows.scalar(db, query, float)
