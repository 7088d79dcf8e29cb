"""A row's position: from two columns, from one, or from a geometry of its own."""

import re
from functools import cached_property
from typing import Any

from ..domain.errors import Invalid
from .angles import axis_of, read_angle, split_pair
from .cells import is_missing
from .columns import Column
from .headers import FIELDS, key_of
from .numbers import Numbers, in_ascii
from .options import ImportOptions
from .projections import Projection, projection
from .text import load_json, quoted

_WKT = re.compile(
    r"(?:SRID=(\d{4,6});\s*)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*(ZM|Z|M)?\s*(\(.*\)|EMPTY)",
    re.IGNORECASE | re.DOTALL,
)
_MAX_SYSTEMS = 20


def _not_a_point(kind: object) -> ValueError:
    return ValueError(f"is a {quoted(kind)}, and only points can be requested")


class Positions:
    """Reads the positions of one file. Its methods raise `ValueError` with the cause."""

    def __init__(self, options: ImportOptions, crs: str | None, numbers: Numbers) -> None:
        self._numbers, self._axis_order = numbers, options.axis_order
        stated = options.crs or crs
        self._projection = projection(stated, bool(options.crs)) if stated else None
        self._by_srid: dict[str, Projection | None] = {}
        self._pairs: list[Any] = []

    def coordinate(self, cell: object, axis: str, unit: str = "") -> float:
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

    def of_geometry(self, geometry: Any) -> list[Any]:
        """The position of a GeoJSON point, or of a collection that holds just one."""
        if isinstance(geometry, str):
            if match := _WKT.fullmatch(geometry.strip()):
                return self._of_wkt(match)
            raise ValueError(f"{quoted(geometry)} is neither GeoJSON nor WKT")
        if not isinstance(geometry, dict):
            raise ValueError("has no geometry")
        members = geometry.get("geometries")
        if isinstance(members, list) and len(members) == 1 and isinstance(members[0], dict):
            geometry = members[0]
        kind, position = geometry.get("type"), geometry.get("coordinates")
        if kind == "MultiPoint" and isinstance(position, list | tuple) and len(position) == 1:
            kind, position = "Point", position[0]
        if not isinstance(kind, str):
            raise ValueError("has a geometry with no type")
        if kind.lower() != "point":
            raise _not_a_point(kind)
        if not isinstance(position, list | tuple) or not 2 <= len(position) <= 4:
            raise ValueError("a point needs a longitude, a latitude and at most a height")
        x, y, *height = (self._numbers.read(value, {}) for value in position[:3])
        return [*self.in_degrees(x, y), *height]

    def of_cell(self, cell: object, column: Column) -> list[Any]:
        """The position in a cell of WKT, of GeoJSON, or with both coordinates."""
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
        self._pairs = column.cells
        first, second = split_pair(text)
        if self._order(first, column.header, text) == "lat_lon":
            first, second = second, first
        return self.in_degrees(
            self.coordinate(first, "longitude"), self.coordinate(second, "latitude")
        )

    def _of_wkt(self, match: re.Match[str]) -> list[float]:
        srid, kind, dimensions, inside = match.groups("")
        if not kind.upper().endswith("POINT") or (kind.upper() != "POINT" and "," in inside):
            raise _not_a_point(kind.upper())
        parts = inside.strip("() \t\r\n").split(None, 4)
        if not 2 <= len(parts) <= 4:
            raise ValueError(f"{quoted(match[0])} needs a longitude, a space and a latitude")
        x, y, *height = (self._numbers.read(part, {}) for part in parts[:3])
        position = self.in_degrees(x, y, self._system(srid) if srid else None)
        return position if dimensions.upper() == "M" else position + height

    def _system(self, srid: str) -> Projection | None:
        if srid not in self._by_srid:
            # Each takes milliseconds to set up, which a file must not multiply by its rows.
            if len(self._by_srid) >= _MAX_SYSTEMS:
                raise Invalid(f"the file is over the limit of {_MAX_SYSTEMS} different SRIDs")
            self._by_srid[srid] = projection(srid, False)
        return self._by_srid[srid]

    def _order(self, first: str, header: str, text: str) -> str:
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
        """Only a longitude passes 90 degrees."""
        orders = set()
        for cell in self._pairs:
            try:
                first, second = (abs(self._numbers.read(p, {})) for p in split_pair(str(cell)))
            except ValueError:
                continue
            if min(first, second) <= 90 < max(first, second) <= 360:
                orders.add("lon_lat" if first > second else "lat_lon")
        return orders.pop() if len(orders) == 1 else None


def _order_in(header: str) -> str | None:
    match = re.search(r"(lat).*(?:lon|lng)|(?:lon|lng).*lat", key_of(header))
    return match and ("lat_lon" if match[1] else "lon_lat")
