"""The chance that cloud spoils a collection, from forecasts and from what planners saw nearby."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import betaincc

from ..domain.arrays import Bools, Floats, Ints
from ..domain.backlog import Backlog
from ..store import assignments
from . import forecasts
from .context import Service

_LATEST_ATTEMPTS = 500
_NEARBY_RAD = 50 / 6371
_REPORT_WEIGHT = 0.9
_REPORT_FADES_S = 6 * 3600


@dataclass(frozen=True)
class Sky:
    cloud: Floats
    cell: Ints
    """One grid cell in one hour; -1 for a sensor that sees through cloud."""
    over_limit: Bools
    """The forecast is above the request's `max_cloud_percent`."""
    forecast_used: bool
    warnings: list[str]


def read_sky(
    service: Service,
    now: datetime,
    backlog: Backlog,
    request: Ints,
    at_s: Floats,
    needs_clear_sky: Bools,
    patience_s: float,
) -> Sky:
    """For each collection of a request of the backlog, at a time."""
    cloud, cell = np.zeros(len(request)), np.full(len(request), -1, dtype=np.intp)
    over_limit = np.zeros(len(request), dtype=bool)
    request, hour = request[needs_clear_sky], np.rint(at_s[needs_clear_sky] / 3600).astype(np.intp)
    grid = forecasts.cell_of(backlog.lon_deg, backlog.lat_deg)[request]
    percent, warnings = forecasts.cloud_percent(service, now, grid, hour, patience_s)
    limit = backlog.max_cloud_percent[request]
    with service.database.read() as db:
        clouded, attempts = assignments.cloud_share(db, _LATEST_ATTEMPTS)
        reports = assignments.sky_reports(db, now - timedelta(days=1))
    # With no forecast, cloud is as likely as it has lately been for the whole fleet.
    chance = np.where(np.isnan(percent), clouded / (attempts + 10), _spoiled(percent, limit))
    if reports and len(request):
        lon_deg, lat_deg, seen_at, was_clouded = zip(*reports, strict=True)
        seen_s = np.array([at.timestamp() for at in seen_at])
        tree = cKDTree(_directions(np.array(lon_deg), np.array(lat_deg)))
        places = _directions(backlog.lon_deg, backlog.lat_deg)
        _, nearby = tree.query(places, k=8, distance_upper_bound=_NEARBY_RAD)
        latest = nearby[np.arange(len(nearby)), np.append(seen_s, -np.inf)[nearby].argmax(axis=1)]
        told = np.flatnonzero((latest < len(reports))[request])
        report = latest[request[told]]
        age_s = np.abs(hour[told] * 3600 - seen_s[report])
        weight = _REPORT_WEIGHT * np.exp(-age_s / _REPORT_FADES_S)
        chance[told] += weight * (np.array(was_clouded)[report] - chance[told])
    cloud[needs_clear_sky], cell[needs_clear_sky] = chance, hour * forecasts.CELLS + grid
    over_limit[needs_clear_sky] = percent > limit
    return Sky(cloud, cell, over_limit, not np.isnan(percent).all(), warnings)


def _spoiled(percent: Floats, limit_percent: Floats) -> Floats:
    """With no limit, the chance that the target itself is covered.

    With one, the chance that the scene is cloudier than that. Scenes tend to be all clear or all
    cloud, so a scene's cover is taken to be Beta distributed about the forecast, with a + b = 2.
    """
    chance = percent / 100
    limited = np.isfinite(limit_percent) & (percent > 0)
    mean = np.minimum(chance[limited], 0.999)
    # A limit of 0 is read as under half a percent, which planners round to 0.
    limit = np.maximum(limit_percent[limited], 0.5) / 100
    chance[limited] = betaincc(2 * mean, 2 * (1 - mean), limit)
    return chance


def _directions(lon_deg: Floats, lat_deg: Floats) -> Floats:
    lon, lat = np.radians(lon_deg), np.radians(lat_deg)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
