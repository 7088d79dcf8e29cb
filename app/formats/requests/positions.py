"""The reader of a row's point or area: from two columns, from one, or from its own geometry."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from ...domain.errors import Invalid
from ..geo import outlines
from ..geo.projections import Projection, projection
from ..sources.columns import Column
from ..text import load_json, quoted
from ..values.angles import axis_of, read_angle, split_pair
from ..values.cells import is_missing
from ..values.headers import FIELDS, key_of
from ..values.numbers import Numbers, in_ascii
from ..values.options import ImportOptions

_WKT = re.compile(
    r"(?:SRID=(\d{4,6});\s*)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*(ZM|Z|M)?\s*(\(.*\)|EMPTY)",
    re.IGNORECASE | re.DOTALL,
)
_MAX_SYSTEMS = 20
_MEMBERS = {"multipoint": "point", "multipolygon": "polygon"}

Geometry = dict[str, Any]


def point_at(position: list[float]) -> Geometry:
    return {"type": "Point", "coordinates": position}


class Positions:
    """A reader of the positions in one file. Its methods raise `ValueError` with the cause.

    Where a method takes `own`, that is the projection of one geometry, and overrides the file's.
    """

    def __init__(self, options: ImportOptions, crs: str | None, numbers: Numbers) -> None:
        self._numbers, self._axis_order = numbers, options.axis_order
        stated = options.crs or crs
        self._projection = projection(stated, bool(options.crs)) if stated else None
        self._by_srid: dict[str, Projection | None] = {}
        self._pairs: list[Any] = []
        self._vertices = 0
        self.remarks: list[str] = []
        """What was changed in the geometries read since the caller last emptied this list."""

    def coordinate(self, cell: object, axis: str, unit: str = "") -> float:
        """Read one latitude or longitude as a number, in the file's own coordinate system."""
        if is_missing(cell):
            raise ValueError("has no value")
        units = FIELDS[axis].units
        if units.get(unit, 1) < 0 and in_ascii(str(cell)).startswith("-"):
            raise ValueError(
                f"{quoted(cell)} is negative under a header that names a hemisphere; "
                "take out the sign or the hemisphere"
            )
        if isinstance(cell, str) and (cell[-1].isalpha() or cell[0].isalpha()):
            angle = read_angle(cell, axis, units.get(unit, 1))
            if angle is not None:
                return angle
        try:
            return self._numbers.read(cell, units, unit, self._projection is not None)
        except ValueError:
            angle = read_angle(cell, axis, units.get(unit, 1)) if isinstance(cell, str) else None
            if angle is not None and not self._projection:
                return angle
            if not self._projection and re.fullmatch(r"-?\d{1,3}([., ]\d{3})+[.,]\d+", str(cell)):
                raise ValueError(
                    f"{quoted(cell)} is not in degrees; for projected coordinates, set crs"
                ) from None
            raise

    def in_degrees(self, x: float, y: float, own: Projection | None = None) -> list[float]:
        """Convert a position to [longitude, latitude], and check that it is in range."""
        if project := own or self._projection:
            x, y = project(x, y)
        if max(abs(x), abs(y)) > 1000:
            raise ValueError(
                f"{x:.10g}, {y:.10g} are not degrees; for projected coordinates, set crs, "
                "such as crs=EPSG:32631"
            )
        if abs(y) > 90:
            hint = "; are latitude and longitude swapped?" if abs(x) <= 90 else ""
            raise ValueError(f"latitude {y:g} is not within -90 to 90{hint}")
        return [x, y]

    def of_geometry(self, geometry: Any, own: Projection | None = None) -> Geometry:
        """Convert GeoJSON or WKT in any system to a Point, Polygon or MultiPolygon in degrees."""
        if isinstance(geometry, str):
            if match := _WKT.fullmatch(geometry.strip()):
                return self._of_wkt(match)
            raise ValueError(f"{quoted(geometry)} is neither GeoJSON nor WKT")
        if not isinstance(geometry, dict):
            raise ValueError("has no geometry")
        members = _members(geometry)
        points = [coordinates for kind, coordinates in members if kind == "point"]
        polygons = [coordinates for kind, coordinates in members if kind == "polygon"]
        if len(points) > 1:
            raise ValueError(f"holds {len(points):,} points; give each its own row or feature")
        if not polygons:
            if not points:
                raise ValueError("has an empty geometry")
            return point_at(self._position(points[0], own))
        if points:
            self.remarks.append("A point beside an area was taken for its label, and left out")
        area = self._area(polygons, own)
        if len(area) == 1 and str(geometry.get("type")).lower() != "multipolygon":
            return {"type": "Polygon", "coordinates": area[0]}
        return {"type": "MultiPolygon", "coordinates": area}

    def _position(self, written: object, own: Projection | None) -> list[float]:
        if not isinstance(written, list | tuple) or not 2 <= len(written) <= 4:
            raise ValueError("a position needs a longitude, a latitude and at most a height")
        x, y, *height = [self._numbers.read(value, {}) for value in written[:3]]
        return self.in_degrees(x, y, own) + height

    def _area(self, polygons: list[Any], own: Projection | None) -> list[outlines.Rings]:
        count = sum(len(_list(ring)) for rings in polygons for ring in _list(rings))
        outlines.check_vertices(count)
        self._vertices += count
        outlines.check_file_vertices(self._vertices)
        area = []
        for written in polygons:
            rings = [self._ring(ring, own) for ring in written]
            if not rings:
                raise ValueError("has an empty geometry")
            if mended := outlines.mended(rings):
                self.remarks.append("An outline that crossed itself by a hair was mended")
            area += mended or [rings]
        return area

    def _ring(self, written: Sequence[Any], own: Projection | None) -> outlines.Ring:
        ring = [self._position(position, own) for position in written]
        if ring and ring[0][:2] != ring[-1][:2]:
            ring.append(ring[0])
        if len(ring) < 4:
            raise ValueError("a ring of an area needs at least three corners")
        return ring

    def of_cell(self, cell: object, column: Column) -> Geometry:
        """Read the geometry in a cell that holds WKT, GeoJSON or a pair of coordinates."""
        if is_missing(cell):
            raise ValueError("has no value")
        if isinstance(cell, dict):
            return self.of_geometry(cell)
        text = str(cell).strip()
        if match := _WKT.fullmatch(text):
            return self._of_wkt(match)
        if text.startswith("{"):
            try:
                return self.of_geometry(load_json(text))
            except Invalid as refusal:
                raise ValueError(str(refusal)) from None
        if outlines.is_area(text):
            return self.of_geometry(outlines.from_wkt(text))
        self._pairs = column.cells
        first, second = split_pair(text)
        if self._order(first, column.header, text) == "lat_lon":
            first, second = second, first
        x, y = self.coordinate(first, "longitude"), self.coordinate(second, "latitude")
        return point_at(self.in_degrees(x, y))

    def _of_wkt(self, match: re.Match[str]) -> Geometry:
        srid, kind, dimensions, inside = match.groups("")
        own = self._system(srid) if srid else None
        if not kind.upper().endswith("POINT") or (kind.upper() != "POINT" and "," in inside):
            return self.of_geometry(outlines.from_wkt(match.string[match.start(2) :]), own)
        parts = inside.strip("() \t\r\n").split(None, 4)
        if not 2 <= len(parts) <= 4:
            raise ValueError(f"{quoted(match[0])} needs a longitude, a space and a latitude")
        return point_at(self._position(parts[:2] if dimensions.upper() == "M" else parts, own))

    def _system(self, srid: str) -> Projection | None:
        if srid not in self._by_srid:
            # Each takes milliseconds to set up, which a file must not multiply by its rows.
            if len(self._by_srid) >= _MAX_SYSTEMS:
                raise Invalid(f"the file is over the limit of {_MAX_SYSTEMS} different SRIDs")
            self._by_srid[srid] = projection(srid, False)
        return self._by_srid[srid]

    def _order(self, first: str, header: str, text: str) -> str:
        """Return which axis a pair has first: by its letters, the option, header or file."""
        if axis := axis_of(first):
            return "lat_lon" if axis == "latitude" else "lon_lat"
        if order := self._axis_order or _order_in(header) or self._order_of_file:
            return order
        raise ValueError(
            f"{quoted(text)} may have either coordinate first; "
            "set axis_order=lat_lon or axis_order=lon_lat"
        )

    @cached_property
    def _order_of_file(self) -> str | None:
        """Return the one order that the file's pairs show, if any. Only a longitude passes 90."""
        orders = set()
        for cell in self._pairs:
            try:
                first, second = (abs(self._numbers.read(p, {})) for p in split_pair(str(cell)))
            except ValueError:
                continue
            if min(first, second) <= 90 < max(first, second) <= 360:
                orders.add("lon_lat" if first > second else "lat_lon")
        return orders.pop() if len(orders) == 1 else None


def _members(geometry: Geometry) -> list[tuple[str, Any]]:
    """Return the kind and coordinates of each single point or polygon, and refuse other kinds."""
    inside = geometry.get("geometries")
    members: list[tuple[str, Any]] = []
    for each in inside if isinstance(inside, list) else [geometry]:
        if not isinstance(each, dict) or not isinstance(kind := each.get("type"), str):
            raise ValueError("has a geometry with no type")
        if kind.lower() in _MEMBERS:
            members += [(_MEMBERS[kind.lower()], part) for part in _list(each.get("coordinates"))]
        elif kind.lower() in _MEMBERS.values():
            members.append((kind.lower(), each.get("coordinates")))
        else:
            raise ValueError(f"is a {quoted(kind)}, and only points and areas can be requested")
    return members


def _list(node: object) -> Sequence[Any]:
    if not isinstance(node, list | tuple):
        raise ValueError("has coordinates that are not nested as its type needs")
    return node


def _order_in(header: str) -> str | None:
    match = re.search(r"(lat).*(?:lon|lng)|(?:lon|lng).*lat", key_of(header))
    return match and ("lat_lon" if match[1] else "lon_lat")
