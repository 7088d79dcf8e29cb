"""Orders that wait for an operator, and those that did."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from ...domain.money.approvals import Approval
from ...domain.statuses import ApprovalStatus
from .. import rows
from ..tables import approvals

_SELECT = rows.select_as(Approval, approvals)
_c = approvals.c
_IS_PENDING = _c.status == ApprovalStatus.PENDING


class Pending(NamedTuple):
    """Enough of a pending approval to tell whether anything has changed for it."""

    id: str
    planner_id: str
    revisions: dict[str, int]
    expires_at: datetime


_PENDING = rows.select_fields(Pending, approvals).where(_IS_PENDING)


def add(db: Connection, new: Iterable[Approval]) -> None:
    rows.add(db, approvals, [rows.values(each) for each in new])


def save(db: Connection, changed: Iterable[Approval]) -> None:
    """Store approvals. The caller holds the lock of each one's carrier."""
    rows.change(db, approvals, [rows.values(each) for each in changed])


def get(db: Connection, ids: Iterable[str]) -> list[Approval]:
    chunks = (_SELECT.where(_c.id.in_(chunk)) for chunk in rows.chunks(ids))
    return [Approval(*row) for chunk in chunks for row in db.execute(chunk)]


def pending(db: Connection) -> list[Pending]:
    return [Pending(*row) for row in db.execute(_PENDING)]


def in_force(db: Connection, now: datetime) -> list[Approval]:
    """Return those that are pending or declined, and whose time is not over."""
    statuses = ApprovalStatus.PENDING, ApprovalStatus.DECLINED
    query = _SELECT.where(_c.status.in_(statuses), _c.expires_at > now)
    return [Approval(*row) for row in db.execute(query.order_by(_c.seq))]


def count_asked_by(db: Connection, iteration_id: str) -> int:
    """Return how many of an iteration's orders are waiting."""
    return db.scalar(select(func.count()).where(_IS_PENDING, _c.iteration_id == iteration_id)) or 0


def page(
    db: Connection, statuses: Sequence[ApprovalStatus], span: rows.Span
) -> tuple[list[Approval], int | None]:
    found, after = rows.page(db, _SELECT.where(_c.status.in_(statuses)), _c.seq, span)
    return [Approval(*row[:-1]) for row in found], after
