"""Open requests of one account that ask for nearly the same."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from sqlalchemy import JSON, Connection, Select, bindparam, func, select, type_coerce

from ..domain.earth import MEAN_RADIUS_KM
from ..domain.statuses import UNFINISHED
from .tables import requests

NEAR_KM = 0.5
_NEAR_DEG = math.degrees(NEAR_KM / MEAN_RADIUS_KM)
_c = requests.c
_OPEN = (
    _c.account == bindparam("account"),
    _c.status.in_(UNFINISHED),
    _c.parent_id.is_(None),
)
_RADIUS_KM = func.coalesce(_c.radius_km, 0.0).label("radius_km")
COLUMNS = ("lon_deg", "lat_deg", "radius_km", "start_s", "end_s", "preferences_key")


@cache
def _query(dialect: str) -> Select[Any]:
    """One statement for any number of requests, which come as lines of a JSON array."""
    lines = bindparam("lines", type_=JSON)
    wanted = func.json_each(lines).table_valued("value", "key")
    if dialect == "postgresql":
        listed = func.json_array_elements(lines)
        wanted = listed.table_valued("value", with_ordinality="key").render_derived()
    line = type_coerce(wanted.c.value, JSON)
    lon_deg, lat_deg, radius_km, start_s, end_s, wide_deg = (
        line[n].as_float() for n in (0, 1, 2, 3, 4, 6)
    )
    duplicate = select(_c.id).where(
        *_OPEN,
        _c.lat_deg.between(lat_deg - _NEAR_DEG, lat_deg + _NEAR_DEG),
        180 - func.abs(180 - func.abs(_c.lon_deg - lon_deg)) <= wide_deg,
        func.abs(_RADIUS_KM - radius_km) <= NEAR_KM,
        _c.start_s < end_s,
        _c.end_s > start_s,
        _c.preferences_key == line[5].as_string(),
    )
    return select(duplicate.limit(1).scalar_subquery()).select_from(wanted).order_by(wanted.c.key)


def find(db: Connection, account: str, wanted: Sequence[Sequence[Any]]) -> list[str | None]:
    """For each of a few lines of `COLUMNS`, the id of a twin if it has one."""
    lines = [[*own, _NEAR_DEG / max(math.cos(math.radians(own[1])), 1e-9)] for own in wanted]
    return list(db.scalars(_query(db.dialect.name), {"account": account, "lines": lines}))


def every_open(db: Connection, account: str) -> Sequence[Any]:
    """`COLUMNS` of each."""
    columns = [_RADIUS_KM if name == "radius_km" else _c[name] for name in COLUMNS]
    return db.execute(select(*columns).where(*_OPEN), {"account": account}).all()
