"""The geometry of an order that is for several requests."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import shapely
from pydantic import TypeAdapter, ValidationError
from shapely.affinity import translate
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from ....domain.geo.geometry import Area, Geometry, Point, polygons_in
from ....domain.records import Request
from ....opportunities.placement import Boxes

POINT_SIDE_KM = 0.1
"""In an order's outline, a point stands for a square of this side."""
_SEAM_DEG = 1e-9
_MOST_CORNERS = 500
_AREA: TypeAdapter[Area] = TypeAdapter(Area)
_GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)


def outline_of(requests: Sequence[Request], by_ground: bool) -> Area:
    """Return one convex polygon around some requests.

    If ground is charged for and all are parts of one area, it is just their ground.
    """
    places = [_GEOMETRY.validate_python(each.body["geometry"]) for each in requests]
    middle = places[0].extent.lon_deg
    shapes = [
        translate(shape, 360 * round((middle - shape.bounds[0]) / 360))
        for place in places
        for shape in ([_square(place)] if isinstance(place, Point) else place.shapes)
    ]
    parents = {each.parent_id for each in requests}
    if by_ground and len(parents) == 1 and None not in parents:
        with suppress(ValidationError):  # Together they may have too many vertices.
            return _written(shapely.union_all(shapes).simplify(_SEAM_DEG))
    hull = shapely.convex_hull(shapely.GeometryCollection(shapes))
    too_fine = shapely.get_num_coordinates(hull) > _MOST_CORNERS and not by_ground
    return _written(hull.envelope if too_fine else hull)


def _square(point: Point) -> shapely.Polygon:
    box = Boxes.of(*np.array([[point.lon_deg], [point.lat_deg], [POINT_SIDE_KM], [1]]))
    west, south, east, north = (float(e[0]) for e in (box.west, box.south, box.east, box.north))
    return shapely.box(west, south, east, north)


def _written(shape: BaseGeometry) -> Area:
    """Return a shape as GeoJSON wants it: anticlockwise, and cut at 180 degrees."""
    pieces = [
        piece
        for turn in (-360, 0, 360)
        for piece in polygons_in(
            translate(shape, turn).intersection(shapely.box(-180, -90, 180, 90))
        )
    ]
    whole = pieces[0] if len(pieces) == 1 else shapely.MultiPolygon(pieces)
    return _AREA.validate_python(mapping(shapely.orient_polygons(whole)))
