"""The count of open orders at providers with no cycle, which their capacity bounds."""

from collections.abc import Sequence

from sqlalchemy import Connection, func, select

from ..domain.statuses import OPEN
from .tables import assignments

_c = assignments.c


def count(db: Connection, planner_ids: Sequence[str]) -> dict[str, int]:
    """Return the number of open orders by planner id. Riders take no place."""
    if not planner_ids:
        return {}
    query = select(_c.planner_id, func.count()).where(
        _c.status.in_(OPEN), _c.planner_id.in_(planner_ids), _c.rides_on.is_(None)
    )
    return dict(db.execute(query.group_by(_c.planner_id)).all())
