"""The chance that cloud spoils a collection.

It starts from the usual sky of the place and season. The forecast moves it, less the further ahead
it looks, and so does what planners have just seen nearby. Last, each planner's own reports correct
it for that planner alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from scipy.spatial import cKDTree

from ...allocation.program import ranks
from ...domain.arrays import Bools, Floats, Ints
from ...domain.backlog import Backlog
from ...domain.geo.earth import MEAN_RADIUS_KM
from ...domain.geo.extents import directions
from ...domain.records import Planner
from ...domain.summaries import SkyReport
from ...estimation import climate, cloud_reports
from ...opportunities.row_runs import heads
from ...opportunities.tables import Found
from .facts import SkyFacts
from .sky_grid import cell_of, hours, places_of, spell_of
from .usual_sky import UsualSky

REPORTS_KEPT = timedelta(days=1)
_REPORT_WEIGHT = 0.9
_REPORT_FADES_S, _REPORT_FADES_KM = 6 * 3600, 150
"""A report's weight against the forecast falls by a factor of e in this time, or this distance."""
_NEARBY_KM = 2 * _REPORT_FADES_KM
_SEEN_SHAPE = 6.0
"""A scene's cover is Beta distributed about what was seen nearby, with a + b equal to this."""

_FORECAST_WEIGHT = 0.75
_FORECAST_FADES_S = 6 * 86_400
"""The forecast's weight against the usual sky falls as a bell curve, to 1 / e in this time."""
_FORECAST_SHAPE = 2.0
"""A scene's cover is taken to be Beta distributed about the forecast, with a + b equal to this."""
_LATITUDE_DAYS, _FORECAST_DAYS = 10, 15
"""The latitude alone, and a forecast for the present, are as sure as so many days of scenes."""

_DAYS_TRIED = 3
"""A provider is trusted to try an order on this many days, the clearest, if cloud is in the way."""


class Sky:
    """What is known of the sky over each request of a backlog."""

    def __init__(
        self,
        facts: SkyFacts,
        now: datetime,
        backlog: Backlog,
        first_s: Floats,
        fleet: Sequence[Planner] = (),
        in_catalogues: Mapping[int, Ints] | None = None,
    ) -> None:
        """`first_s` is when each request first needs a clear sky; infinite if it never does.

        `in_catalogues` has the requests whose past scenes are wanted, by planner position.
        """
        self._limit, self._now_s = backlog.max_cloud_percent, now.timestamp()
        self._grid = cell_of(backlog.lon_deg, backlog.lat_deg)
        self._hours, self._has_prior = hours(now), facts.has_prior
        self.usual = UsualSky(backlog, fleet, facts.past_scenes, in_catalogues or {})
        self.warnings = list(self.usual.warnings)
        self._forecast = np.full((0, len(self._hours)), np.nan)
        self._forecast_row = np.full(len(backlog), -1)
        if facts.forecast is not None:
            needy = np.argsort(first_s, kind="stable")[: (first_s < self._hours.stop * 3600).sum()]
            rows: dict[int, int] = {}
            self._forecast_row[needy] = [
                rows.setdefault(cell, len(rows)) for cell in self._grid[needy].tolist()
            ]
            self._forecast, warnings = facts.forecast([*rows])
            self.warnings += warnings
        self.forecast_used = not np.isnan(self._forecast).all()
        self._seen_s, self._seen_km, cover = _most_telling(backlog, facts.reports, self._now_s)
        self._seen_spoils = np.array(
            [
                climate.over_limit(cover, _SEEN_SHAPE, own)
                for own in (self._limit, self.usual.free_limit)
            ]
        )
        """The chance that such a sky spoils each request's image: a tasked one, and a free one."""
        # In these three the last entry is for a planner of -1, which is any that is tasked.
        self._is_free = np.array([*(each.body.is_systematic for each in fleet), False])
        self._trust = np.ones(len(fleet) + 1)
        self._ratio = np.ones((len(fleet) + 1, len(backlog)))
        for index, planner in enumerate(fleet):
            if attempts := facts.attempts.get(planner.id):
                self._learn(index, attempts)

    def _learn(self, planner: int, attempts: cloud_reports.Attempts) -> None:
        prior = climate.prior_cloud(attempts.lat_deg, np.full(len(attempts), np.inf))
        attempts = replace(
            attempts,
            usual=np.where(np.isnan(attempts.usual), prior, attempts.usual),
            expected=np.where(np.isnan(attempts.expected), prior, attempts.expected),
        )
        self._trust[planner] = trust = cloud_reports.forecast_trust(attempts)
        stated = _trusted(attempts.usual, attempts.expected, trust)
        cell = cell_of(attempts.lon_deg, attempts.lat_deg)
        spell, asked = spell_of(cell, attempts.at_s), places_of(self._grid)
        ratio = cloud_reports.odds_ratios(
            attempts, stated, places_of(cell), spell, asked, self._now_s
        )
        # A catalogue's record already holds the scenes that were reported from it.
        self._ratio[planner] = np.where(self.usual.has_record(planner), 1, ratio)

    def expected(self, request: Ints, planner: Ints, at_s: Floats) -> tuple[Floats, Floats, Bools]:
        """Judge some collections that need a clear sky, before their planners' reports count.

        Return the usual chance of cloud, that chance given the forecast and nearby reports, and
        whether the forecast is over the request's limit.
        """
        usual = self.usual.cloud(request, planner, at_s) * self._has_prior
        chance, over_limit = usual.copy(), np.zeros(len(usual), dtype=bool)
        if self.forecast_used:
            rows, percent = self._forecast_of(request, at_s)
            own, is_free = request[rows], self._is_free[planner[rows]]
            limit = np.where(is_free, self.usual.free_limit[own], self._limit[own])
            spoiled = climate.over_limit(percent / 100, _FORECAST_SHAPE, limit)
            chance[rows] += _FORECAST_WEIGHT * self._skill(at_s[rows]) * (spoiled - chance[rows])
            over_limit[rows] = percent > limit
        rows = np.flatnonzero(np.isfinite(self._seen_s)[request])
        age_s = np.abs(at_s[rows] - self._seen_s[request[rows]])
        away = np.hypot(age_s / _REPORT_FADES_S, self._seen_km[request[rows]] / _REPORT_FADES_KM)
        weight = _REPORT_WEIGHT * np.exp(-away)
        seen = self._seen_spoils[self._is_free[planner[rows]].astype(np.intp), request[rows]]
        chance[rows] += weight * (seen - chance[rows])
        return usual, chance, over_limit

    def _forecast_of(self, request: Ints, at_s: Floats) -> tuple[Ints, Floats]:
        """Return which of these collections have a forecast, and its percent of cloud."""
        hour, row = (
            np.rint(at_s / 3600).astype(np.intp) - self._hours.start,
            self._forecast_row[request],
        )
        rows = np.flatnonzero((hour >= 0) & (hour < len(self._hours)) & (row >= 0))
        percent = self._forecast[row[rows], hour[rows]]
        return rows[~np.isnan(percent)], percent[~np.isnan(percent)]

    def _skill(self, at_s: Floats) -> Floats:
        return np.exp(-((np.maximum(at_s - self._now_s, 0) / _FORECAST_FADES_S) ** 2))

    def over(
        self, request: Ints, at_s: Floats, needs_clear_sky: Bools, planner: Ints | None = None
    ) -> tuple[Floats, Ints, Bools]:
        """Judge the sky over some collections, each for a row of the backlog at a time.

        Return the chance that cloud spoils each, its sky cell, and whether the forecast is over
        its request's limit. The sky cell is -1 if cloud is no matter. What a planner's reports say
        of a place is left to `at_place`, since it applies to an order as a whole.
        """
        cloud, cell = np.zeros(len(request)), np.full(len(request), -1)
        over_limit, rows = np.zeros(len(request), dtype=bool), np.flatnonzero(needs_clear_sky)
        planner = np.full(len(rows), -1) if planner is None else planner[rows]
        request, at_s = request[rows], at_s[rows]
        usual, expected, over_limit[rows] = self.expected(request, planner, at_s)
        cloud[rows] = _trusted(usual, expected, self._trust[planner])
        cell[rows] = spell_of(self._grid[request], at_s)
        return cloud, cell, over_limit

    def at_place(self, request: Ints, planner: Ints, cloud: Floats) -> Floats:
        """Correct chances of cloud by what each planner has reported at and around that place."""
        return cloud_reports.with_odds_times(cloud, self._ratio[planner, request])

    def evidence(self, request: Ints, at_s: Floats) -> Floats:
        """Return the days of observation that each request's chance of cloud is worth."""
        days = _LATITUDE_DAYS + self.usual.days_of_record(request, at_s)
        rows, _ = self._forecast_of(request, at_s)
        days[rows] += _FORECAST_DAYS * self._skill(at_s[rows])
        return days


