"""Open requests of one account that ask for nearly the same."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Double, Select, bindparam, func, select

from ..domain.statuses import UNFINISHED
from .tables import requests

NEAR_KM = 0.5
_NEAR_DEG = NEAR_KM / 111.2
_c = requests.c
_OPEN = (
    _c.account == bindparam("account"),
    _c.status.in_(UNFINISHED),
    _c.parent_id.is_(None),
)
_RADIUS_KM = func.coalesce(_c.radius_km, 0.0).label("radius_km")
COLUMNS = ("lon_deg", "lat_deg", "radius_km", "start_s", "end_s", "taste")


@cache
def _query(count: int) -> Select[Any]:
    def twin(n: int) -> Any:
        def given(name: str) -> Any:
            return bindparam(f"{name}_{n}", type_=Double)

        apart_deg = 180 - func.abs(180 - func.abs(_c.lon_deg - given("lon_deg")))
        return select(_c.id).where(
            *_OPEN,
            _c.lat_deg.between(given("south"), given("north")),
            apart_deg <= given("wide"),
            func.abs(_RADIUS_KM - given("radius_km")) <= NEAR_KM,
            _c.start_s < given("end_s"),
            _c.end_s > given("start_s"),
            _c.taste == bindparam(f"taste_{n}"),
        )

    return select(*(twin(n).limit(1).scalar_subquery() for n in range(count)))


def find(db: Connection, account: str, wanted: Sequence[dict[str, Any]]) -> list[str | None]:
    """For each of a few sets of `COLUMNS`, the id of a twin if it has one."""
    values: dict[str, Any] = {"account": account}
    for n, own in enumerate(wanted):
        box = {
            "south": own["lat_deg"] - _NEAR_DEG,
            "north": own["lat_deg"] + _NEAR_DEG,
            "wide": _NEAR_DEG / max(math.cos(math.radians(own["lat_deg"])), 1e-9),
        }
        values |= {f"{name}_{n}": value for name, value in (own | box).items()}
    return list(db.execute(_query(len(wanted)), values).one())


def every_open(db: Connection, account: str) -> Sequence[Any]:
    """`COLUMNS` of each."""
    columns = [_RADIUS_KM if name == "radius_km" else _c[name] for name in COLUMNS]
    return db.execute(select(*columns).where(*_OPEN), {"account": account}).all()
