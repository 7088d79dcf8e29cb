"""Requests as columns, which is how an iteration reads them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import lru_cache
from math import inf
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, Floats, Ints
from .constraints import CONSTRAINTS
from .limit_columns import OTHER_LIMITS, OWN_COLUMNS, WithLimits, none_stated, other_limits_of
from .requests import RequestBody, Sharing
from .values import digest


@dataclass(frozen=True)
class Backlog(WithLimits):
    """Requests to be planned, one row each. An absent limit is infinite, on the loose side."""

    id: NDArray[np.object_]
    revision: Ints
    first_probability: Floats
    """The first odds that were recorded for the request, or NaN until then."""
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
    preferences_key: NDArray[np.object_]
    """A JSON list of the target type and sensors, then any planners allowed and excluded.

    Requests with the same key value planners and sensors alike.
    """
    account: NDArray[np.object_]
    parent_id: NDArray[np.object_]
    weight: Floats
    """The factor on the request's value, which is below 1 for the parts of a large area."""
    side_km: Floats
    """The least swath that covers the request; 0 for a point."""
    radius_km: Floats
    max_parallel: Floats
    max_spend: Floats
    spent: Floats
    sharing: Floats
    """Whom the request shares scenes with: 0 nobody, 1 its account, 2 also others that opt in."""
    instructions_digest: NDArray[np.object_]
    other_limits: Floats = none_stated()
    aspect: Floats = field(default_factory=lambda: np.ones(0))
    """An area's size from east to west, over its size from north to south. By default it is 1."""
    project: NDArray[np.object_] = field(default_factory=lambda: np.full(0, None))
    area_km2: Floats = field(default_factory=lambda: np.zeros(0))
    """The ground for which an order is charged. By default it is 0, as for a point."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.size(self.project) != np.size(self.id):
            object.__setattr__(self, "project", np.full(len(self.id), None))
        if np.size(self.aspect) != np.size(self.id):
            object.__setattr__(self, "aspect", np.ones(len(self.id)))
        if np.size(self.area_km2) != np.size(self.id):
            object.__setattr__(self, "area_km2", np.zeros(len(self.id)))

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> "Backlog":
        """Make a backlog of stored rows, whose values are in the order of the fields."""
        names = [f.name for f in fields(cls)]
        if rows:
            names = names[: len(rows[0])]  # A row may leave out the fields that have a default.
        columns = zip(*rows, strict=True) if rows else [()] * len(names)
        arrays: dict[str, Any] = {
            name: other_limits_of(column)
            if name == "other_limits"
            else np.array(column, dtype=_TYPES.get(name, float))
            for name, column in zip(names, columns, strict=True)
        }
        for name in _ABSENT.keys() & arrays.keys():
            arrays[name][np.isnan(arrays[name])] = _ABSENT[name]
        return cls(**arrays)

    def in_order(self, ids: Sequence[str]) -> "Backlog":
        """Return a row for each of these ids, which may repeat."""
        row_of = {key: row for row, key in enumerate(self.id)}
        return self.take(np.array([row_of[key] for key in ids], np.intp))

    @classmethod
    def of_one(cls, body: RequestBody, now: datetime) -> "Backlog":
        """Return a backlog of one request that is not stored."""
        return cls.of_bodies([body], now)

    @classmethod
    def of_bodies(cls, bodies: Sequence[RequestBody], now: datetime) -> "Backlog":
        """Return a backlog of requests that are not stored, as if they were submitted `now`."""
        blank = {
            "id": "feasibility",
            "revision": 0,
            "first_probability": None,
            "account": "",
            "parent_id": None,
            "weight": None,
            "spent": 0,
        }
        rows = [blank | planning_columns(body, now) for body in bodies]
        for number, row in enumerate(rows[1:], 2):
            row["id"] = f"feasibility-{number}"
        return cls.of([[row[f.name] for f in fields(cls)] for row in rows])


_SHARING = get_args(Sharing)
_TEXTS = ("id", "preferences_key", "account", "project", "parent_id", "instructions_digest")
_TYPES = {**dict.fromkeys(_TEXTS, object), "revision": np.intp, "urgent": bool}
_ABSENT = {
    "half_life_s": inf,
    **{name: CONSTRAINTS[name].unstated for name in OWN_COLUMNS},
    "weight": 1,
    "side_km": 0,
    "radius_km": 0,
    "aspect": 1,
    "area_km2": 0,
    "max_parallel": inf,
    "max_spend": inf,
    "sharing": 0,
}


def preferences_key_of(body: RequestBody) -> str:
    """Return the key that is equal for requests that value planners and sensors alike."""
    lists = body.sensors, body.allow_planners, body.exclude_planners
    return _preferences_key(body.target_type, *map(tuple, lists))


def preferences_key_in(document: Mapping[str, Any]) -> str:
    """Return the same key for a request's body as it is stored."""
    lists = (tuple(document[name]) for name in ("sensors", "allow_planners", "exclude_planners"))
    return _preferences_key(document["target_type"], *lists)


def planners_named(preferences_key: str) -> set[str]:
    """Return the planners that a key allows or excludes, with their case folded."""
    return {name.casefold() for names in json.loads(preferences_key)[2:] for name in names}


@lru_cache(maxsize=256)
def _preferences_key(
    target_type: str | None, sensors: tuple[str, ...], *planners: tuple[str, ...]
) -> str:
    wanted = [
        target_type and target_type.casefold(),
        sorted({each.casefold() for each in sensors}),
    ]
    return json.dumps(wanted + [sorted(set(names)) for names in planners if any(planners)])


def planning_columns(body: RequestBody, known_at: datetime) -> dict[str, Any]:
    """Return the columns of `Backlog` that follow from a request's body."""
    return place_columns(body) | term_columns(body, known_at)


def place_columns(body: RequestBody) -> dict[str, Any]:
    """Return those of the columns that follow from its ground, which is slow to measure."""
    place = body.geometry.extent
    return {
        "lon_deg": place.lon_deg,
        "lat_deg": place.lat_deg,
        "altitude_m": place.altitude_m,
        "side_km": min(place.side_km, body.tile_km or inf),
        "radius_km": place.radius_km,
        "aspect": place.aspect,
        "area_km2": body.geometry.area_km2,
    }


def term_columns(body: RequestBody, known_at: datetime) -> dict[str, Any]:
    """Return the rest of the columns."""
    limits = body.constraints
    others = {
        name: CONSTRAINTS[name].number(limit)
        for name in OTHER_LIMITS
        if (limit := getattr(limits, name)) is not None
    }
    return {
        "known_s": known_at.timestamp(),
        "start_s": (body.window.start or known_at).timestamp(),
        "end_s": body.window.end.timestamp(),
        "duration_s": body.duration_s,
        "priority": body.priority,
        "urgent": body.urgent,
        "half_life_s": body.value_half_life_h and body.value_half_life_h * 3600,
        **{name: getattr(limits, name) for name in OWN_COLUMNS},
        "other_limits": others or None,
        "preferences_key": preferences_key_of(body),
        "max_parallel": body.max_parallel,
        "max_spend": None if body.max_spend is None else float(body.max_spend),
        "project": body.project,
        "sharing": _SHARING.index(body.sharing),
        "instructions_digest": digest(body.instructions or None),
    }