def _trusted(usual: Floats, expected: Floats, trust: Floats | float) -> Floats:
    return np.clip(usual + trust * (expected - usual), 0, 1)


def _most_telling(
    backlog: Backlog, reports: Sequence[SkyReport], now_s: float
) -> tuple[Floats, Floats, Floats]:
    """Return the time, distance and cover of the report that has most weight for each request.

    The time is -inf if there is none nearby.
    """
    if not reports:
        return np.full(len(backlog), -np.inf), np.zeros(len(backlog)), np.zeros(len(backlog))
    # They are sorted so that ties do not depend on the order in which a database lists them.
    listed = sorted((r.lon_deg, r.lat_deg, r.best_at.timestamp(), _cover(r)) for r in reports)
    lon_deg, lat_deg, seen_s, cloud = np.array(listed).T
    seen_at = MEAN_RADIUS_KM * directions(lon_deg, lat_deg)
    places = MEAN_RADIUS_KM * directions(backlog.lon_deg, backlog.lat_deg)
    age_km = (now_s - seen_s) * (_REPORT_FADES_KM / _REPORT_FADES_S)
    tree = cKDTree(np.column_stack([seen_at, age_km]))
    _, best = tree.query(np.column_stack([places, np.zeros(len(places))]))
    away_km = np.linalg.norm(places - seen_at[best], axis=1)
    return np.where(away_km <= _NEARBY_KM, seen_s[best], -np.inf), away_km, cloud[best]


def _cover(report: SkyReport) -> float:
    """Return the share of cloud that was reported, or the middle of what its outcome allows."""
    if report.cloud_percent is not None:
        return report.cloud_percent / 100
    if report.limit_percent is None:
        return float(report.clouded)
    return (report.limit_percent / 100 + report.clouded) / 2


class OrderSky:
    """The sky over orders, each of which can be collected on any of several days."""

    def __init__(self, sky: Sky, looks: Found, needs_clear_sky: Bools, planners: int) -> None:
        """`looks` has the best window of each day of each order. `planners` is their count."""
        cloud, cell, over_limit = sky.over(looks.target, looks.best_s, needs_clear_sky, looks.offer)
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
