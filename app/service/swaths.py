"""The size of an area's parts, from the sensors that could serve it."""

import math
from functools import cached_property

from ..domain.adapters import SystematicAdapter
from ..domain.extents import earth
from ..domain.geometry import MultiPolygon, Point, Polygon
from ..domain.planners import Aircraft, Asset, PlannerBody, Sensor
from ..domain.requests import RequestBody
from . import quality
from .context import Service

DEFAULT_TILE_KM = 10.0
_NARROWEST_KM = 0.05


class Swaths:
    """Reads the fleet once, and only if an area needs it."""

    def __init__(self, service: Service) -> None:
        self._service = service

    @cached_property
    def _fleet(self) -> list[PlannerBody]:
        return [each.body for each in self._service.planners().values() if not each.retired_at]

    @cached_property
    def _rows(self) -> dict[str, set[str]]:
        table = quality.read(self._service).root
        return {name.casefold(): {*map(str.casefold, row)} for name, row in table.items()}

    def sized(self, body: RequestBody) -> tuple[RequestBody, list[str]]:
        """The request with its `tile_km` settled, and any warning."""
        area = body.geometry
        if isinstance(area, Point) or body.tile_km is not None:
            return body, []
        swaths_km = [
            sensor.swath_km
            for planner in self._fleet
            if _is_welcome(planner, body, area)
            for asset in planner.assets
            if _is_in_reach(asset, area)
            for sensor in asset.sensors
            if sensor.swath_km and self._fits(sensor, body)
        ]
        tile_km = max(min(swaths_km, default=DEFAULT_TILE_KM), _NARROWEST_KM)
        guessed = (
            f"no fitting sensor states its swath, so a scene is taken to be {tile_km:g} km across; "
            "tile_km settles that"
        )
        return body.model_copy(update={"tile_km": tile_km}), [] if swaths_km else [guessed]

    def _fits(self, sensor: Sensor, body: RequestBody) -> bool:
        row = self._rows.get((body.target_type or "").casefold())
        return (
            (not body.sensors or sensor.key in map(str.casefold, body.sensors))
            and (row is None or sensor.key in row)
            and (sensor.gsd_m or math.inf) <= (body.constraints.max_gsd_m or math.inf)
        )


def _is_welcome(planner: PlannerBody, body: RequestBody, area: Polygon | MultiPolygon) -> bool:
    if isinstance(planner.adapter, SystematicAdapter) and not (
        body.sensors or body.constraints.max_gsd_m
    ):
        return False
    within = planner.service_area is None or planner.service_area.region.intersects(area.region)
    return within and body.welcomes(planner.name)


def _is_in_reach(asset: Asset, area: Polygon | MultiPolygon) -> bool:
    if not isinstance(asset, Aircraft):
        return True
    base, middle = asset.base, area.extent
    *_, away_m = earth().inv(base.lon_deg, base.lat_deg, middle.lon_deg, middle.lat_deg)
    return bool(away_m / 1000 - middle.radius_km <= asset.speed_kmh * asset.endurance_h / 2)
