"""The reader of KML placemarks."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

from ...domain.errors import Invalid
from ..geo.outlines import MAX_FILE_VERTICES, check_file_vertices
from ..markup import load_xml
from ..text import quoted
from .table import Table, check_rows, feature_table

_SHAPES = {"Point", "LineString", "LinearRing", "Polygon", "Model", "Track"}
_TUPLE = re.compile(r"[^\s,]++(?:\s*+,\s*+[^\s,]*+)*+")
_OWN_FIELDS = {"name": "name", "start": "TimeSpan/begin", "end": "TimeSpan/end"}


def read_kml(text: str, warnings: list[str]) -> Table:
    """Read each placemark as a row, with its name, time span and extended data as cells."""
    check_rows(text.count("</Placemark>"))
    root = load_xml(text)
    placemarks = list(root.iter("Placemark"))
    linked = root.find(".//NetworkLink") is not None
    if not placemarks:
        if root.tag != "kml":
            raise Invalid(f"the file is XML of the kind {quoted(root.tag)}, not KML")
        cause = ", only links to other files, which are not followed" if linked else ""
        raise Invalid(f"the KML has no placemarks{cause}")
    if linked:
        warnings.append("Links to other KML files were not followed.")
    tuples = (each for ring in root.iter("LinearRing") for each in _tuples(ring))
    check_file_vertices(sum(1 for _ in islice(tuples, MAX_FILE_VERTICES + 1)))
    return feature_table((_geometry(mark), _properties(mark)) for mark in placemarks)


def _geometry(placemark: Element) -> dict[str, Any] | None:
    members = [_member(shape) for shape in _shapes(placemark)]
    if len(members) > 1:
        return {"type": "GeometryCollection", "geometries": members}
    return members[0] if members else None


def _shapes(parent: Element) -> Iterator[Element]:
    for element in parent:
        if element.tag in _SHAPES:
            yield element
        elif element.tag != "Placemark":
            yield from _shapes(element)


def _member(shape: Element) -> dict[str, Any]:
    if shape.tag == "Point":
        return _point(shape)
    if shape.tag != "Polygon":
        return {"type": shape.tag}
    shells, holes = (shape.findall(f"{side}BoundaryIs/LinearRing") for side in ("outer", "inner"))
    rings = [[_corner(each[0]) for each in _tuples(ring)] for ring in (*shells, *holes)]
    return {"type": "Polygon", "coordinates": rings if len(shells) == 1 else []}


def _tuples(ring: Element) -> Iterator[re.Match[str]]:
    return _TUPLE.finditer(ring.findtext("coordinates", ""))


def _corner(written: str) -> list[str]:
    """Return a vertex without its height, which only raises the drawing.

    As in a point, four parts come of decimal commas or a missing space, so nothing is read.
    """
    parts = [part.strip() for part in written.split(",", 3)]
    return parts[:2] if len(parts) <= 3 else []


def _point(shape: Element) -> dict[str, Any]:
    parts = [part.strip() for part in shape.findtext("coordinates", "").split(",", 3)]
    # Most writers put 0 for "on the ground", and a relative height is no altitude either.
    relative = shape.findtext("altitudeMode", "").strip().startswith("relative")
    if len(parts) == 3 and (relative or re.fullmatch(r"-?0*(\.0*)?", parts[2])):
        parts.pop()
    # A fourth part comes of decimal commas or of a second point, so nothing is read.
    return {"type": "Point", "coordinates": parts if len(parts) <= 3 else []}


def _properties(placemark: Element) -> dict[str, Any]:
    properties: dict[str, Any] = {}
    for name, path in _OWN_FIELDS.items():
        if text := placemark.findtext(path, "").strip():
            properties[name] = text
    own = set(properties)
    for element in placemark.iter():
        if element.tag in ("Data", "SimpleData") and element.get("name", "").lower() not in own:
            value = element.findtext("value") if element.tag == "Data" else element.text
            properties[element.get("name", "")] = value
    return properties
