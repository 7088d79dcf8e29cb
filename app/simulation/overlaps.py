"""Worlds in which scenes are wide enough to share, and some requests lie in another's."""

from dataclasses import replace

import numpy as np

from ..domain.arrays import Floats
from ..domain.geo.extents import directions
from ..domain.requests import pairing_value
from ..opportunities.fit import EARTH_RADIUS_KM
from ..opportunities.scenes import Scenes, Sensors, SharingRequests, all_riders
from ..planning.snapshot import Rides
from .fleet import EAST_DEG, NORTH_DEG, SOUTH_DEG, WEST_DEG
from .world import Requests, WorldOpportunities

SWATH_KM = 10.0


def with_followers(random: np.random.Generator, requests: Requests, share: float) -> Requests:
    """Move the requests so that none lies in another's scene, but for this `share` of them.

    Each of those lies somewhere in the scene of a request that is open when its own window starts.
    It keeps its own window, duration, priority and type, so a scene often cannot serve both.
    """
    lon_deg, lat_deg = _apart(random, requests.lon_deg.copy(), requests.lat_deg.copy())
    order = np.argsort(requests.start_s, kind="stable")
    leads, owed = np.zeros(len(order), dtype=bool), 0.0
    for row in order:
        owed += share
        others = np.flatnonzero(leads & (requests.end_s > requests.start_s[row]))
        if owed < 1 or not len(others):
            leads[row] = True
            continue
        leader, owed = random.choice(others), owed - 1
        away_deg = np.degrees(SWATH_KM / 2 * np.sqrt(random.random()) / EARTH_RADIUS_KM)
        bearing = random.uniform(0, 2 * np.pi)
        east_deg = away_deg * np.sin(bearing) / np.cos(np.radians(lat_deg[leader]))
        lon_deg[row] = np.clip(lon_deg[leader] + east_deg, WEST_DEG, EAST_DEG - 1e-9)
        north_deg = lat_deg[leader] + away_deg * np.cos(bearing)
        lat_deg[row] = np.clip(north_deg, SOUTH_DEG, NORTH_DEG - 1e-9)
    return replace(requests, lon_deg=lon_deg, lat_deg=lat_deg)


def _apart(random: np.random.Generator, lon_deg: Floats, lat_deg: Floats) -> tuple[Floats, Floats]:
    """Draw places again until no two are within half a swath."""
    from scipy.spatial import KDTree

    while True:
        tree = KDTree(EARTH_RADIUS_KM * directions(lon_deg, lat_deg))
        close = np.unique(tree.query_pairs(SWATH_KM / 2 + 1e-3, output_type="ndarray")[:, 1])
        if not len(close):
            return lon_deg, lat_deg
        lon_deg[close] = random.uniform(WEST_DEG, EAST_DEG, len(close))
        lat_deg[close] = random.uniform(SOUTH_DEG, NORTH_DEG, len(close))


def rides_of(requests: Requests, found: WorldOpportunities, quality: Floats) -> Rides:
    """Return every ride, by the service's own rule. `quality` is by planner and target type."""
    count, loose = len(requests), np.full(len(requests), np.inf)
    nobody = np.full(count, -1)
    sharers = SharingRequests(
        lon_deg=requests.lon_deg,
        lat_deg=requests.lat_deg,
        radius_km=np.zeros(count),
        start_s=requests.start_s,
        end_s=requests.end_s,
        duration_s=requests.duration_s,
        max_off_nadir_deg=loose,
        min_sun_elevation_deg=-loose,
        max_gsd_m=loose,
        max_cloud_percent=loose,
        urgent=requests.urgent,
        sharing=np.ones(count),
        preferences_key=requests.target_type,
        account=nobody + 1,
        parent=nobody,
        instructions=nobody,
        waiting=np.ones(count, dtype=bool),
    )
    free, no = np.full(len(quality), np.inf), np.zeros(len(quality), dtype=bool)
    sensors = Sensors(np.full(len(quality), SWATH_KM), free, -free, free, no, no, quality)
    scenes = Scenes(found.request, found.planner, found.start_s, found.end_s)
    riders = all_riders(sharers, sensors, scenes)
    value = pairing_value(requests.priority[riders.rider], riders.quality)
    return Rides(riders.scene, riders.rider, value)
