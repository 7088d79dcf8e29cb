"""The query for the requests that a delivered image may complete."""

from collections.abc import Mapping, Sequence

import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from ...domain.assignments import Assignment
from ...domain.geo.footprints import FURTHEST_MIDDLE_KM, KM_PER_DEG, Reach
from ...domain.reports import Report
from ...domain.statuses import PLANNED, RequestStatus
from ...domain.values import instant
from .. import rows
from ..tables import assignments, requests

_c = requests.c
_ORDERS = rows.select_as(Assignment, assignments).add_columns(_c.account).join(requests)
_NEAR = select(_c.id, _c.lon_deg, _c.lat_deg, func.coalesce(_c.radius_km, 0.0)).where(
    _c.account == bindparam("account"),
    _c.kind.is_(None),
    _c.lat_deg.between(bindparam("south_deg"), bindparam("north_deg")),
    180 - func.abs(180 - func.abs(_c.lon_deg - bindparam("lon_deg"))) <= bindparam("across_deg"),
    _c.start_s <= bindparam("last_s"),
    _c.end_s >= bindparam("first_s"),
)
_WAITING = _NEAR.where(_c.status.in_(PLANNED)).union_all(
    _NEAR.where(_c.status == RequestStatus.EXPIRED, _c.expires_at >= bindparam("first"))
)


def within_reach(db: Connection, reports: Mapping[str, Sequence[Report]]) -> dict[str, list[str]]:
    """Return the requests that each order's image may serve once it has these reports.

    Orders and requests are given by id. An order whose image can serve no other is left out.
    """
    found = {}
    for chunk in rows.chunks(reports):
        for *columns, account in db.execute(_ORDERS.where(assignments.c.id.in_(chunk))).all():
            order = Assignment(*columns)
            if reach := Reach.of(order, reports[order.id]):
                found[order.id] = _waiting(db, account, reach)
    return found


def _waiting(db: Connection, account: str, reach: Reach) -> list[str]:
    """Return the account's requests without an image in a box around the reach, and near it."""
    west, south, east, north = reach.ground.bounds
    spare_deg, (first_s, last_s) = FURTHEST_MIDDLE_KM / KM_PER_DEG, reach.span_s
    narrowing = np.cos(np.radians(min(max(-south, north) + spare_deg, 89.99)))
    box = {
        "south_deg": south - spare_deg,
        "north_deg": north + spare_deg,
        "lon_deg": (west + east) / 2,
        "across_deg": float((east - west) / 2 + spare_deg / narrowing),
    }
    times = {"first_s": first_s, "last_s": last_s, "first": instant(first_s)}
    listed = db.execute(_WAITING, {"account": account, **box, **times}).all()
    near = reach.may_touch(*np.array([row[1:] for row in listed], float).reshape(-1, 3).T)
    return sorted(row.id for row, is_near in zip(listed, near, strict=True) if is_near)
