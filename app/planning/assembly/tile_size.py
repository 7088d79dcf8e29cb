"""The size of an area's parts, from the sensors that could serve it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ...domain.backlog import Backlog, preferences_key_of
from ...domain.geometry import Point
from ...domain.planners import Aircraft, Asset
from ...domain.records import Planner
from ...domain.requests import RequestBody
from ...opportunities import fit
from ...opportunities.tables import Offer, Targets
from .facts import QualityTable
from .preferences import Preferences

DEFAULT_TILE_KM = 10.0
_NARROWEST_KM = 0.05


class TileSizes:
    """Settles `tile_km` for requests that leave it out, by the rules that the search applies."""

    def __init__(self, fleet: Sequence[Planner], quality_table: QualityTable) -> None:
        self._fleet = [planner for planner in fleet if not planner.retired_at]
        self._table = quality_table
        self._known: dict[tuple[str, float | None], list[tuple[float, Planner, Asset]]] = {}

    def sized(self, body: RequestBody) -> tuple[RequestBody, list[str]]:
        """Return the request with the narrowest fitting swath as its `tile_km`, and any warning."""
        area = body.geometry
        if isinstance(area, Point) or body.tile_km is not None:
            return body, []
        for swath_km, planner, asset in self._fitting(body):
            served = planner.body.service_area
            if (served is None or served.region.intersects(area.region)) and _reaches(asset, body):
                return body.model_copy(update={"tile_km": max(swath_km, _NARROWEST_KM)}), []
        guessed = (
            "no fitting sensor states its swath, so a scene is taken to be "
            f"{DEFAULT_TILE_KM:g} km across; tile_km settles that"
        )
        return body.model_copy(update={"tile_km": DEFAULT_TILE_KM}), [guessed]

    def _fitting(self, body: RequestBody) -> list[tuple[float, Planner, Asset]]:
        """Return the swaths of the sensors that suit the request anywhere, narrowest first."""
        key = preferences_key_of(body), body.constraints.max_gsd_m
        if key not in self._known:
            preferences, target = Preferences(_backlog_of(body)), _middle_of(body)
            quality = preferences.sensor_quality(self._table, self._fleet)
            found = []
            for planner in self._fleet:
                barred = preferences.barring(planner)
                offer = Offer(planner.body, {}, range(0), (0, 0), barred, preferences.name_sensors)
                if (fit.allowed(target, offer) & fit.asked_for(target, offer))[0]:
                    found += [
                        (sensor.swath_km, planner, asset)
                        for asset in planner.body.assets
                        for sensor in asset.sensors
                        if sensor.swath_km
                        if not np.isnan(fit.sensor_quality(target, quality, sensor)[0])
                    ]
            self._known[key] = sorted(found, key=lambda each: each[0])
        return self._known[key]


def _reaches(asset: Asset, body: RequestBody) -> bool:
    """Return whether the asset may be able to get to any of the area."""
    if not isinstance(asset, Aircraft):
        return True
    middle = _middle_of(body)
    nearest_km = fit.distance_km(middle, asset) - body.geometry.extent.radius_km
    return bool((nearest_km <= fit.range_km(middle, asset))[0])


def _backlog_of(body: RequestBody) -> Backlog:
    known_at: datetime = body.window.start or body.window.end
    return Backlog.of_one(body, known_at)


def _middle_of(body: RequestBody) -> Targets:
    """Return the request as a search would see it if it were a point at its middle."""
    target = Targets.of(_backlog_of(body), preferences_key=np.zeros(1, np.intp))
    return replace(target, side_km=np.zeros(1))
