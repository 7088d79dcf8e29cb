"""The reader of JSON files: GeoJSON, an array of request bodies, or an array of flat records."""

from typing import Any

from ...domain.errors import Invalid
from ..text import load_json
from .table import Bodies, Table, check_rows, feature_table

_WRAPPERS = ("features", "items", "requests")
_GROUPS = ("window", "constraints", "repeat")


def read_json(text: str) -> Table | Bodies:
    """Read GeoJSON or flat records as a table, and request bodies as they are."""
    document = load_json(text)
    items = _items(document)
    check_rows(len(items))
    objects = [item for item in items if isinstance(item, dict)]
    if not any(map(_is_geojson, objects)):
        if not objects or any(isinstance(item.get("geometry"), dict) for item in objects):
            return Bodies(items)
        table = feature_table((None, _flat(item)) for item in items)
    else:
        table = feature_table(map(_feature, items))
        table.crs = _crs(document)
    table.exact_text = True
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            table.broken[number] = "is not a JSON object"
    return table


def _items(document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        raise Invalid("the JSON is neither an array nor an object")
    for name in _WRAPPERS:
        if name in document:
            if not isinstance(document[name], list):
                raise Invalid("must be an array", f"#/{name}")
            return list(document[name])
    return [document]


def _is_geojson(item: dict[str, Any]) -> bool:
    if "type" in item and isinstance(item.get("coordinates", item.get("geometries")), list):
        return True
    return item.get("type") == "Feature" or {"geometry", "properties"} <= item.keys()


def _feature(item: Any) -> tuple[Any, dict[str, Any]]:
    """Return the geometry and the properties of a feature or of a bare geometry."""
    if not isinstance(item, dict):
        return None, {}
    if ("coordinates" in item or "geometries" in item) and "geometry" not in item:
        return item, {}
    return item.get("geometry"), _flat(item.get("properties"))


def _flat(properties: Any) -> dict[str, Any]:
    """Flatten properties that are nested as in a request's body, to names such as `window.end`."""
    flat: dict[str, Any] = {}
    for name, value in properties.items() if isinstance(properties, dict) else ():
        if name in _GROUPS and isinstance(value, dict):
            flat |= {f"{name}.{inner}": member for inner, member in value.items()}
        else:
            flat[name] = value
    return flat


def _crs(document: Any) -> str | None:
    """Return the system in a `crs` member, which RFC 7946 dropped but GIS tools still write."""
    crs = document.get("crs") if isinstance(document, dict) else None
    if isinstance(crs, dict) and isinstance(properties := crs.get("properties"), dict):
        crs = properties.get("name") or properties.get("code") or crs
    return str(crs) if crs else None
