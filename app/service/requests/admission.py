"""What a request must pass, beyond being well formed, before it is stored or given odds."""

import math
from functools import cached_property

from ...domain.adapters import SystematicAdapter
from ...domain.allowances import Allowance
from ...domain.errors import Invalid
from ...domain.extents import earth
from ...domain.geometry import MultiPolygon, Point, Polygon
from ...domain.planners import Aircraft, Asset, PlannerBody, Sensor
from ...domain.records import Caller
from ...domain.requests import RequestBody
from ...domain.values import unknown_name
from ..context import Service
from ..fleet import quality

_MOST_WARNINGS = 20


class Admission:
    """For one call. It reads the fleet at most once, however many requests it admits."""

    def __init__(self, service: Service, caller: Caller | None) -> None:
        self._service, self._swaths = service, Swaths(service)
        self._allowance = Allowance() if caller is None else caller.allowance
        self.warnings: list[str] = []

    @cached_property
    def _planners(self) -> set[str]:
        return {name.casefold() for name in self._service.planner_names().values()}

    @cached_property
    def _sensors(self) -> set[str]:
        fleet = (each.body for each in self._service.planners().values() if not each.retired_at)
        return {sensor.key for body in fleet for asset in body.assets for sensor in asset.sensors}

    def admit(self, body: RequestBody, before: RequestBody | None = None) -> RequestBody:
        """The request as it will be stored. `before` is the one that it replaces."""
        for field in ("allow_planners", "exclude_planners"):
            # A misspelt name would quietly let in the planner that was to be kept out.
            for index, name in enumerate(getattr(body, field)):
                if name.casefold() not in self._planners and name not in getattr(before, field, ()):
                    detail = unknown_name(name, self._planners, "planner")
                    raise Invalid(detail, f"#/{field}/{index}")
        body, warnings = self._swaths.sized(self._allowance.admit(body, before))
        warnings += [
            f"no planner has a sensor of the type '{name}' now"
            for name in body.sensors
            if name.casefold() not in self._sensors and self._sensors
        ]
        for each in warnings:
            if each not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
                self.warnings.append(each)
        return body


def check_callback(service: Service, body: RequestBody) -> None:
    if (url := body.callback_url) and (objection := service.outbound.objections([url]).get(url)):
        raise Invalid(objection, "#/callback_url")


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
