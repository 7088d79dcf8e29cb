"""The size of an area's parts, from the sensors that could serve it."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ...domain.backlog import Backlog, preferences_key_of
from ...domain.geo.geometry import Point
from ...domain.planners import Aircraft, Asset
from ...domain.records import Planner
from ...domain.requests import RequestBody
from ...opportunities import fit
from ...opportunities.tables import Offer, Targets
from .facts import QualityTable
from .preferences import Preferences

DEFAULT_TILE_KM = 10.0
_NARROWEST_KM, _WIDEST_KM = 0.05, 20_000.0
_ONE_TRACK = (
    "with same_geometry, only an occurrence in which the first one's track recurs can be served, "
    "which the odds of those to come leave out; let each window span the satellite's repeat cycle"
)


class TileSizes:
    """Settles `tile_km` for requests that leave it out, by the rules that the search applies."""

    def __init__(self, fleet: Sequence[Planner], quality_table: QualityTable) -> None:
        self._fleet = [planner for planner in fleet if not planner.retired_at]
        self._table = quality_table
        self._known: dict[tuple[str, float | None], list[tuple[float, Planner, Asset]]] = {}

    def sized(self, body: RequestBody) -> tuple[RequestBody, list[str]]:
        """Return the request with the narrowest fitting swath as its `tile_km`, and any warning."""
        area = body.geometry
        if body.repeat and body.repeat.same_geometry:
            whole = None if isinstance(area, Point) else body.tile_km or _WIDEST_KM
            return body.model_copy(update={"tile_km": whole}), [_ONE_TRACK]
        if isinstance(area, Point) or body.tile_km is not None:
            return body, []
        middle = cache(partial(_middle_of, body))
        for swath_km, planner, asset in self._fitting(body):
            served = planner.body.service_area
            if served is not None and not served.region.intersects(area.region):
                continue
            if not isinstance(asset, Aircraft) or _reaches(asset, middle(), area.extent.radius_km):
                return body.model_copy(update={"tile_km": max(swath_km, _NARROWEST_KM)}), []
        guessed = (
            "no fitting sensor states its swath, so a scene is taken to be "
            f"{DEFAULT_TILE_KM:g} km across; tile_km settles that"
        )
        return body.model_copy(update={"tile_km": DEFAULT_TILE_KM}), [guessed]

    def _fitting(self, body: RequestBody) -> list[tuple[float, Planner, Asset]]:
        """Return each asset's narrowest swath that suits the request, narrowest first."""
        key = preferences_key_of(body), body.constraints.max_gsd_m
        if key not in self._known:
            preferences, target = (
                Preferences(Backlog.of_one(body, body.window.end)),
                _middle_of(body),
            )
            quality = preferences.sensor_quality(self._table, self._fleet)
            found = []
            for planner in self._fleet:
                barred = preferences.barring(planner)
                offer = Offer(planner.body, {}, range(0), (0, 0), barred, preferences.name_sensors)
                if (fit.allowed(target, offer) & fit.asked_for(target, offer))[0]:
                    for asset in planner.body.assets:
                        swaths_km = [
                            sensor.swath_km
                            for sensor in asset.sensors
                            if sensor.swath_km
                            if not np.isnan(fit.sensor_quality(target, quality, sensor)[0])
                        ]
                        found += [(min(swaths_km), planner, asset)] if swaths_km else []
            self._known[key] = sorted(found, key=lambda each: each[0])
        return self._known[key]


def _reaches(aircraft: Aircraft, middle: Targets, radius_km: float) -> bool:
    """Return whether the aircraft can get to within this distance of an area's middle."""
    return bool(fit.distance_km(middle, aircraft) - radius_km <= fit.range_km(middle, aircraft))


def _middle_of(body: RequestBody) -> Targets:
    """Return the middle of the request's area as a target, with what decides if a sensor fits."""
    place, gsd_m = body.geometry.extent, body.constraints.max_gsd_m or np.inf
    line = [place.lon_deg, place.lat_deg, 0, 0, 0, body.duration_s, np.inf, -np.inf, gsd_m]
    return Targets(*np.array(line)[:, None], preferences_key=np.zeros(1, np.intp))  # type: ignore[misc]
