"""Geometries as RFC 7946 asks them to be written, which is how they go out to others.

We read a ring of either winding, and take its edges the short way round. Other programs may read
a clockwise ring as all the Earth outside it, and an edge across 180 degrees as the long way round.
"""

from typing import Annotated, Any

import shapely
from pydantic import AfterValidator, TypeAdapter

from .geometry import Geometry, MultiPolygon, Point, Polygon, polygons_in

_GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)
_PLACES = 10

Rings = list[list[list[float]]]


def standard(geometry: Point | Polygon | MultiPolygon) -> Point | Polygon | MultiPolygon:
    """Return it cut at 180 degrees and within them, its outlines counter-clockwise, its holes not.

    One that is already so is returned as it is.
    """
    if isinstance(geometry, Point):
        return geometry
    given = [geometry.coordinates] if isinstance(geometry, Polygon) else geometry.coordinates
    is_within = all(abs(at[0]) <= 180 for rings in given for ring in rings for at in ring)
    if is_within and all(s.bounds[0] >= -180 and s.bounds[2] <= 180 for s in geometry.shapes):
        polygons = [_wound(rings) for rings in given]
        if polygons == given:
            return geometry
    else:
        polygons = [_wound(_rings_of(shape)) for shape in polygons_in(geometry.region)]
    if isinstance(geometry, Polygon) and len(polygons) == 1:
        return Polygon.model_construct(type="Polygon", coordinates=polygons[0])
    return MultiPolygon.model_construct(type="MultiPolygon", coordinates=polygons)


def standard_geojson(geometry: dict[str, Any]) -> dict[str, Any]:
    """Do the same for a valid geometry that is given as JSON."""
    if geometry["type"] == "Point":
        return geometry
    return standard(_GEOMETRY.validate_python(geometry)).model_dump()


def _rings_of(shape: shapely.Polygon) -> Rings:
    """Return a polygon's rings, without the noise of having been moved by a whole turn."""
    return [shapely.get_coordinates(r).round(_PLACES).tolist() for r in shapely.get_rings(shape)]


def _wound(rings: Rings) -> Rings:
    return [
        ring if shapely.LinearRing([at[:2] for at in ring]).is_ccw == (index == 0) else ring[::-1]
        for index, ring in enumerate(rings)
    ]


Outgoing = Annotated[Geometry, AfterValidator(standard)]
"""A geometry in a document that is written for others."""
