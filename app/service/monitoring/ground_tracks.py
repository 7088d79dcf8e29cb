"""The ground tracks of satellites: where they are, and what they are about to fly over."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice, pairwise

import numpy as np

from ...domain.elements import Elements
from ...domain.geo.earth import WGS84_ECCENTRICITY_SQUARED, WGS84_EQUATORIAL_RADIUS_KM
from ...domain.records import Planner
from ...opportunities.tracks import WARN_AGE_DAYS, health, track
from ..context import Service
from ..fleet.element_feed import freshest_orbits

STALE_DAYS = WARN_AGE_DAYS
AHEAD = timedelta(minutes=45)
MOST_TRACKS = 100
"""The most tracks that are drawn, since more would hide the map."""

_POINTS = 46


@dataclass(frozen=True)
class GroundTrack:
    planner: str
    asset: str
    lines: list[list[tuple[float, float]]]
    """The longitudes and latitudes from now on, in lines that are cut at 180 degrees."""


def ahead(service: Service, fleet: Sequence[Planner]) -> list[GroundTrack]:
    """Return the coming ground tracks of the satellites whose elements can be used now."""
    time_s = service.now().timestamp() + np.linspace(0, AHEAD.total_seconds(), _POINTS)
    orbits = freshest_orbits(service, fleet)
    tracks = (
        GroundTrack(planner.name, asset, _cut(_below(elements, time_s)))
        for planner in fleet
        for asset, elements in orbits[planner.id].elements.items()
        if health(elements, time_s[0], time_s[-1]).failure is None
    )
    return list(islice(tracks, MOST_TRACKS))


def _below(elements: Elements, time_s: np.ndarray) -> list[tuple[float, float]]:
    """Return the longitude and latitude under the satellite at each time."""
    path = track(elements, time_s[0], time_s[-1])
    steps = (time_s - path.start_s) / path.step_s
    step = np.minimum(steps.astype(int), path.terms.shape[1] - 1)
    powers = (steps - step) ** np.arange(4)[:, None, None]
    x, y, z = (path.terms[:12, step].reshape(4, 3, -1) * powers).sum(0)
    # The vertical through the satellite meets the Earth's axis this far beyond its centre.
    sin_lat = z / np.sqrt(x * x + y * y + z * z)
    beyond_km = WGS84_ECCENTRICITY_SQUARED * WGS84_EQUATORIAL_RADIUS_KM * sin_lat
    degrees = np.degrees([np.arctan2(y, x), np.arctan2(z + beyond_km, np.hypot(x, y))])
    return list(zip(*degrees.round(2).tolist(), strict=True))


def _cut(points: list[tuple[float, float]]) -> list[list[tuple[float, float]]]:
    """Split a line wherever it crosses 180 degrees, so that a map does not draw it across."""
    lines = [[points[0]]]
    for (lon, lat), (next_lon, next_lat) in pairwise(points):
        if abs(next_lon - lon) > 180:
            edge = 180.0 if lon > 0 else -180.0
            share = (edge - lon) / (next_lon + 2 * edge - lon or 1)
            crossing = round(lat + share * (next_lat - lat), 2)
            lines[-1].append((edge, crossing))
            lines.append([(-edge, crossing)])
        lines[-1].append((next_lon, next_lat))
    return lines
