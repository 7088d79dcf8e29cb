"""Requests as files that import reads back to the same bodies."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

from ..domain.requests import Constraints, RequestBody
from .cells import joined, shielded

_OUTCOME = ("status", "spent", "value", "probability")
_SPREAD = {
    "geometry": ("latitude", "longitude", "altitude_m"),
    "window": ("start", "end"),
    "constraints": tuple(Constraints.model_fields),
}
_FIELDS = [part for name in RequestBody.model_fields for part in _SPREAD.get(name, (name,))]
_COLUMNS = ("id", *_FIELDS, *_OUTCOME)
_CHUNK_CHARACTERS = 2**16


def requests_csv(requests: Iterable[dict[str, Any]]) -> Iterator[str]:
    """A CSV in pieces. It opens with a byte-order mark, without which Excel garbles accents."""
    buffer = io.StringIO()
    buffer.write("\ufeff")
    writer = csv.writer(buffer)
    writer.writerow(_COLUMNS)
    for request in requests:
        position = request["geometry"]["coordinates"]
        values = _flat(request)
        values.update(zip(("longitude", "latitude", "altitude_m"), position, strict=False))
        writer.writerow([_cell(values.get(column)) for column in _COLUMNS])
        if buffer.tell() >= _CHUNK_CHARACTERS:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def requests_geojson(requests: Iterable[dict[str, Any]]) -> Iterator[str]:
    """A FeatureCollection in pieces. Properties are flat, as a GIS shows them best."""
    pieces, size, separator = ['{"type": "FeatureCollection", "features": ['], 0, "\n"
    for request in requests:
        values = _flat(request)
        feature = {
            "type": "Feature",
            "id": request["id"],
            "geometry": request["geometry"],
            "properties": {column: values[column] for column in _COLUMNS if column in values},
        }
        pieces.append(separator + json.dumps(feature, ensure_ascii=False))
        size, separator = size + len(pieces[-1]), ",\n"
        if size >= _CHUNK_CHARACTERS:
            yield "".join(pieces)
            pieces, size = [], 0
    yield "".join([*pieces, "\n]}\n"])


def _flat(request: dict[str, Any]) -> dict[str, Any]:
    return {**request, **request["window"], **request.get("constraints", {})}


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        return shielded(joined(value)) if value else None
    return shielded(value) if isinstance(value, str) else value
