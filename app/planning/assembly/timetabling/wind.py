"""The hours in which an asset that states `max_wind_kmh` can work at each request's place.

An hour is too windy if more is forecast at its start or its end. An hour with no forecast is not.
"""

from datetime import datetime

import numpy as np

from ....domain.arrays import Bools, Floats, Ints
from ....opportunities.roots import Spans
from ....opportunities.row_runs import expand
from ....opportunities.tables import Found
from ..facts import Forecast
from ..search import SearchResult
from ..sky_grid import cell_of, hours

WINDY = "more wind than its max_wind_kmh is forecast whenever it could collect this"


class Wind:
    """The forecast wind at those of a search's requests that such an asset could serve."""

    def __init__(self, forecast: Forecast | None, now: datetime, searched: SearchResult) -> None:
        self._searched, self._first_hour = searched, hours(now).start
        self._limits_kmh = [each.body.wind_limits_kmh for each in searched.fleet]
        self._limited = np.array([min(own) < np.inf for own in self._limits_kmh], dtype=bool)
        self._row, self._kmh = np.full(len(searched.backlog), -1), np.zeros((1, 1))
        self.warnings: list[str] = []
        if not self._limited.any():
            return
        found, backlog = searched.found, searched.backlog
        rows = np.flatnonzero(self._limited[found.offer] & (found.start_s < hours(now).stop * 3600))
        rows = rows[np.argsort(found.start_s[rows], kind="stable")]
        request = found.target[rows[np.sort(np.unique(found.target[rows], return_index=True)[1])]]
        cells: dict[int, int] = {}
        self._row[request] = [
            cells.setdefault(cell, len(cells))
            for cell in cell_of(backlog.lon_deg[request], backlog.lat_deg[request]).tolist()
        ]
        kmh = np.full((len(cells), len(hours(now))), np.nan)
        if forecast is not None and cells:
            kmh, self.warnings = forecast([*cells])
        if unknown := int(np.isnan(kmh).all(axis=1)[self._row[request]].sum()):
            self.warnings.append(f"requests with no forecast of wind, taken as calm: {unknown:,}")
        # The last row is for places, and the last column for all later hours, with no forecast.
        self._kmh = np.pad(np.nan_to_num(np.fmax(kmh[:, :-1], kmh[:, 1:])), ((0, 1), (0, 1)))

    def calm(self, request: Ints, start_s: Floats, end_s: Floats, limit_kmh: Floats) -> Spans:
        """Return the calm parts of some spans, in order. Their rows are the spans' positions."""
        row, last_hour = self._row[request], self._kmh.shape[1] - 1
        blows = self._kmh.max(axis=1)[row] > limit_kmh
        first, last = (
            np.clip(at // 3600 - self._first_hour, 0, last_hour).astype(np.intp)
            for at in (start_s, end_s)
        )
        span, hour = expand(first, np.where(blows, np.maximum(last - first, 0) + 1, 1))
        opens_s = 3600.0 * (self._first_hour + hour)
        low = np.where(hour == first[span], start_s[span], opens_s)
        high = np.where(blows[span] & (hour < last[span]), opens_s + 3600, end_s[span])
        still = (self._kmh[row[span], hour] <= limit_kmh[span]) & (low < high)
        return Spans(span, low, high).take(still).merged(0)[0]

    def rules_out(self, windows: Found) -> Bools:
        """Mark the opportunities that have no calm spell as long as their duration.

        A planner with a timetable may use any of its assets, at any time of the phase.
        """
        searched, windy = self._searched, np.zeros(len(windows), dtype=bool)
        for index in np.flatnonzero(self._limited).tolist():
            rows, body = np.flatnonzero(windows.offer == index), searched.fleet[index].body
            own, limits_kmh = windows.take(rows), np.array(self._limits_kmh[index])
            start_s, end_s, limit_kmh = own.start_s, own.end_s, limits_kmh[own.asset]
            if body.schedule:
                limit_kmh = np.full(len(own), limits_kmh.max())
            if body.schedule and (cycle := body.cycle):
                opens_s = cycle.first_phase.timestamp() + own.phase * cycle.phase_s
                start_s = np.maximum(searched.targets.start_s[own.target], opens_s)
                end_s = np.minimum(searched.targets.end_s[own.target], opens_s + cycle.phase_s)
            calm = self.calm(own.target, start_s, end_s, limit_kmh)
            lasts = calm.high - calm.low >= searched.targets.duration_s[own.target[calm.row]] - 1e-3
            windy[rows] = np.bincount(calm.row[lasts], minlength=len(rows)) == 0
        return windy
