"""The polygon that an order names, and the places that it holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from pydantic import TypeAdapter

from ....domain.arrays import Bools
from ....domain.assignments import Assignment
from ....domain.backlog import Backlog
from ....domain.geo.geometry import Area, Geometry
from ....opportunities.placement import Boxes

BY_GROUND = "by_ground"
"""The key in an order's `scene` which says that it is priced by the km²."""
OUTLINE_RADIUS = "outline_radius_km"
"""The key in a shaped order's `scene` for how far its polygon reaches from its middle."""

_SPARED = 0.002
"""The share of a box's side, up to `_MOST_SPARED_KM`, that may stick out. Boxes are not exact."""
_MOST_SPARED_KM = 0.02
_AREA: TypeAdapter[Area] = TypeAdapter(Area)
_GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)


def polygon_radius_km(order: Assignment) -> float:
    """Return how far an order's polygon reaches from its middle; 0 if it names none so far."""
    scene = order.scene or {}
    if order.terms.get("geometry", {}).get("type") in (None, "Point"):
        return 0
    radius_km: float = scene.get(OUTLINE_RADIUS, scene["radius_km"])
    return radius_km if radius_km > 0 else _polygon(order).extent.radius_km


def holds_place(order: Assignment, geometry: Mapping[str, Any]) -> bool:
    """Return whether an order's polygon holds a request's geometry."""
    return _polygon(order).holds(_GEOMETRY.validate_python(geometry))


def holds_boxes(order: Assignment, requests: Backlog) -> Bools:
    """Mark the requests whose boxes lie in an order's polygon."""
    # A request's `side_km` is capped by its `tile_km`, but its radius is always true.
    diagonal = np.hypot(1, np.minimum(requests.aspect, 1 / requests.aspect))
    side_km = np.maximum(requests.side_km, 2 * requests.radius_km / diagonal)
    side_km -= 2 * np.minimum(_SPARED * side_km, _MOST_SPARED_KM)
    boxes = Boxes.of(requests.lon_deg, requests.lat_deg, side_km, requests.aspect)
    region = _polygon(order).region
    shapely.prepare(region)
    held = shapely.intersects_xy(region, requests.lon_deg, requests.lat_deg)
    # The region is cut at 180 degrees, so each side's piece of a box is tested apart.
    for turn in (-360, 0, 360):
        west, east = np.maximum(boxes.west + turn, -180), np.minimum(boxes.east + turn, 180)
        own = held & (west < east)
        pieces = shapely.box(west[own], boxes.south[own], east[own], boxes.north[own])
        held[own] = shapely.covers(region, pieces)
    return np.asarray(held)


def _polygon(order: Assignment) -> Area:
    return _AREA.validate_python(order.terms["geometry"])
