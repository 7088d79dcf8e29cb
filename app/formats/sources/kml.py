"""KML placemarks."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from ...domain.errors import Invalid
from ..markup import load_xml
from ..table import Table, check_rows, feature_table
from ..text import quoted

_SHAPES = {"Point", "LineString", "LinearRing", "Polygon", "Model", "Track"}
_OWN_FIELDS = {"name": "name", "start": "TimeSpan/begin", "end": "TimeSpan/end"}


def read_kml(text: str, warnings: list[str]) -> Table:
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
    return feature_table((_geometry(mark), _properties(mark)) for mark in placemarks)


def _geometry(placemark: Element) -> dict[str, Any] | None:
    shapes = [element for element in placemark.iter() if element.tag in _SHAPES]
    if not shapes:
        return None
    if len(shapes) > 1 or shapes[0].tag != "Point":
        several = placemark.find("MultiGeometry") is not None
        return {"type": "MultiGeometry" if several else shapes[0].tag}
    parts = [part.strip() for part in shapes[0].findtext("coordinates", "").split(",", 3)]
    # Most writers put 0 for "on the ground", and a relative height is no altitude either.
    relative = shapes[0].findtext("altitudeMode", "").strip().startswith("relative")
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
