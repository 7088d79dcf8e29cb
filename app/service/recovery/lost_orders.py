"""The orders that providers have and a restored database lacks, and whom they may serve."""

import asyncio
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from ...adapters.orders import Listed, OrderApi
from ...adapters.vendors.vendor import GEOMETRY
from ...domain.backlog import Backlog
from ...domain.geo.earth import MEAN_RADIUS_KM
from ...domain.geo.extents import directions
from ...domain.records import Planner
from ...domain.statuses import ReportStatus
from ...store.upkeep import restoring
from ..context import Service
from ..dispatch.adapter_kinds import connection_to

_LEAST_REACH_KM = 0.1


class LostOrder(BaseModel):
    planner: str
    order_id: str
    reference: str | None = Field(description="The assignment's id, if the order shows it.")
    start: datetime | None
    end: datetime | None
    delivered: bool
    assignment_id: str | None = Field(description="Set if the database has it, as not yet placed.")
    request_ids: list[str] = Field(description="The open requests of its place and time.")


def lost_orders(
    service: Service, planner: Planner, since: datetime, backlog: Backlog
) -> list[LostOrder] | None:
    """Return a planner's unknown orders that are open or delivered, and that end after `since`.

    It returns None for a planner that cannot be asked, and raises `CallFailed` if asking fails.
    """
    if (provider := connection_to(service, planner).orders()) is None:
        return None
    listed = [each for each in asyncio.run(_listed(provider, since)) if _matters(each, since)]
    with service.database.read() as db:
        known = restoring.known_orders(db, [each.id for each in listed])
        unplaced = restoring.unplaced(db, planner.id, [each.reference or "" for each in listed])
    swaths_km = [s.swath_km or 0 for asset in planner.body.assets for s in asset.sensors]
    return [
        LostOrder(
            planner=planner.name,
            order_id=each.id,
            reference=each.reference and provider.api.quotable(each.reference),
            start=each.start,
            end=each.end,
            delivered=_is_delivered(each),
            assignment_id=each.reference if each.reference in unplaced else None,
            request_ids=_served(each, min(swaths_km, default=0), backlog),
        )
        for each in listed
        if each.id not in known
    ]


async def _listed(provider: OrderApi[Any], since: datetime) -> Sequence[Listed]:
    return [each async for each in provider.ending_after(since)]


def _is_delivered(order: Listed) -> bool:
    is_done = order.progress.code in ("completed", "fulfilled", "done")
    return is_done or any(each.status is ReportStatus.COMPLETED for each in order.progress.reports)


def _matters(order: Listed, since: datetime) -> bool:
    is_live = _is_delivered(order) or not order.progress.over
    return is_live and (order.end is None or order.end >= since)


def _served(order: Listed, swath_km: float, backlog: Backlog) -> list[str]:
    """Return the requests within the circle about an order's ground, or about a point's scene."""
    try:
        extent = GEOMETRY.validate_python(order.geometry).extent
    except ValueError:
        return []
    middle = directions(np.array([extent.lon_deg]), np.array([extent.lat_deg]))
    chords = directions(backlog.lon_deg, backlog.lat_deg) - middle
    near = MEAN_RADIUS_KM * np.linalg.norm(chords, axis=1) <= max(
        extent.radius_km or swath_km / 2, _LEAST_REACH_KM
    )
    if order.start and order.end:
        near &= (backlog.start_s < order.end.timestamp()) & (
            order.start.timestamp() < backlog.end_s
        )
    return list(backlog.id[near])
