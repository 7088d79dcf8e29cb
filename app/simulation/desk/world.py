"""One draw of world C: its providers and their habits, its requests, its passes and its sky."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from shapely import Point as FlatPoint
from shapely.geometry.base import BaseGeometry

from ...domain.arrays import Floats
from ...domain.backlog import Backlog
from ...domain.geo.extents import directions
from ...domain.geo.geometry import Point
from ...domain.planners import Satellite, Sensor
from ...domain.requests import RequestBody
from ...domain.sky import DAY_S
from ...formats.orbits.elements import parse_elements
from ..setup import planner_record
from .cloud import Cloud
from .demand import MONTH_DAYS, Demand
from .fleet import providers
from .passes import all_windows
from .plane import Plane, shape_of

START = datetime(2027, 3, 1, tzinfo=UTC)
"""The month spans an equinox, so that neither hemisphere is dark."""
_FORECAST_S = 10 * DAY_S


@dataclass(frozen=True, eq=False)
class Need:
    """What is scored: a site, an area, or one week of a weekly site."""

    body: RequestBody
    start_s: float
    end_s: float
    place: int

    @cached_property
    def shape(self) -> BaseGeometry:
        return shape_of(self.body.geometry)

    def takes(self, sensor: Sensor) -> bool:
        """Return whether a sensor is of a type that will do, and is sharp enough."""
        sharp = (sensor.gsd_m or np.inf) <= (self.body.constraints.max_gsd_m or np.inf)
        return sharp and sensor.type in self.body.sensors


@dataclass(frozen=True)
class Habits:
    """A provider's chance to accept an order, and to attempt each pass."""

    accepts: float
    attempts: float
    halved_s: float
    """When both chances are halved."""

    def factor(self, at_s: float) -> float:
        return 0.5 if at_s >= self.halved_s else 1.0


class DeskWorld:
    """All that is the same for every policy and budget. Requests come for so many `days`."""

    def __init__(self, seed: int, days: float = MONTH_DAYS) -> None:
        self.seed, self.start, self.days = seed, START, days
        for_demand, for_habits, for_cloud = np.random.default_rng([seed, ord("C")]).spawn(3)
        demand = Demand(for_demand, START, days)
        self.submissions = demand.submissions
        self.needs = [need for each in self.submissions for need in _needs(each.body, each.place)]
        self.end = max(each.body.ends_at for each in self.submissions)
        """The end of the last window, when the credit lapses."""
        self.last_arrival_s = (START + timedelta(days=days)).timestamp()

        base = demand.crew_base.on_earth(FlatPoint(0, 0))
        assert isinstance(base, Point)
        bodies = providers(START, START + (self.end - START) / 2, base)
        self.fleet = [planner_record(body, START.timestamp()) for body in bodies]
        self.providers = {body.name: body for body in bodies}
        self.sellers = [body for body in bodies if not body.is_systematic]
        self.orbits = {
            body.name: {
                a.name: parse_elements(a.elements or "", a.name)
                for a in body.assets
                if isinstance(a, Satellite)
            }
            for body in bodies
        }
        slipping, middle_s = for_habits.integers(len(self.sellers)), START.timestamp()
        middle_s += days / 2 * DAY_S
        self.habits = {
            body.name: Habits(
                for_habits.uniform(0.6, 0.95),
                for_habits.uniform(0.15, 0.5),
                middle_s if index == slipping else np.inf,
            )
            for index, body in enumerate(self.sellers)
        }

        asked = Backlog.of_bodies([each.body for each in self.submissions], START)
        self._middles = cKDTree(directions(asked.lon_deg, asked.lat_deg))
        self._nearest_to: dict[Plane, int] = {}
        self._passes = self._all_passes(asked)
        _, first = np.unique([each.place for each in self.submissions], return_index=True)
        span_s = np.array([START.timestamp() - DAY_S, self.end.timestamp() + _FORECAST_S])
        self.cloud = Cloud(for_cloud, asked.lon_deg[first], asked.lat_deg[first], span_s)

    def place_at(self, middle: Plane) -> int:
        """Return the number of the place that is nearest."""
        return self.submissions[self._nearest(middle)].place

    def passes(self, middle: Plane, provider: str, start_s: float, end_s: float) -> Floats:
        """Return when a provider could collect in a span, which for the crew is once a day.

        They are the passes over the nearest request, since nothing else is worth ordering.
        """
        at_s = self._passes.get((self._nearest(middle), provider), np.zeros(0))
        return at_s[np.searchsorted(at_s, start_s) : np.searchsorted(at_s, end_s, "right")]

    def _nearest(self, middle: Plane) -> int:
        if middle not in self._nearest_to:
            place = directions(np.array([middle.lon_deg]), np.array([middle.lat_deg]))
            self._nearest_to[middle] = int(self._middles.query(place[0])[1])
        return self._nearest_to[middle]

    def _all_passes(self, asked: Backlog) -> dict[tuple[int, str], Floats]:
        """Return the times of the passes over each request's middle, whatever it asks for."""
        every = np.ones(len(asked))
        anything = replace(
            asked,
            start_s=every * START.timestamp(),
            end_s=every * self.end.timestamp(),
            max_gsd_m=every * 1e9,
            side_km=every * 0,
            preferences_key=np.full(len(asked), "[null, []]", object),
        )
        found = all_windows(self.fleet, self.orbits, anything, START, self.end)
        found = found.take(found.sensor == 0)  # A provider's modes all look at the same angles.
        times = defaultdict(list)
        for row, offer, at_s in zip(
            *(c.tolist() for c in (found.target, found.offer, found.best_s)), strict=True
        ):
            times[row, self.fleet[offer].name].append(at_s)
        return {key: np.array(own) for key, own in times.items()}


def _needs(body: RequestBody, place: int) -> list[Need]:
    windows = [(body.window.start or START, body.window.end)]
    if body.repeat:
        weeks = body.recurrence()
        windows = [(weeks.start(number), weeks.end(number)) for number in range(weeks.count)]
    return [Need(body, start.timestamp(), end.timestamp(), place) for start, end in windows]
