"""The aircraft and satellites of worlds A and B, on a spherical Earth. The week starts at 0."""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Columns, Floats, Ints
from ..domain.geo.earth import MEAN_RADIUS_KM, WGS84_GM_KM3_S2
from .world import HOUR_S, Requests

WEST_DEG, EAST_DEG, SOUTH_DEG, NORTH_DEG = -110.0, -100.0, 35.0, 40.0
_J2 = 1.08263e-3
_EARTH_RAD_S = 7.2921159e-5
_SAMPLE_S = 30.0
_REGION_RAD = np.radians(5.0)
"""The radius of the region, as the angle from its middle within which all of it lies."""


@dataclass(frozen=True)
class Access(Columns):
    """One asset's opportunities."""

    request: Ints
    number: Ints
    start_s: Floats
    end_s: Floats
    best_s: Floats
    difficulty: Floats
    coverage: Floats


@dataclass(frozen=True)
class Aircraft:
    lon_deg: float
    lat_deg: float
    reach_km: float
    phase_s: float = 2 * HOUR_S
    capacity: int = 15

    @classmethod
    def drawn(cls, random: np.random.Generator) -> "Aircraft":
        """Return an aircraft with a random base and reach."""
        lon_deg, lat_deg = random.uniform(WEST_DEG, EAST_DEG), random.uniform(SOUTH_DEG, NORTH_DEG)
        return cls(lon_deg, lat_deg, random.uniform(400, 800))

    def access(self, requests: Requests, edges_s: Floats) -> Access:
        """Return the aircraft's opportunities. Phase n runs from edge n to edge n + 1."""
        cosine = _up(requests.lon_deg, requests.lat_deg) @ _up(self.lon_deg, self.lat_deg)
        share = MEAN_RADIUS_KM * np.arccos(np.minimum(cosine, 1)) / self.reach_km
        start_s = np.maximum(requests.start_s[:, None], edges_s[:-1])
        end_s = np.minimum(requests.end_s[:, None], edges_s[1:])
        fits = (share <= 1)[:, None] & (end_s - start_s >= requests.duration_s[:, None])
        request, number = np.nonzero(fits)
        start_s, end_s = start_s[fits], end_s[fits]
        middle_s, coverage = (start_s + end_s) / 2, (end_s - start_s) / self.phase_s
        return Access(request, number, start_s, end_s, middle_s, share[request], coverage)


@dataclass(frozen=True)
class Satellite:
    height_km: float
    inclination_deg: float
    node_deg: float
    position_deg: float
    capacity: int = 4

    @classmethod
    def drawn(cls, random: np.random.Generator) -> "Satellite":
        """Return a satellite in a random circular orbit."""
        return cls(*random.uniform([400, 45, 0, 0], [900, 100, 360, 360]).tolist())

    @property
    def phase_s(self) -> float:
        """The length of a phase, which is one orbit."""
        radius_km = MEAN_RADIUS_KM + self.height_km
        return round(float(2 * np.pi * np.sqrt(radius_km**3 / WGS84_GM_KM3_S2)), 3)

    def overhead(self, times_s: Floats) -> Floats:
        """Return the unit vector towards the satellite at each time, in axes fixed to the Earth."""
        rate, tilt = 2 * np.pi / self.phase_s, np.radians(self.inclination_deg)
        drift = (
            -1.5
            * _J2
            * rate
            * np.cos(tilt)
            * (MEAN_RADIUS_KM / (MEAN_RADIUS_KM + self.height_km)) ** 2
        )
        node = np.radians(self.node_deg) + (drift - _EARTH_RAD_S) * times_s
        along = np.radians(self.position_deg) + rate * times_s
        x, y = np.cos(along), np.sin(along) * np.cos(tilt)
        east, north = x * np.sin(node) + y * np.cos(node), np.sin(along) * np.sin(tilt)
        return np.column_stack([x * np.cos(node) - y * np.sin(node), east, north])

    def access(self, requests: Requests, edges_s: Floats) -> Access:
        """Return the satellite's opportunities.

        Phase n runs from edge n to edge n + 1. A window spans its first and last samples.
        """
        horizon = MEAN_RADIUS_KM / (MEAN_RADIUS_KM + self.height_km)
        times_s = np.arange(np.ceil(edges_s[0] / _SAMPLE_S) * _SAMPLE_S, edges_s[-1], _SAMPLE_S)
        above = self.overhead(times_s)
        middle = _up((WEST_DEG + EAST_DEG) / 2, (SOUTH_DEG + NORTH_DEG) / 2)
        near = above @ middle > np.cos(np.arccos(horizon) + _REGION_RAD)
        times_s, above = times_s[near], above[near]
        numbers = np.searchsorted(edges_s, times_s, side="right") - 1
        places = _up(requests.lon_deg, requests.lat_deg)
        parts = []
        for number in np.unique(numbers):
            at_s = times_s[numbers == number]
            rows = np.flatnonzero((requests.start_s <= at_s[-1]) & (requests.end_s >= at_s[0]))
            cosine = places[rows] @ above[numbers == number].T
            seen = (cosine > horizon) & (requests.start_s[rows, None] <= at_s)
            seen &= requests.end_s[rows, None] >= at_s
            some = seen.any(axis=1)
            seen, cosine = seen[some], np.where(seen, cosine, 0)[some]
            top = np.minimum(cosine.max(axis=1), 1)
            parts.append(
                Access(
                    request=rows[some],
                    number=np.full(len(top), number),
                    start_s=at_s[seen.argmax(axis=1)],
                    end_s=at_s[::-1][seen[:, ::-1].argmax(axis=1)],
                    best_s=at_s[cosine.argmax(axis=1)],
                    difficulty=1 - np.degrees(np.arctan2(top - horizon, np.sqrt(1 - top**2))) / 90,
                    coverage=np.minimum(1, seen.sum(axis=1) * _SAMPLE_S / 900),
                )
            )
        return Access.join(parts)


def _up(lon_deg: Floats | float, lat_deg: Floats | float) -> Floats:
    lon, lat = np.radians(lon_deg), np.radians(lat_deg)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
