"""The tables that the opportunity finder takes and returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.backlog import Backlog
from ..domain.elements import Elements
from ..domain.limit_columns import WithLimits, none_stated
from ..domain.money.tariffs import Tariff
from ..domain.planners import PlannerBody, Timing


@dataclass(frozen=True)
class Targets(WithLimits):
    """Requests, as far as geometry cares. An absent limit is infinite, on the loose side."""

    lon_deg: Floats
    lat_deg: Floats
    altitude_m: Floats
    start_s: Floats
    end_s: Floats
    duration_s: Floats
    max_off_nadir_deg: Floats
    min_sun_elevation_deg: Floats
    max_gsd_m: Floats
    preferences_key: Ints
    """The target's position in each array of `Quality`, shared by all with equal preferences."""
    side_km: Floats = field(default_factory=lambda: np.zeros(0))
    """The least swath that covers the target. By default it is 0, as for a point."""
    other_limits: Floats = none_stated()
    aspect: Floats = field(default_factory=lambda: np.ones(0))
    """An area's size from east to west, over its size from north to south. By default it is 1."""
    area_km2: Floats = field(default_factory=lambda: np.zeros(0))
    """The ground for which an order is charged. By default it is 0, as for a point."""
    track: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    """Its row in each offer's `on_track`. By default it is 0, for which any sensor will do."""

    @classmethod
    def of(cls, backlog: Backlog, **own: Ints | Floats) -> "Targets":
        """Take the columns from a backlog, but for `preferences_key` and any others given."""
        names = (each.name for each in fields(cls) if each.name != "track")
        columns: dict[str, Any] = {name: getattr(backlog, name) for name in names}
        columns.update(own)
        return cls(**columns)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.size(self.side_km) != np.size(self.preferences_key):
            object.__setattr__(self, "side_km", np.zeros(len(self.preferences_key)))
        if np.size(self.aspect) != np.size(self.preferences_key):
            object.__setattr__(self, "aspect", np.ones(len(self.preferences_key)))
        if np.size(self.area_km2) != np.size(self.preferences_key):
            object.__setattr__(self, "area_km2", np.zeros(len(self.preferences_key)))
        if np.size(self.track) != np.size(self.preferences_key):
            object.__setattr__(self, "track", np.zeros(len(self.preferences_key), np.intp))


Quality = Mapping[str, Floats]
"""The quality of each `Sensor.key` on offer, by preferences key; NaN where it cannot serve."""


@dataclass(frozen=True)
class Offer:
    """A planner, and the phases to search."""

    planner: PlannerBody
    elements: Mapping[str, Elements]
    """The orbit of each satellite, by its name."""
    phases: range
    ahead_s: tuple[float, float] = (0, 0)
    """The time to search for a planner with no cycle. That is its only phase, number 0."""
    barred: Bools | None = None
    """Whether requests rule this planner out, by preferences key. By default none does."""
    names_sensors: Bools | None = None
    """Whether requests name the sensors that will do, by preferences key. By default none does."""
    latest_s: float = np.inf
    """The latest end of the window of an order that is placed now."""
    on_track: Bools | None = None
    """By a target's `track` and by sensor, whether that can repeat a series' geometry."""

    @cached_property
    def tariffs(self) -> list[Tariff]:
        """The planner's tariffs, which an iteration reads many times."""
        return self.planner.tariffs

    @cached_property
    def shortest(self) -> Timing:
        return self.planner.shortest

    @cached_property
    def has_tiers(self) -> bool:
        return self.planner.has_tiers

    @property
    def phase_s(self) -> float:
        cycle = self.planner.cycle
        return max(self.ahead_s[1] - self.ahead_s[0], 1) if cycle is None else cycle.phase_s


@dataclass(frozen=True)
class Found(Columns):
    """Windows in which a planner's sensor can collect a target."""

    target: Ints
    offer: Ints
    phase: Ints
    """The phase's number in the planner's cycle. For a planner with no cycle, see `orders.py`."""
    asset: Ints
    sensor: Ints
    """The sensor's position among its asset's sensors."""
    start_s: Floats
    end_s: Floats
    best_s: Floats
    """The moment of closest approach within the window, or else the window's middle."""
    quality: Floats
    difficulty: Floats
    """How hard the geometry is, from 0 to 1: 1 - highest elevation / 90°, or distance / reach."""
    coverage: Floats
    """The window's share, from 0 to 1, of 15 minutes for a satellite, or else of the phase."""
    tier: NDArray[np.int8] = field(default_factory=lambda: np.zeros(0, np.int8))
    """The position among its tariff's tiers of the one that is ordered. By default it is 0."""

    def __post_init__(self) -> None:
        if np.size(self.tier) != np.size(self.target):
            object.__setattr__(self, "tier", np.zeros(len(self.target), np.int8))

    @classmethod
    def empty(cls) -> "Found":
        ints, floats = np.empty(0, dtype=np.intp), np.empty(0)
        return cls(ints, ints, ints, ints, ints, floats, floats, floats, floats, floats, floats)


def sensor_rows(offers: Sequence[Offer], windows: Found) -> Ints:
    """Return the place of each window's sensor among all the sensors of the offers."""
    first_asset = np.cumsum([0, *(len(offer.planner.assets) for offer in offers)])
    first = np.cumsum([0, *(len(a.sensors) for offer in offers for a in offer.planner.assets)])
    rows: Ints = first[first_asset[windows.offer] + windows.asset] + windows.sensor
    return rows


@dataclass(frozen=True)
class Notice:
    """Something that makes an offer's result doubtful or incomplete."""

    offer: int
    asset: str
    detail: str
