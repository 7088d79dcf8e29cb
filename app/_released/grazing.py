"""Limits on the grazing angle, which is the satellite's elevation as seen from the place."""

import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from ..domain.elements import Elements
from ..domain.geo.earth import WGS72_GM_KM3_S2, WGS84_POLAR_RADIUS_KM
from ..domain.geo.geometry import Point
from ..domain.records import Caller
from ..domain.requests import RequestBody
from ..domain.values import instant
from ..formats.stapi.bodies import OrderPayload
from ..opportunities.search import Look, search
from ..opportunities.sites import Sites
from ..opportunities.tracks import health
from ..service.context import Service
from ..service.fleet.element_feed import freshest_orbits
from ..service.stapi.orders import request_of

_TILT_DEG = 0.2  # The most that a vertical leans from the Earth's centre.
_SWAY_KM = 15  # The most that a satellite may rise over the apogee of its mean elements.
_UNKNOWN_ORBIT_KM = 7200.0
"""The distance from the Earth's centre that is assumed when no satellite's orbit is known."""


def at_least(service: Service, request: RequestBody, grazing_deg: float) -> RequestBody:
    """Return the request with an off-nadir limit that keeps the grazing angle at least this high.

    The limit is worked out for the highest satellite that has one of the request's sensors, and so
    holds for the lower ones too.
    """
    fleet = [planner for planner in service.planners().values() if not planner.retired_at]
    orbits = freshest_orbits(service, fleet, fetch=True)
    radii_km = [
        _apogee_km(elements)
        for planner in fleet
        for asset in planner.body.assets
        if (elements := orbits[planner.id].elements.get(asset.name))
        and any(each.key in request.sensors for each in asset.sensors)
    ]
    shrink = min(WGS84_POLAR_RADIUS_KM / max(radii_km, default=_UNKNOWN_ORBIT_KM), 1)
    sine = shrink * math.cos(math.radians(grazing_deg + _TILT_DEG))
    limit_deg = max(math.floor(math.degrees(math.asin(sine)) * 100) / 100, 0.01)
    limit_deg = min(limit_deg, request.constraints.max_off_nadir_deg or 90)
    constraints = request.constraints.model_copy(update={"max_off_nadir_deg": limit_deg})
    return request.model_copy(update={"constraints": constraints})


def _apogee_km(elements: Elements) -> float:
    rate_rad_s = elements.mean_motion_rev_day * math.tau / 86_400
    return math.cbrt(WGS72_GM_KM3_S2 / rate_rad_s**2) * (1 + elements.eccentricity) + _SWAY_KM


def times_below(
    elements: Elements, place: Point, start: datetime, end: datetime, grazing_deg: float
) -> Iterator[tuple[datetime, datetime]]:
    """Yield the parts of a span in which the satellite's elevation is no higher than this."""
    state = health(elements, start.timestamp(), end.timestamp())
    if not state.usable:
        return
    sites = Sites.at(*np.array([[place.lon_deg], [place.lat_deg], [place.altitude_m]]))
    edges_s = [state.start_s]
    for steep in search(
        [Look(elements, np.arange(1), state.start_s, state.end_s, grazing_deg)], sites
    ):
        edges_s += np.column_stack([steep.start_s, steep.end_s]).ravel().tolist()
    edges = [instant(each) for each in [*edges_s, state.end_s]]
    yield from ((a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b)


def translate(
    service: Service, caller: Caller, product_id: str, payload: OrderPayload
) -> tuple[RequestBody, float | None]:
    """Return the payload as a request. That holds all of its limits, so none is left over."""
    return request_of(service, caller, product_id, payload), None
