"""The chance that cloud spoils a collection, from forecasts and from what planners saw nearby."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import betaincc

from ...allocation.program import ranks
from ...domain.arrays import Bools, Floats, Ints
from ...domain.backlog import Backlog
from ...domain.geo.earth import MEAN_RADIUS_KM
from ...domain.geo.extents import directions
from ...domain.summaries import SkyReport
from ...opportunities.row_runs import heads
from ...opportunities.tables import Found
from .facts import SkyFacts

GRID_DEG = 0.5
"""The side of a cell of the grid on which forecasts are fetched."""
_COLUMNS = round(360 / GRID_DEG)
CELLS = _COLUMNS * (_COLUMNS // 2 + 1)

LATEST_ATTEMPTS = 500
"""With no forecast, cloud is as likely as it was over this many of the fleet's latest attempts."""
_CLEAR_ATTEMPTS_ASSUMED = 10

REPORTS_KEPT = timedelta(days=1)
_NEARBY_KM = 50
_NEAREST_REPORTS = 8
_REPORT_WEIGHT = 0.9
_REPORT_FADES_S = 6 * 3600
"""A nearby report's weight against the forecast falls by a factor of e in this time."""

_DAYS_TRIED = 3
"""A provider is trusted to try an order on this many days, the clearest, if cloud is in the way."""


def cell_of(lon_deg: Floats, lat_deg: Floats) -> Ints:
    """Return the number of the grid cell in which each place lies."""
    row = np.rint((lat_deg + 90) / GRID_DEG).astype(np.intp)
    return row * _COLUMNS + np.rint((lon_deg + 180) / GRID_DEG).astype(np.intp) % _COLUMNS


def centre_of(cell: int) -> tuple[float, float]:
    """Return the longitude and latitude of the middle of a grid cell."""
    return cell % _COLUMNS * GRID_DEG - 180, cell // _COLUMNS * GRID_DEG - 90


def hours(now: datetime) -> range:
    """Return the hours, counted from 1970, that a forecast made now covers."""
    hour = int(now.timestamp() // 3600)
    return range(hour - 12, hour + 7 * 24 + 1)


class Sky:
    """What is known of the sky over each request of a backlog."""

    def __init__(self, facts: SkyFacts, now: datetime, backlog: Backlog, first_s: Floats) -> None:
        """`first_s` is when each request first needs a clear sky; infinite if it never does."""
        self._limit = backlog.max_cloud_percent
        self._grid = cell_of(backlog.lon_deg, backlog.lat_deg)
        self._hours = hours(now)
        self.warnings: list[str] = []
        self._forecast = np.full((0, len(self._hours)), np.nan)
        self._forecast_row = np.full(len(backlog), -1)
        if facts.forecast is not None:
            needy = np.argsort(first_s, kind="stable")[: np.isfinite(first_s).sum()]
            rows: dict[int, int] = {}
            self._forecast_row[needy] = [
                rows.setdefault(cell, len(rows)) for cell in self._grid[needy].tolist()
            ]
            self._forecast, self.warnings = facts.forecast([*rows])
        self.forecast_used = not np.isnan(self._forecast).all()
        self._usual = facts.clouded / (facts.attempts + _CLEAR_ATTEMPTS_ASSUMED)
        self._seen_s, self._seen_cloud = _latest_nearby(backlog, facts.reports)

    def over(
        self, request: Ints, at_s: Floats, needs_clear_sky: Bools
    ) -> tuple[Floats, Ints, Bools]:
        """Judge the sky over some collections, each for a row of the backlog at a time.

        Return the chance that cloud spoils each, its sky cell, and whether the forecast is over
        its request's limit. A sky cell is one grid cell in one hour, or -1 if cloud is no matter.
        """
        hour = np.rint(at_s / 3600).astype(np.intp)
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
        cell = np.where(needs_clear_sky, hour * CELLS + self._grid[request], -1)
        return chance * needs_clear_sky, cell, over_limit


def _latest_nearby(backlog: Backlog, reports: Sequence[SkyReport]) -> tuple[Floats, Floats]:
    """Return when the sky was last seen near each request (-inf if never), and 1 if cloudy."""
    if not reports:
        return np.full(len(backlog), -np.inf), np.zeros(len(backlog))
    # They are sorted so that ties do not depend on the order in which a database lists them.
    listed = sorted((lon, lat, at.timestamp(), clouded) for lon, lat, at, clouded in reports)
    # The tree gives the index past its last point for "none".
    lon_deg, lat_deg, seen_s, cloud = np.array([*listed, (0, 0, -np.inf, 0)]).T
    tree = cKDTree(directions(lon_deg, lat_deg)[:-1])
    places = directions(backlog.lon_deg, backlog.lat_deg)
    _, nearby = tree.query(
        places, k=_NEAREST_REPORTS, distance_upper_bound=_NEARBY_KM / MEAN_RADIUS_KM
    )
    latest = nearby[np.arange(len(nearby)), seen_s[nearby].argmax(axis=1)]
    return seen_s[latest], cloud[latest]


def _spoiled(percent: Floats, limit_percent: Floats) -> Floats:
    """Turn a forecast into the chance that cloud spoils an image.

    With no limit, that is the chance that the target itself is covered. With one, it is the chance
    that the scene is cloudier than that. Scenes tend to be all clear or all cloud, so a scene's
    cover is taken to be Beta distributed about the forecast, with a + b = 2.
    """
    chance = percent / 100
    limited = np.isfinite(limit_percent) & (percent > 0)
    mean = np.minimum(chance[limited], 0.999)
    # A limit of 0 is read as under half a percent, which planners round to 0.
    limit = np.maximum(limit_percent[limited], 0.5) / 100
    chance[limited] = betaincc(2 * mean, 2 * (1 - mean), limit)
    return chance


class OrderSky:
    """The sky over orders, each of which can be collected on any of several days."""

    def __init__(self, sky: Sky, looks: Found, needs_clear_sky: Bools, planners: int) -> None:
        """`looks` has the best window of each day of each order. `planners` is their count."""
        cloud, cell, over_limit = sky.over(looks.target, looks.best_s, needs_clear_sky)
        pair = looks.target * planners + looks.offer
        first = np.flatnonzero(heads(pair))
        cloud = cloud[np.lexsort((cloud, pair))]
        self._planners, self._pairs = planners, pair[first]
        self._cloud = np.multiply.reduceat(np.where(ranks(pair) < _DAYS_TRIED, cloud, 1), first)
        self._cell = np.where(np.diff(first, append=len(pair)) > 1, -1, cell[first])
        self._over_limit = np.logical_and.reduceat(over_limit, first)

    def over(
        self, request: Ints, planner: Ints, alone: tuple[Floats, Ints, Bools]
    ) -> tuple[Floats, Ints, Bools]:
        """Correct what `Sky.over` said of these collections, for those that are orders."""
        if not len(self._pairs):
            return alone
        pair = request * self._planners + planner
        at = np.minimum(np.searchsorted(self._pairs, pair), len(self._pairs) - 1)
        is_order = self._pairs[at] == pair
        return (
            np.where(is_order, self._cloud[at], alone[0]),
            np.where(is_order, self._cell[at], alone[1]),
            np.where(is_order, self._over_limit[at], alone[2]),
        )
