"""Requests from a file."""

import csv
import io
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from ..domain import limits
from ..domain.errors import Fault, Invalid, TooLarge
from ..domain.requests import RequestBody
from ..domain.values import parse
from .options import ImportOptions
from .text import decode, load_json

__all__ = ["ImportOptions", "Reading", "read_requests"]


@dataclass
class Reading:
    """What a file holds. Rows are numbered as its author sees them."""

    requests: list[tuple[int, RequestBody]] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def documents(data: bytes) -> list[tuple[int, Any]]:
    """The rows of a JSON array or a plain CSV, as request bodies yet to be validated."""
    text = decode(data)
    if text.lstrip().startswith("["):
        return list(enumerate(load_json(text), 1))
    rows: list[tuple[int, Any]] = []
    for number, row in enumerate(csv.DictReader(io.StringIO(text, newline="")), 2):
        try:
            position = [float(row["longitude"]), float(row["latitude"])]
            position += [float(row["altitude_m"])] if row.get("altitude_m") else []
        except (KeyError, TypeError, ValueError):
            raise Invalid(f"row {number} needs a latitude and a longitude in degrees") from None
        window = {key: row[key] for key in ("start", "end") if row.get(key)}
        point = {"type": "Point", "coordinates": position}
        rows.append((number, {"name": row.get("name"), "geometry": point, "window": window}))
    return rows


def read_requests(data: bytes, options: ImportOptions, now: datetime) -> Reading:
    """Every good row as an opened request, and every bad row's faults."""
    rows, reading = documents(data), Reading()
    if len(rows) > limits.IMPORT_ROWS:
        raise TooLarge(f"the file is over the limit of {limits.IMPORT_ROWS:,} rows")
    window = options.model_dump(include={"start", "end"}, exclude_none=True)
    gaps = options.model_dump(include={"priority", "sensors", "tags"}, exclude_none=True)
    for number, body in rows:
        if isinstance(body, dict) and isinstance(own := body.get("window", {}), dict):
            body = {**gaps, **body, "window": window | own}
        try:
            reading.requests.append((number, parse(RequestBody, body).opened(now)))
        except Invalid as refusal:
            reading.faults += [replace(fault, row=number) for fault in refusal.faults]
    return reading
