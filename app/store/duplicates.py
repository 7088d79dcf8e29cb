"""Queries for the open requests of an account that a new one nearly repeats."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import (
    JSON,
    ColumnElement,
    Connection,
    Double,
    Select,
    bindparam,
    func,
    select,
    type_coerce,
)

from ..domain.arrays import Floats
from ..domain.geo.earth import MEAN_RADIUS_KM
from ..domain.geo.extents import directions
from ..domain.statuses import UNFINISHED
from .tables import requests

NEAR_KM = 0.5
"""Two requests are near when `hypot(distance, difference of radii)` is less than this.

The distance is the straight line between their middles on the mean sphere. `find` measures it in
SQL, and `points_km` gives coordinates in which it is the ordinary distance.
"""
_NEAR_DEG = math.degrees(NEAR_KM / MEAN_RADIUS_KM)
_c = requests.c
_OPEN = (
    _c.account == bindparam("account"),
    _c.status.in_(UNFINISHED),
    _c.parent_id.is_(None),
)
_RADIUS_KM = func.coalesce(_c.radius_km, 0.0).label("radius_km")


class Compared(NamedTuple):
    """The values by which one request is compared with another."""

    lon_deg: float
    lat_deg: float
    radius_km: float
    start_s: float
    end_s: float
    preferences_key: str


COLUMNS = Compared._fields


def points_km(lon_deg: Floats, lat_deg: Floats, radius_km: Floats) -> Floats:
    """Return a point for each request, such that near requests are less than `NEAR_KM` apart."""
    return np.column_stack([MEAN_RADIUS_KM * directions(lon_deg, lat_deg), radius_km])


@cache
def _query(dialect: str) -> Select[Any]:
    """Return one statement for any number of requests, which come as lines of a JSON array."""
    lines = bindparam("lines", type_=JSON)
    wanted = func.json_each(lines).table_valued("value", "key")
    if dialect == "postgresql":
        listed = func.json_array_elements(lines)
        wanted = listed.table_valued("value", with_ordinality="key").render_derived()
    line = type_coerce(wanted.c.value, JSON)
    lon_deg, lat_deg, radius_km, start_s, end_s, reach_deg = (
        line[n].as_float() for n in (0, 1, 2, 3, 4, 6)
    )
    across = _cos(_c.lat_deg) * _cos(lat_deg) * (1 - _cos(_c.lon_deg - lon_deg))
    distance_km2 = 2 * MEAN_RADIUS_KM**2 * (1 - _cos(_c.lat_deg - lat_deg) + across)
    wider_km = _RADIUS_KM - radius_km
    duplicate = select(_c.id).where(
        *_OPEN,
        # A box around the place uses the index, and spares most rows the trigonometry.
        _c.lat_deg.between(lat_deg - _NEAR_DEG, lat_deg + _NEAR_DEG),
        180 - func.abs(180 - func.abs(_c.lon_deg - lon_deg)) <= reach_deg,
        _c.start_s < end_s,
        _c.end_s > start_s,
        _c.preferences_key == line[5].as_string(),
        distance_km2 + wider_km * wider_km < NEAR_KM**2,
    )
    return select(duplicate.limit(1).scalar_subquery()).select_from(wanted).order_by(wanted.c.key)


def _cos(degrees: ColumnElement[float]) -> ColumnElement[float]:
    # Postgres refuses a product that underflows, so an angle such as 5e-324 is taken a turn on.
    return func.cos((degrees + 360) * math.radians(1), type_=Double)


def _reach_deg(lat_deg: float) -> float:
    """Return how far in longitude a near place can be. Beside a pole it can be anywhere."""
    sine = math.sin(math.radians(_NEAR_DEG)) / math.cos(math.radians(lat_deg))
    return math.degrees(math.asin(sine)) if sine < 1 else 180.0


def find(db: Connection, account: str, wanted: Sequence[Compared]) -> list[str | None]:
    """Return for each of a few requests the id of an open one that it nearly repeats, or None."""
    lines = [[*own, _reach_deg(own[1])] for own in wanted]
    return list(db.scalars(_query(db.dialect.name), {"account": account, "lines": lines}))


def every_open(db: Connection, account: str) -> list[Compared]:
    """Return the account's open requests, leaving out the parts of areas and series."""
    columns = [_RADIUS_KM if name == "radius_km" else _c[name] for name in COLUMNS]
    found = db.execute(select(*columns).where(*_OPEN), {"account": account}).all()
    return list(map(Compared._make, found))
