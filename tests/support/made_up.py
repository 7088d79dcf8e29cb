"""Orbits and places for the tests that need only some, and not the real ones."""

import math
import random
from dataclasses import dataclass
from datetime import UTC, datetime

from sgp4 import exporter, omm
from sgp4.api import Satrec
from sgp4.earth_gravity import wgs72


@dataclass(frozen=True)
class Orbit:
    """A satellite. By default it is sun-synchronous, and passes by day at about 10:00."""

    name: str = "TERN 1"
    number: int = 90001
    height_km: float = 705
    inclination_deg: float = 98.2
    node_deg: float = 304
    mean_anomaly_deg: float = 270
    eccentricity: float = 0.0002
    bstar: float = 6e-5
    epoch: datetime = datetime(2026, 8, 22, 14, tzinfo=UTC)
    """By default, some hours before the test clock starts."""

    def omm(self):
        period_s = 2 * math.pi * math.sqrt((wgs72.radiusearthkm + self.height_km) ** 3 / wgs72.mu)
        return {
            "OBJECT_NAME": self.name,
            "OBJECT_ID": "2026-001A",
            "NORAD_CAT_ID": self.number,
            "EPOCH": f"{self.epoch:%Y-%m-%dT%H:%M:%S.%f}",
            "MEAN_MOTION": round(86_400 / period_s, 8),
            "ECCENTRICITY": self.eccentricity,
            "INCLINATION": self.inclination_deg,
            "RA_OF_ASC_NODE": self.node_deg,
            "ARG_OF_PERICENTER": 90,
            "MEAN_ANOMALY": self.mean_anomaly_deg,
            "BSTAR": self.bstar,
            "MEAN_MOTION_DOT": 0,
            "MEAN_MOTION_DDOT": 0,
            "EPHEMERIS_TYPE": 0,
            "CLASSIFICATION_TYPE": "U",
            "ELEMENT_SET_NO": 999,
            "REV_AT_EPOCH": 1,
        }

    def lines(self):
        """Return the two lines of its TLE, as sgp4 writes them."""
        satellite = Satrec()
        omm.initialize(satellite, self.omm())
        return exporter.export_tle(satellite)

    def tle(self):
        return "\n".join([self.name, *self.lines()])


def constellation(count, **shared):
    """Return orbits whose planes lie 25° apart, and whose satellites are out of step."""
    return [
        Orbit(
            f"TERN {n + 1}",
            90001 + n,
            node_deg=(304 - 25 * n) % 360,
            mean_anomaly_deg=(270 + 137 * n) % 360,
            **shared,
        )
        for n in range(count)
    ]


def places(count, seed=0, west=-180, south=-55, east=180, north=70):
    """Return a name, a longitude and a latitude for each of some places scattered over a box."""
    chance = random.Random(seed)
    return [
        (
            f"Place {seed}-{n}",
            round(chance.uniform(west, east), 4),
            round(chance.uniform(south, north), 4),
        )
        for n in range(count)
    ]
