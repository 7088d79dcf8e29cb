"""What the finder takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Columns, Floats, Ints
from ..domain.elements import Elements
from ..domain.planners import PlannerBody


@dataclass(frozen=True)
class Targets(Columns):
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
    taste: Ints
    """Its entry in each array of `Quality`."""


Quality = Mapping[str, Floats]
"""For each `Sensor.key` on offer, its quality by taste; NaN where it cannot serve."""


@dataclass(frozen=True)
class Offer:
    """A planner, and the phases to search."""

    planner: PlannerBody
    elements: Mapping[str, Elements]
    """By satellite name."""
    phases: range


@dataclass(frozen=True)
class Found(Columns):
    """Windows in which a planner's sensor can collect a target."""

    target: Ints
    offer: Ints
    phase: Ints
    """Its number in the planner's cycle."""
    asset: Ints
    sensor: Ints
    """Its position among the asset's sensors."""
    start_s: Floats
    end_s: Floats
    best_s: Floats
    """Closest approach within the window, or its middle."""
    quality: Floats
    difficulty: Floats
    """From 0 to 1: 1 - highest elevation / 90 degrees, or distance / reach."""
    coverage: Floats
    """From 0 to 1: the window's share of 15 minutes for a satellite, else of the phase."""

    @classmethod
    def empty(cls) -> "Found":
        ints, floats = np.empty(0, dtype=np.intp), np.empty(0)
        return cls(ints, ints, ints, ints, ints, floats, floats, floats, floats, floats, floats)


@dataclass(frozen=True)
class Notice:
    """Something that makes an offer's result doubtful or incomplete."""

    offer: int
    asset: str
    detail: str
