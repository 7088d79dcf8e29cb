"""Which requests may be bought for together, and about what each would then cost."""

import numpy as np
from numpy.typing import NDArray

from ....domain.arrays import Floats, Ints
from ....domain.backlog import Backlog
from ....domain.geo.earth import MEAN_RADIUS_KM
from ....domain.geo.extents import directions
from ....domain.geo.tiles import WORTH_IN_SCENES
from ....opportunities.scenes import numbered
from ..search import SearchResult

_AS_A_CIRCLE = 2 / np.sqrt(np.pi)
"""The diameter of a circle with the area of a square of side 1."""
_MOST_COUNTED = 60


def sharing_groups(backlog: Backlog) -> Ints:
    """Number the requests so that those which may be in one order have the same number."""
    parent, count = numbered(backlog.parent_id), len(backlog)
    apart = np.where(parent >= 0, count + parent, 2 * count + np.arange(count))
    return np.where(backlog.sharing >= 1, numbered(backlog.account), apart)


def shared_fee(searched: SearchResult) -> NDArray[np.float32] | None:
    """Return the snapshot's `shared_fee`, or None if no paid scene could hold two requests.

    It is a scene's price over the requests that lie within one, whatever else they ask. The parts
    of a large area are taken to fill their scenes, so a sample of them gives the same answer.
    """
    backlog = searched.backlog
    modes = {
        (index, sensor.swath_km, sensor.gsd_m or np.inf, tariff)
        for index, planner in enumerate(searched.fleet)
        for asset in planner.body.assets
        for sensor in asset.sensors
        if sensor.swath_km and (tariff := planner.body.tariff_of(sensor)).price(1)
    }
    if not modes or len(backlog) < 2:
        return None
    together = _in_one_scene(backlog, {swath_km for _, swath_km, _, _ in modes})
    if all((count <= 1).all() for count in together.values()):
        return None
    fees = np.full((len(backlog), len(searched.fleet)), np.inf, dtype=np.float32)
    for index, swath_km, gsd_m, tariff in modes:
        count, times = together[swath_km], float(tier.times) if (tier := tariff.tier(0)) else 1
        ground = (
            float(tariff.per_scene) / count + float(tariff.per_km2) * backlog.area_km2
        ) * times
        own = np.maximum(float(tariff.least) / count, ground)
        own[(count <= 1) | (gsd_m > backlog.max_gsd_m) | (own <= 0)] = np.inf
        fees[:, index] = np.minimum(fees[:, index], own)
    return fees


def _in_one_scene(backlog: Backlog, swaths_km: set[float]) -> dict[float, Floats]:
    """Return, for each swath, about how many requests a scene over each request would hold."""
    from scipy.spatial import KDTree

    place_km = MEAN_RADIUS_KM * directions(backlog.lon_deg, backlog.lat_deg)
    points = np.column_stack([place_km, 4 * MEAN_RADIUS_KM * sharing_groups(backlog)])
    # A crowd on one spot is looked at once.
    spots, spot, crowd = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    reach_km = _AS_A_CIRCLE * max(swaths_km) / 2
    nearest = range(1, min(_MOST_COUNTED, len(spots)) + 1)
    away_km, other = KDTree(spots).query(spots, k=nearest, distance_upper_bound=reach_km)
    near = np.flatnonzero((np.isfinite(away_km).sum(axis=1) > 1)[spot] | (crowd[spot] > 1))
    away_km, crowds = away_km[spot[near]], np.append(crowd, 0)[other[spot[near]]]
    parts = np.where(backlog.weight < 1, WORTH_IN_SCENES / backlog.weight, 1)
    counts = {}
    for swath_km in swaths_km:
        most = np.maximum(swath_km // np.maximum(backlog.side_km, 1e-3), 1) ** 2
        within_km = _AS_A_CIRCLE * (swath_km - backlog.side_km[near, None]) / 2
        count = np.where(parts > _MOST_COUNTED, parts, 1)
        count[near] = np.maximum(count[near], (crowds * (away_km <= within_km)).sum(axis=1))
        counts[swath_km] = np.minimum(count, most)
    return counts
