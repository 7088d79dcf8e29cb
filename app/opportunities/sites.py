"""Places on the WGS 84 ellipsoid, with the limits that each puts on a satellite."""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Floats
from ..domain.geo.earth import WGS84_ECCENTRICITY_SQUARED, WGS84_EQUATORIAL_RADIUS_KM


@dataclass(frozen=True)
class Sites:
    """Places to search for passes over, each with its span of time and its limits.

    The last axis of each array is the place.
    """

    lon_deg: Floats
    lat_deg: Floats
    start_s: Floats
    end_s: Floats
    max_off_nadir_deg: Floats
    min_sun_elevation_deg: Floats
    frame: Floats
    """The Earth-fixed position in km (3 rows), the vertical (3), and the position dotted with each
    of those (2).
    """
    radius_km: Floats
    direction: Floats
    """The unit vector from the Earth's centre."""
    central_lat_rad: Floats
    """The latitude as seen from the Earth's centre, which differs a little from `lat_deg`."""
    min_elevation_deg: Floats | None = None

    def __len__(self) -> int:
        return len(self.lon_deg)

    @classmethod
    def at(
        cls,
        lon_deg: Floats,
        lat_deg: Floats,
        altitude_m: Floats,
        start_s: Floats | float = -np.inf,
        end_s: Floats | float = np.inf,
        max_off_nadir_deg: Floats | float = np.inf,
        min_sun_elevation_deg: Floats | float = -np.inf,
        min_elevation_deg: Floats | None = None,
    ) -> "Sites":
        """Return the sites at these places. A limit is one number for all, or one for each."""
        lon, lat, zero = np.radians(lon_deg), np.radians(lat_deg), np.zeros(len(lon_deg))
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        normal_km = WGS84_EQUATORIAL_RADIUS_KM / np.sqrt(
            1 - WGS84_ECCENTRICITY_SQUARED * up[2] ** 2
        )
        position = up * (normal_km + altitude_m / 1000)
        position[2] -= up[2] * normal_km * WGS84_ECCENTRICITY_SQUARED
        radius_km2 = (position**2).sum(0)
        direction = position / np.sqrt(radius_km2)
        return cls(
            lon_deg,
            lat_deg,
            zero + start_s,
            zero + end_s,
            zero + max_off_nadir_deg,
            zero + min_sun_elevation_deg,
            frame=np.vstack([position, up, radius_km2, (position * up).sum(0)]),
            radius_km=np.sqrt(radius_km2),
            direction=direction,
            central_lat_rad=np.arcsin(np.clip(direction[2], -1, 1)),
            min_elevation_deg=min_elevation_deg,
        )
