"""Sums of value, money and planners' replies for each period of a span.

Periods are numbered from 0 at `start`, and each is one `step` long.
"""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, case, func, select

from ..domain.statuses import RequestStatus
from . import bins
from .money import FEES_LESS_REFUNDS
from .tables import assignments, ledger, request_statuses, requests


class PeriodMoney(NamedTuple):
    """The fees less refunds of one period, and what the wallet held at its end."""

    period: int
    spent: Decimal
    wallet: Decimal


class PeriodReplies(NamedTuple):
    """Counts of how a planner replied to the assignments that were sent in one period."""

    period: int
    answered: int
    accepted: int
    attempted: int
    completed: int


def value(db: Connection, start: datetime, step: timedelta) -> dict[int, float]:
    """Return what the requests that were completed in each period have earned, by period."""
    entry = request_statuses.c
    query = select(bins.period(db, entry.timestamp, start, step), func.sum(requests.c.value))
    query = query.join_from(request_statuses, requests).where(
        entry.event == RequestStatus.COMPLETED.value,
        entry.timestamp >= start,
        requests.c.kind.is_(None),
    )
    return {row[0]: row[1] or 0.0 for row in db.execute(query.group_by("period"))}


def money(db: Connection, start: datetime, step: timedelta) -> list[PeriodMoney]:
    """Return the spending and the wallet of each period that has entries in the ledger."""
    sums = select(
        bins.period(db, ledger.c.timestamp, start, step),
        FEES_LESS_REFUNDS.label("spent"),
        func.max(ledger.c.seq).label("last"),
    )
    periods = sums.where(ledger.c.timestamp >= start).group_by("period").subquery()
    query = select(periods.c.period, periods.c.spent, ledger.c.wallet)
    found = db.execute(query.join_from(periods, ledger, ledger.c.seq == periods.c.last))
    return [PeriodMoney(*row) for row in found]


def wallet_before(db: Connection, moment: datetime) -> Decimal:
    """Return what the wallet held just before that moment."""
    query = select(ledger.c.wallet).where(ledger.c.timestamp < moment)
    return db.scalar(query.order_by(ledger.c.seq.desc()).limit(1)) or Decimal(0)


def replies(
    db: Connection, planner_id: str, start: datetime, step: timedelta
) -> list[PeriodReplies]:
    """Return the counts of a planner's replies, by the period in which the assignment was sent."""
    c = assignments.c
    query = select(
        bins.period(db, c.created_at, start, step),
        func.count(c.accept_label).label("answered"),
        func.count(case((c.accept_label, 1))).label("accepted"),
        func.count(c.complete_label).label("attempted"),
        func.count(case((c.complete_label, 1))).label("completed"),
    )
    query = query.where(c.planner_id == planner_id, c.created_at >= start)
    return [PeriodReplies(*row) for row in db.execute(query.group_by("period"))]


def first_entry_at(db: Connection) -> datetime | None:
    """Return when the first request came or the wallet first moved, whichever was earlier."""
    firsts = (
        db.scalar(select(table.c.timestamp).order_by(table.c.seq).limit(1))
        for table in (request_statuses, ledger)
    )
    return min(filter(None, firsts), default=None)
