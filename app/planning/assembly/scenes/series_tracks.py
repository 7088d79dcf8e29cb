"""Keeping the occurrences of a series to the geometry of its first collection.

The first send is given the side, the direction and a narrow range of incidence of its pass, as
constraints. While it is open or once it has delivered, later occurrences take on those constraints,
and go only to the same sensor in the same orbit. At one place, that leaves one ground track.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import TypeAdapter

from ....domain.arrays import Bools
from ....domain.assignments import Assignment
from ....domain.backlog import Backlog
from ....domain.constraints import RADAR_LIMITS
from ....domain.elements import Elements
from ....domain.geo.geometry import Geometry
from ....domain.limit_columns import OTHER_LIMITS
from ....domain.records import Planner
from ....domain.summaries import SeriesView
from ....opportunities.tables import Offer, Targets
from ....opportunities.viewing import viewing
from ..facts import SearchFacts

LEEWAY_DEG = 0.5
"""How far a repeat's incidence may be from the first one's. Neighbouring tracks differ by more."""
_SAME_INCLINATION_DEG, _SAME_MOTION_REV_DAY = 0.1, 0.01
_ROUNDING_DEG = 1e-6
_ANY_SENSOR, _ANY_SATELLITE = 0, 1
_GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)


class SeriesTracks:
    """The geometry to which each request of a backlog must keep."""

    def __init__(self, facts: SearchFacts, backlog: Backlog) -> None:
        self._orbits = facts.orbits
        self._views: list[SeriesView] = []
        self.track = np.full(len(backlog), _ANY_SENSOR)
        """The column `track` of the search's targets."""
        self.other_limits = backlog.other_limits
        """The backlog's column, with the limits that each series has settled on."""
        keeping = {key for key, parent in facts.parents.items() if parent.same_geometry}
        if not keeping:
            return
        self.other_limits = backlog.other_limits.copy()
        for row in (row for row, key in enumerate(backlog.parent_id) if key in keeping):
            view = facts.series_views.get(backlog.parent_id[row])
            if view is None or not _still_holds(view, backlog, row):
                self.track[row] = _ANY_SATELLITE
                continue
            self._views.append(view)
            self.track[row] = _ANY_SATELLITE + len(self._views)
            for name, each in RADAR_LIMITS.items():
                limit = each.number(view.terms["constraints"][name])
                self.other_limits[row, OTHER_LIMITS.index(name)] = limit

    def on_track(self, planner: Planner) -> Bools | None:
        """Return the `on_track` of a planner's offer."""
        if not self.track.any():
            return None
        orbits = self._orbits.get(planner.id, {})
        sensors = [(orbits.get(a.name), s) for a in planner.body.assets for s in a.sensors]
        rows = [[True] * len(sensors), [orbit is not None for orbit, _ in sensors]]
        for view in self._views:
            first = orbits.get(view.asset) if view.planner_id == planner.id else None
            rows.append(
                [
                    (sensor.type, sensor.mode) == (view.sensor, view.mode) and _alike(first, orbit)
                    for orbit, sensor in sensors
                ]
            )
        return np.array(rows, dtype=bool)


def _still_holds(view: SeriesView, backlog: Backlog, row: int) -> bool:
    """Return whether an earlier send settled a geometry, for the request as it is now."""
    sent = view.terms["constraints"]
    if any(sent.get(name) is None for name in RADAR_LIMITS):
        return False
    place = _GEOMETRY.validate_python(view.terms["geometry"]).extent
    moved_deg = np.hypot(place.lon_deg - backlog.lon_deg[row], place.lat_deg - backlog.lat_deg[row])
    span_deg = sent["max_incidence_deg"] - sent["min_incidence_deg"]
    allowed = (
        each.satisfies(each.number(sent[name]), backlog.limit(name)[row])
        for name, each in RADAR_LIMITS.items()
    )
    return moved_deg < _ROUNDING_DEG and span_deg < 2 * LEEWAY_DEG + _ROUNDING_DEG and all(allowed)


def _alike(one: Elements | None, other: Elements | None) -> bool:
    return (
        one is not None
        and other is not None
        and abs(one.inclination_deg - other.inclination_deg) <= _SAME_INCLINATION_DEG
        and abs(one.mean_motion_rev_day - other.mean_motion_rev_day) <= _SAME_MOTION_REV_DAY
    )


class TrackKeeper:
    """Writes each series' geometry on the new assignments of one iteration."""

    def __init__(self, backlog: Backlog, targets: Targets, offers: Sequence[Offer]) -> None:
        self._backlog, self._targets, self._offers = backlog, targets, offers
        self._settled: set[str] = set()

    def is_free(self, row: int) -> bool:
        """Return whether a request may have another. Only one may settle a series' geometry."""
        return self._backlog.parent_id[row] not in self._settled

    def written(self, row: int, planner: int, made: Assignment) -> Assignment:
        """Return the assignment with the geometry of its series among its constraints."""
        if (track := self._targets.track[row]) == _ANY_SENSOR:
            return made
        target = self._targets.take(np.array([row]))
        limits = {name: target.limit(name)[0] for name in RADAR_LIMITS}
        if track == _ANY_SATELLITE:
            self._settled.add(self._backlog.parent_id[row])
            at_s = np.array([made.best_at.timestamp()])
            seen = viewing(self._offers[planner].elements[made.asset], target, at_s)
            own = {name: seen.measure(name)[0] for name in RADAR_LIMITS}
            middle_deg = round(float(seen.incidence_deg[0]), 2)
            own["min_incidence_deg"] = max(round(middle_deg - LEEWAY_DEG, 2), 0)
            own["max_incidence_deg"] = min(round(middle_deg + LEEWAY_DEG, 2), 90)
            limits = {k: each.stricter(own[k], limits[k]) for k, each in RADAR_LIMITS.items()}
        stated = {name: each.written(limits[name]) for name, each in RADAR_LIMITS.items()}
        return replace(made, terms=made.terms | {"constraints": made.terms["constraints"] | stated})
