"""Which parts of an area one scene would hold, so that its odds let them succeed together."""

import numpy as np

from ..domain.arrays import Floats, Ints
from ..domain.geo.earth import MEAN_RADIUS_KM
from ..opportunities.tables import sensor_rows
from .assembly.request_odds import RequestOdds


def usual_swath_km(estimate: RequestOdds) -> float:
    """Return the swath that these requests are likely to get, or 0 if that is not stated.

    It is the median over their orders, placed or possible, each weighed by its chance of an image.
    """
    searched, built, chances = estimate.searched, estimate.built, estimate.chances
    swaths = {
        (planner.id, asset.name, sensor.type, sensor.mode, position): sensor.swath_km or 0
        for planner in searched.fleet
        for asset in planner.body.assets
        for position, sensor in enumerate(asset.sensors)
    }
    by_name = {key[:-1]: swath_km for key, swath_km in swaths.items()}
    placed = [by_name.get((e.planner_id, e.asset, e.sensor, e.mode), 0) for e in built.in_flight]
    rows = sensor_rows(searched.offers, built.windows(slice(None)))
    swath_km = np.append(placed, np.array([*swaths.values()])[rows])
    weights = np.append(
        chances.flight_p_accept * chances.flight_p_complete,
        chances.p_send * chances.needed * chances.p_accept * chances.p_complete,
    )
    if not weights.any():
        return 0
    return float(np.quantile(swath_km, 0.5, weights=weights, method="inverted_cdf"))


def scenes_of(lon_deg: Floats, lat_deg: Floats, part_km: float, swath_km: float) -> Ints:
    """Number the parts by their scenes, which are laid in rows from the south-west corner."""
    if (across := swath_km // part_km if part_km else 0) < 2:
        return np.arange(len(lon_deg))
    east_deg = (lon_deg - lon_deg[0] + 180) % 360 - 180
    km = MEAN_RADIUS_KM * np.radians([east_deg * np.cos(np.radians(lat_deg)), lat_deg])
    cells = (km - km.min(axis=1, keepdims=True) + part_km / 2) // (across * part_km)
    return np.unique(cells, axis=1, return_inverse=True)[1].ravel()
