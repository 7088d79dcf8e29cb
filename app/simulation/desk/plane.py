"""A flat map about one place, on which scenes are squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pydantic import TypeAdapter
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from ...domain.arrays import Floats
from ...domain.geo.extents import earth
from ...domain.geo.geometry import Geometry, Point

GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)
_STRAIGHT_KM = 8
"""A longer edge is given more vertices, since a straight line on the ground curves in degrees."""


@dataclass(frozen=True)
class Plane:
    """Kilometres east and north of a place, with true distances and bearings from there."""

    lon_deg: float
    lat_deg: float

    @classmethod
    def about(cls, geometry: Geometry) -> "Plane":
        return cls(geometry.extent.lon_deg, geometry.extent.lat_deg)

    def flat(self, shape: BaseGeometry) -> BaseGeometry:
        """Return in kilometres a shape that is given in degrees."""

        def moved(points: Floats) -> Floats:
            bearing_deg, _, away_m = earth().inv(*self._origin(points), *points.T)
            bearing, away_km = np.radians(bearing_deg), away_m / 1000
            return np.column_stack([away_km * np.sin(bearing), away_km * np.cos(bearing)])

        return shapely.transform(shape, moved)

    def on_earth(self, shape: BaseGeometry) -> Geometry:
        """Return as GeoJSON a shape that is given in kilometres."""

        def moved(points: Floats) -> Floats:
            bearing_deg, away_m = np.degrees(np.arctan2(*points.T)), 1000 * np.hypot(*points.T)
            return np.column_stack(earth().fwd(*self._origin(points), bearing_deg, away_m)[:2])

        placed = shapely.transform(shapely.segmentize(shape, _STRAIGHT_KM), moved)
        return GEOMETRY.validate_python(mapping(shapely.orient_polygons(placed)))

    def _origin(self, points: Floats) -> tuple[Any, Any]:
        return np.full(len(points), self.lon_deg), np.full(len(points), self.lat_deg)


def square(side_km: float) -> shapely.Polygon:
    """Return a square with north up about a plane's origin."""
    return shapely.box(-side_km / 2, -side_km / 2, side_km / 2, side_km / 2)


def shape_of(geometry: Geometry) -> BaseGeometry:
    """Return a point or an area as a shape in degrees."""
    if isinstance(geometry, Point):
        return shapely.Point(geometry.lon_deg, geometry.lat_deg)
    return geometry.region
