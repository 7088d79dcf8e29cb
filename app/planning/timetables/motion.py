"""What a route needs to know of the way in which an asset moves."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...domain.arrays import Floats
from ...domain.geo.earth import MEAN_RADIUS_KM
from .stops import Stop


class Progress(NamedTuple):
    """One way in which an asset could have done a route as far as some stop."""

    end_s: float
    """The earliest moment at which that stop is over."""
    leave_by_s: float = 0
    """The last moment at which the trip under way could have left the base."""
    busy_s: float = 0
    """How long that trip has taken, without any waiting."""
    before: "Progress | None" = None
    """The progress at the stop before, on the same trip or on the one before it."""
    from_base: bool = True
    starts: int = 0
    """Where sooner is not always better, the seconds at which that stop can begin, as bits."""


class Motion(Protocol):
    """How one asset gets from job to job."""

    def after(self, ways: Sequence[Progress], last: Stop | None, stop: Stop) -> list[Progress]:
        """Return the ways to do a stop next, given those to do the `last`. There may be none."""

    def regardless(self, ways: Sequence[Progress], stop: Stop) -> Progress:
        """Return the progress after a booked stop that cannot be made, as if it had been."""

    def times_s(self, stops: Sequence[Stop], way: Progress) -> list[float]:
        """Return when each stop begins, given a way to do the last of them."""

    def least_gap_s(self, apart_km: Floats) -> Floats:
        """Return the least time between the end of a job and the start of one so far away."""

    def usual_gap_s(self, apart_km: Floats) -> Floats:
        """Return about how long that gap really is."""

    def first_gap_s(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        """Return about how much time each place takes, if there is no other job near it."""


def unbeaten(ways: Sequence[Progress]) -> list[Progress]:
    """Return the ways that no other beats on all counts, the earliest first."""
    kept: list[Progress] = []
    for way in sorted(ways, key=lambda way: (way.end_s, way.busy_s, -way.leave_by_s, -way.starts)):
        as_quick = (k for k in kept if k.busy_s <= way.busy_s and k.leave_by_s >= way.leave_by_s)
        if all(way.starts & ~each.starts for each in as_quick):
            kept.append(way)
    return kept


def in_order(way: Progress | None) -> list[Progress]:
    """Return the progress at each stop that led to this, from the first."""
    trail = []
    while way is not None:
        trail.append(way)
        way = way.before
    return trail[::-1]


def apart_km(
    lon_deg: Floats | float,
    lat_deg: Floats | float,
    to_lon_deg: Floats | float,
    to_lat_deg: Floats | float,
) -> Floats:
    """Return distances along great circles. The arguments are broadcast."""
    lat, to_lat = np.radians(lat_deg), np.radians(to_lat_deg)
    across = np.sin(np.radians(lon_deg - to_lon_deg) / 2) ** 2
    haversine = np.sin((lat - to_lat) / 2) ** 2 + np.cos(lat) * np.cos(to_lat) * across
    return np.asarray(2 * MEAN_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))))
