"""The count of open orders at providers with no cycle, which their capacity bounds."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, bindparam, func, select

from ..domain.statuses import OPEN
from .tables import assignments

_c = assignments.c
_NOT_BEGUN = (
    select(_c.planner_id, _c.window_start, func.count())
    .where(_c.status.in_(OPEN), _c.rides_on.is_(None), _c.window_start > bindparam("now"))
    .group_by(_c.planner_id, _c.window_start)
)


def count(db: Connection, planner_ids: Sequence[str]) -> dict[str, int]:
    """Return the number of open orders by planner id. Riders take no place."""
    if not planner_ids:
        return {}
    query = select(_c.planner_id, func.count()).where(
        _c.status.in_(OPEN), _c.planner_id.in_(planner_ids), _c.rides_on.is_(None)
    )
    return dict(db.execute(query.group_by(_c.planner_id)).all())


def not_begun(db: Connection, now: datetime) -> dict[str, dict[datetime, int]]:
    """Count the open orders whose windows have not begun, by planner id and the window's start."""
    found: dict[str, dict[datetime, int]] = defaultdict(dict)
    for planner_id, start, orders in db.execute(_NOT_BEGUN, {"now": now}):
        found[planner_id][start] = orders
    return found
