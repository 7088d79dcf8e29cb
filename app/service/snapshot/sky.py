"""The chance that cloud spoils a collection, from forecasts and from what planners saw nearby."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import betaincc

from ...domain.arrays import Bools, Floats, Ints
from ...domain.backlog import Backlog
from ...domain.extents import directions
from ...store import assignments
from ..context import Service
from . import forecasts

_LATEST_ATTEMPTS = 500
_NEARBY_RAD = 50 / 6371
_REPORT_WEIGHT = 0.9
_REPORT_FADES_S = 6 * 3600


class Sky:
    """What is known of the sky over each request of a backlog."""

    def __init__(
        self, service: Service, now: datetime, backlog: Backlog, first_s: Floats, patience_s: float
    ) -> None:
        """`first_s` is when each request first needs a clear sky; infinite if it never does."""
        self._limit = backlog.max_cloud_percent
        self._grid = forecasts.cell_of(backlog.lon_deg, backlog.lat_deg)
        self._hours = forecasts.hours(now)
        self.warnings: list[str] = []
        self._forecast = np.full((0, len(self._hours)), np.nan)
        self._forecast_row = np.full(len(backlog), -1)
        if service.config.forecast_url is not None:
            needy = np.argsort(first_s, kind="stable")[: np.isfinite(first_s).sum()]
            rows: dict[int, int] = {}
            self._forecast_row[needy] = [
                rows.setdefault(c, len(rows)) for c in self._grid[needy].tolist()
            ]
            self._forecast, self.warnings = forecasts.cloud_percent(
                service, now, [*rows], patience_s
            )
        self.forecast_used = not np.isnan(self._forecast).all()

        with service.database.read() as db:
            clouded, attempts = assignments.cloud_share(db, _LATEST_ATTEMPTS)
            reports = assignments.sky_reports(db, now - timedelta(days=1))
        self._usual = clouded / (attempts + 10)
        self._seen_s, self._seen_cloud = _latest_nearby(backlog, reports)

    def over(
        self, request: Ints, at_s: Floats, needs_clear_sky: Bools
    ) -> tuple[Floats, Ints, Bools]:
        """For each collection: the chance that cloud spoils it, its sky cell, and whether the
        forecast is over its request's limit. A sky cell is one grid cell in one hour.
        """
        hour = np.rint(at_s / 3600).astype(np.intp)
        # With no forecast, cloud is as likely as it has lately been for the whole fleet.
        chance, over_limit = np.full(len(hour), self._usual), np.zeros(len(hour), dtype=bool)
        if self.forecast_used:
            covered = (hour >= self._hours.start) & (hour < self._hours.stop) & needs_clear_sky
            rows = np.flatnonzero(covered)
            percent = self._forecast[
                self._forecast_row[request[rows]], hour[rows] - self._hours.start
            ]
            rows, percent = rows[~np.isnan(percent)], percent[~np.isnan(percent)]
            chance[rows] = _spoiled(percent, self._limit[request[rows]])
            over_limit[rows] = percent > self._limit[request[rows]]
        rows = np.flatnonzero(np.isfinite(self._seen_s)[request])
        age_s = np.abs(hour[rows] * 3600 - self._seen_s[request[rows]])
        weight = _REPORT_WEIGHT * np.exp(-age_s / _REPORT_FADES_S)
        chance[rows] += weight * (self._seen_cloud[request[rows]] - chance[rows])
        cell = np.where(needs_clear_sky, hour * forecasts.CELLS + self._grid[request], -1)
        return chance * needs_clear_sky, cell, over_limit


def _latest_nearby(backlog: Backlog, reports: Sequence[Any]) -> tuple[Floats, Floats]:
    """When the sky was last seen near each request (-inf if never), and 1 if it was cloudy."""
    if not reports:
        return np.full(len(backlog), -np.inf), np.zeros(len(backlog))
    listed = [(lon, lat, at.timestamp(), clouded) for lon, lat, at, clouded in reports]
    # The tree gives the index past its last point for "none".
    lon_deg, lat_deg, seen_s, cloud = np.array([*listed, (0, 0, -np.inf, 0)]).T
    tree = cKDTree(directions(lon_deg, lat_deg)[:-1])
    places = directions(backlog.lon_deg, backlog.lat_deg)
    _, nearby = tree.query(places, k=8, distance_upper_bound=_NEARBY_RAD)
    latest = nearby[np.arange(len(nearby)), seen_s[nearby].argmax(axis=1)]
    return seen_s[latest], cloud[latest]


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
