"""Requests as columns, which is how an iteration reads them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, Columns, Floats, Ints
from .requests import RequestBody


@dataclass(frozen=True)
class Backlog(Columns):
    """An absent limit is infinite, on the loose side."""

    id: NDArray[np.object_]
    revision: Ints
    first_probability: Floats
    """NaN until its odds have been recorded."""
    known_s: Floats
    lon_deg: Floats
    lat_deg: Floats
    altitude_m: Floats
    start_s: Floats
    end_s: Floats
    duration_s: Floats
    priority: Floats
    urgent: Bools
    half_life_s: Floats
    max_off_nadir_deg: Floats
    min_sun_elevation_deg: Floats
    max_gsd_m: Floats
    max_cloud_percent: Floats
    taste: NDArray[np.object_]
    """Its target type and sensors, as JSON: requests with one taste value sensors alike."""

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> "Backlog":
        """From stored rows, whose values are in the order of the fields."""
        names = [f.name for f in fields(cls)]
        columns = zip(*rows, strict=True) if rows else [()] * len(names)
        arrays: dict[str, Any] = {
            name: np.array(column, dtype=_TYPES.get(name, float))
            for name, column in zip(names, columns, strict=True)
        }
        for name, loose in _ABSENT.items():
            arrays[name][np.isnan(arrays[name])] = loose
        return cls(**arrays)

    @classmethod
    def of_one(cls, body: RequestBody, now: datetime) -> "Backlog":
        """A request that is not stored."""
        row = {
            "id": "feasibility",
            "revision": 0,
            "first_probability": None,
            **planning_columns(body, now),
        }
        return cls.of([[row[f.name] for f in fields(cls)]])


_TYPES = {"id": object, "taste": object, "revision": np.intp, "urgent": bool}
_ABSENT = {
    "half_life_s": inf,
    "max_off_nadir_deg": inf,
    "min_sun_elevation_deg": -inf,
    "max_gsd_m": inf,
    "max_cloud_percent": inf,
}


def planning_columns(body: RequestBody, known_at: datetime) -> dict[str, Any]:
    """The columns of `Backlog` that follow from a request's body."""
    place, limits = body.geometry, body.constraints
    target_type = body.target_type and body.target_type.casefold()
    return {
        "known_s": known_at.timestamp(),
        "lon_deg": place.lon_deg,
        "lat_deg": place.lat_deg,
        "altitude_m": place.altitude_m,
        "start_s": (body.window.start or known_at).timestamp(),
        "end_s": body.window.end.timestamp(),
        "duration_s": body.duration_s,
        "priority": body.priority,
        "urgent": body.urgent,
        "half_life_s": body.value_half_life_h and body.value_half_life_h * 3600,
        "max_off_nadir_deg": limits.max_off_nadir_deg,
        "min_sun_elevation_deg": limits.min_sun_elevation_deg,
        "max_gsd_m": limits.max_gsd_m,
        "max_cloud_percent": limits.max_cloud_percent,
        "taste": json.dumps([target_type, sorted({each.casefold() for each in body.sensors})]),
    }
