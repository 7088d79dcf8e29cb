"""What the desk is asked for: single sites, clusters, weekly sites and emergencies."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from importlib.resources import files
from itertools import count
from typing import Any

import numpy as np
import shapely
from shapely.affinity import rotate
from shapely.geometry.base import BaseGeometry

from ...domain.requests import RequestBody
from .fleet import CREW_REACH_KM
from .plane import Plane

MONTH_DAYS = 28
CLOUD_LIMIT_PERCENT = 20
_SITES, _WEEKLY, _CREW_SITES, _CLUSTER = 200, 20, 10, 5
_CLUSTER_KM = 8
_WINDOW_DAYS = (4, 14)
_EMERGENCY_PRIORITY = 0.9
_WEEK, _HALF_HOUR = timedelta(days=7), timedelta(minutes=30)


@dataclass(frozen=True)
class Submission:
    """A request as it is submitted, which is when its window opens."""

    body: RequestBody
    place: int
    """The number of its place, which the sites of a cluster and the areas of an emergency share."""


class Demand:
    """The requests of so many days, which come at the rates of 28."""

    def __init__(self, random: np.random.Generator, start: datetime, days: float) -> None:
        self._random, self._start, self._days, self._places = random, start, days, count()
        self.submissions: list[Submission] = []
        self.crew_base = self._on_land()
        sites, near_crew = (round(each * days / MONTH_DAYS) for each in (_SITES, _CREW_SITES))
        clusters = round(sites / 3 / _CLUSTER)
        for _ in range(clusters):
            self._sites(self._on_land(), _CLUSTER, _CLUSTER_KM / 2, self._window())
        for _ in range(near_crew):
            self._sites(self.crew_base, 1, 0.95 * CREW_REACH_KM, self._window())
        for _ in range(sites - clusters * _CLUSTER - near_crew):
            self._sites(self._on_land(), 1, 0, self._window())
        for _ in range(round(_WEEKLY * min(days / 7, 1))):
            self._weekly()
        for _ in range(random.poisson(2 * days / 7)):
            self._emergency()
        self.submissions.sort(key=lambda each: each.body.window.start or start)

    def _on_land(self) -> Plane:
        """Draw a place from 55 S to 65 N, with equal chances for equal areas of land."""
        while True:
            lon_deg = self._random.uniform(-175, 175)
            sine = self._random.uniform(*np.sin(np.radians([-55, 65])))
            lat_deg = float(np.degrees(np.arcsin(sine)))
            if len(_land().query(shapely.Point(lon_deg, lat_deg), "intersects")):
                return Plane(lon_deg, lat_deg)

    def _arrival(self, within_days: float) -> datetime:
        return self._start + int(self._random.uniform(0, within_days * 48)) * _HALF_HOUR

    def _window(self) -> dict[str, Any]:
        start, hours = self._arrival(self._days), round(24 * self._random.uniform(*_WINDOW_DAYS))
        return {"window": {"start": start, "end": start + timedelta(hours=hours)}}

    def _weekly(self) -> None:
        start = self._arrival(min(7, self._days))
        until = start + max(1, round(self._days / 7)) * _WEEK
        window = {"start": start, "end": start + _WEEK}
        self._sites(
            self._on_land(), 1, 0, {"window": window, "repeat": {"every": "P7D", "until": until}}
        )

    def _sites(self, about: Plane, number: int, radius_km: float, timing: dict[str, Any]) -> None:
        random, place = self._random, next(self._places)
        for _ in range(number):
            away_km, bearing = radius_km * np.sqrt(random.random()), random.uniform(0, 2 * np.pi)
            point = shapely.Point(away_km * np.sin(bearing), away_km * np.cos(bearing))
            gsd_m = float(random.choice([10, 1, 0.5]))
            radar = random.random() < 0.5 and gsd_m >= 1
            self._add(place, about, point, gsd_m, radar, timing, random.uniform(0.1, 0.6))

    def _emergency(self) -> None:
        """Add a corridor in any direction, and three round towns that each touch one side of it."""
        random, place, about = self._random, next(self._places), self._on_land()
        shapes = [shapely.box(-15, -1, 15, 1)]
        for middle_km in (-10, 0, 10):
            along_km, radius_km = middle_km + random.uniform(-2, 2), random.uniform(3, 6) / 2
            across_km = random.choice([-1, 1]) * (1 + radius_km)
            shapes.append(shapely.Point(along_km, across_km).buffer(radius_km, quad_segs=3))
        start, turn_deg = self._arrival(self._days), random.uniform(0, 180)
        timing = {"window": {"start": start, "end": start + timedelta(hours=48)}, "urgent": True}
        for shape in shapes:
            turned = rotate(shape, turn_deg, origin=(0, 0))
            self._add(place, about, turned, 3, True, timing, _EMERGENCY_PRIORITY)

    def _add(
        self,
        place: int,
        about: Plane,
        shape: BaseGeometry,
        gsd_m: float,
        radar: bool,
        timing: dict[str, Any],
        priority: float,
    ) -> None:
        document = timing | {
            "geometry": about.on_earth(shape).model_dump(),
            "priority": priority,
            "sensors": ["optical", "sar"] if radar else ["optical"],
            "constraints": {"max_gsd_m": gsd_m, "max_cloud_percent": CLOUD_LIMIT_PERCENT},
        }
        self.submissions.append(Submission(RequestBody.model_validate(document), place))


@cache
def _land() -> shapely.STRtree:
    """Return the countries that the console's maps draw."""
    outlines = json.loads((files("app") / "console/static/outlines.json").read_bytes())
    return shapely.STRtree([shapely.geometry.shape(f["geometry"]) for f in outlines["features"]])
