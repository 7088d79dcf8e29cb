"""Which requests may be bought for together, and about what each would then cost."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....domain.arrays import Bools, Floats, Ints
from ....domain.backlog import Backlog
from ....domain.geo.earth import MEAN_RADIUS_KM
from ....domain.geo.extents import directions
from ....domain.geo.tiles import WORTH_IN_SCENES
from ....domain.sky import DAY_S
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


def shared_fee(searched: SearchResult, is_bought: Bools) -> NDArray[np.float32] | None:
    """Return the snapshot's `shared_fee`, or None if no paid scene could hold two requests.

    It is a scene's price over the requests that lie within one and could be ordered with this one.
    The parts of a large area are taken to fill their scenes, so a sample of them gives the same
    answer. `is_bought` marks the requests that have a paid assignment in flight.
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
    neighbours = _Neighbours(searched, is_bought, max(swath_km for _, swath_km, _, _ in modes))
    if not neighbours:
        return None
    fees = np.full((len(backlog), len(searched.fleet)), np.inf, dtype=np.float32)
    for index, swath_km, gsd_m, tariff in modes:
        count = neighbours.in_one_scene(index, swath_km, gsd_m)
        times = float(tier.times) if (tier := tariff.tier(0)) else 1
        ground = (
            float(tariff.per_scene) / count + float(tariff.per_km2) * backlog.area_km2
        ) * times
        own = np.maximum(float(tariff.least) / count, ground)
        own[(count <= 1) | (gsd_m > backlog.max_gsd_m) | (own <= 0)] = np.inf
        fees[:, index] = np.minimum(fees[:, index], own)
    return fees


class _Neighbours:
    """The nearest requests to each that are wanted at the same time, and on the same terms."""

    def __init__(self, searched: SearchResult, is_bought: Bools, swath_km: float) -> None:
        from scipy.spatial import KDTree

        self._searched, backlog = searched, searched.backlog
        self._parts = np.where(backlog.weight < 1, WORTH_IN_SCENES / backlog.weight, 1)
        place_km = MEAN_RADIUS_KM * directions(backlog.lon_deg, backlog.lat_deg)
        group = 2 * sharing_groups(backlog) + is_bought
        points = np.column_stack([place_km, 4 * MEAN_RADIUS_KM * group])
        instructions = numbered(backlog.instructions_digest)
        # A crowd of like requests on one spot is looked at once.
        likeness = [searched.targets.preferences_key, instructions, backlog.end_s // DAY_S]
        _, first, crowd = np.unique(
            np.column_stack([points, *likeness]), axis=0, return_index=True, return_counts=True
        )
        tree, reach_km = KDTree(points[first]), _AS_A_CIRCLE * swath_km / 2
        two_km, two = tree.query(points, k=[1, 2], distance_upper_bound=reach_km)
        self._near = near = np.flatnonzero(np.isfinite(two_km[:, 1]) | (crowd[two[:, 0]] > 1))
        nearest = range(1, min(_MOST_COUNTED, len(first)) + 1)
        away_km, spot = tree.query(points[near], k=nearest, distance_upper_bound=reach_km)
        line, column = np.nonzero(np.isfinite(away_km))
        spot, own = spot[line, column], near[line]
        other, start_s, end_s = first[spot], backlog.start_s, backlog.end_s
        span_s = end_s - start_s
        common_s = np.minimum(end_s[own], end_s[other]) - np.maximum(start_s[own], start_s[other])
        alike = (common_s >= np.minimum(span_s[own], span_s[other]) / 2) & (
            (instructions[own] == instructions[other]) | (instructions[other] < 0)
        )
        self._own, self._other = own[alike], other[alike]
        self._away_km, self._crowd = away_km[line, column][alike], crowd[spot][alike]

    def __bool__(self) -> bool:
        return bool(len(self._near) or (self._parts > _MOST_COUNTED).any())

    @cached_property
    def _has_window(self) -> Bools:
        found, backlog = self._searched.found, self._searched.backlog
        seen = np.zeros((len(backlog), len(self._searched.fleet)), dtype=bool)
        seen[found.target, found.offer] = True
        return seen

    def in_one_scene(self, planner: int, swath_km: float, gsd_m: float) -> Floats:
        """Return about how many requests a planner's scene over each request would serve."""
        backlog = self._searched.backlog
        suited = self._has_window[:, planner] & (gsd_m <= backlog.max_gsd_m)
        within_km = _AS_A_CIRCLE * (swath_km - backlog.side_km[self._own]) / 2
        held = self._crowd * (suited[self._other] & (self._away_km <= within_km))
        count = np.maximum(
            np.bincount(self._own, held, len(backlog)),
            np.where(self._parts > _MOST_COUNTED, self._parts, 1),
        )
        across = np.maximum(swath_km // np.maximum(backlog.side_km, 1e-3), 1)
        return np.asarray(np.minimum(count, across**2))
