"""References that share no code with the finder: skyfield's geometry and Meeus's Sun."""

from datetime import UTC, datetime

import numpy as np
from sgp4.api import WGS72, Satrec
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs

TIMESCALE = load.timescale()


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def times(time_s):
    day, second = np.divmod(time_s, 86_400)
    moments = TIMESCALE.utc(1970, 1, 1 + day, 0, 0, second)
    # Nutation cancels between TEME and the Earth's frame, and is most of skyfield's cost.
    moments._nutation_angles_radians = (0 * second, 0 * second)
    return moments


def satellite_of(elements):
    record = Satrec()
    record.sgp4init(
        WGS72,
        "i",
        1,
        (elements.epoch - datetime(1949, 12, 31, tzinfo=UTC)).total_seconds() / 86_400,
        elements.bstar,
        0,
        0,
        elements.eccentricity,
        *np.radians([elements.perigee_deg, elements.inclination_deg, elements.mean_anomaly_deg]),
        elements.mean_motion_rev_day * 2 * np.pi / 1440,
        np.radians(elements.node_deg),
    )
    return EarthSatellite.from_satrec(record, TIMESCALE)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=0)


class Scan:
    """A satellite sampled at the given times."""

    def __init__(self, elements, time_s):
        self.time_s = np.asarray(time_s, dtype=float)
        state = satellite_of(elements).at(times(self.time_s))
        position, velocity = state.frame_xyz_and_velocity(itrs)
        self.km = position.km
        self.down = -unit(self.km)
        self.right = unit(np.cross(self.down, velocity.km_per_s, axis=0))

    def of(self, lon, lat, altitude_m=0.0):
        """Elevation, off-nadir and roll to the right, in degrees, and range in km."""
        ground = wgs84.latlon(lat, lon, altitude_m).itrs_xyz.km
        up = wgs84.latlon(lat, lon, altitude_m + 1000).itrs_xyz.km - ground
        sight = ground[:, None] - self.km
        range_km = np.linalg.norm(sight, axis=0)
        down, right = (sight * self.down).sum(0), (sight * self.right).sum(0)
        return (
            np.degrees(np.arcsin(np.clip(-up @ sight / range_km, -1, 1))),
            np.degrees(np.arccos(np.clip(down / range_km, -1, 1))),
            np.degrees(np.arctan2(right, down)),
            range_km,
        )

    def windows(self, margin):
        """Where a sampled margin is positive, with edges interpolated between samples."""
        inside, time_s = margin >= 0, self.time_s
        (i,) = np.nonzero(inside[1:] != inside[:-1])
        edges = time_s[i] + (time_s[i + 1] - time_s[i]) * margin[i] / (margin[i] - margin[i + 1])
        return np.r_[time_s[:1][inside[:1]], edges, time_s[-1:][inside[-1:]]].reshape(-1, 2)


def sun_elevation_deg(lon, lat, time_s):
    """Meeus's solar coordinates, with aberration and nutation, by way of the equation of time."""
    t = (np.asarray(time_s) / 86_400 - 10_957.5) / 36_525
    mean = np.radians(280.46646 + 36_000.76983 * t)
    anomaly, e = np.radians(357.52911 + 35_999.05029 * t), 0.016708634 - 0.000042037 * t
    centre = (1.914602 - 0.004817 * t) * np.sin(anomaly) + 0.019993 * np.sin(2 * anomaly)
    node = np.radians(125.04 - 1934.136 * t)
    apparent = mean + np.radians(centre - 0.00569 - 0.00478 * np.sin(node))
    tilt = np.radians(23.439291 - 0.0130042 * t + 0.00256 * np.cos(node))
    declination, y = np.arcsin(np.sin(tilt) * np.sin(apparent)), np.tan(tilt / 2) ** 2
    equation = (
        y * np.sin(2 * mean)
        - 2 * e * np.sin(anomaly)
        + 4 * e * y * np.sin(anomaly) * np.cos(2 * mean)
        - y * y * np.sin(4 * mean) / 2
        - 1.25 * e * e * np.sin(2 * anomaly)
    )
    hour = np.radians(np.asarray(time_s) % 86_400 / 240 - 180 + lon) + equation
    lat = np.radians(lat)
    sine = np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * np.cos(hour)
    return np.degrees(np.arcsin(sine))
