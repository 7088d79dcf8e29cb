"""The sensors that could take a scene in a window that was found for another.

The search keeps one window for each request, planner and phase. Another sensor may use it only if
that is sure to be able to collect then, and with the same chance of cloud.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from ....domain.planners import Asset, PlannerBody, Satellite, Sensor
from ...cover import Scene


class Mode(NamedTuple):
    """A sensor, by its asset's position in the planner and its own on that asset."""

    asset: int
    position: int

    def sensor(self, body: PlannerBody) -> Sensor:
        return body.assets[self.asset].sensors[self.position]


@dataclass(frozen=True, kw_only=True)
class SceneOfAsset(Scene):
    """A scene that names its sensor's asset, which need not be that of the carrier's window."""

    asset: int


def stand_ins(body: PlannerBody, found: Mode) -> list[Mode]:
    """Return the sensors that could collect in any window of the one `found`, which is one."""
    own_asset, own = body.assets[found.asset], found.sensor(body)
    return [
        Mode(index, position)
        for index, asset in enumerate(body.assets)
        if index == found.asset or (not body.finds_its_own and _go_alike(asset, own_asset))
        for position, sensor in enumerate(asset.sensors)
        if _terms(body, asset, sensor) == _terms(body, own_asset, own)
        if _is_no_stricter(sensor, own)
    ]


def _go_alike(one: Asset, other: Asset) -> bool:
    """Return whether two assets can be in the same places at the same times."""
    apart = {"name", "sensors"}
    alike = one.model_dump(exclude=apart) == other.model_dump(exclude=apart)
    return alike and not isinstance(one, Satellite)


def _terms(body: PlannerBody, asset: Asset, sensor: Sensor) -> object:
    tariff = body.tariff_of(sensor)
    timings = [body.timing_of(tier) for tier in tariff.tiers]
    return asset.needs_clear_sky(sensor), timings, not tariff.least


def _is_no_stricter(sensor: Sensor, than: Sensor) -> bool:
    """Return whether a sensor's limits of pointing and light allow all that another's do."""
    sun_deg, other_sun_deg = (
        -inf if each.min_sun_elevation_deg is None else each.min_sun_elevation_deg
        for each in (sensor, than)
    )
    return (
        sun_deg <= other_sun_deg
        and (sensor.min_off_nadir_deg or 0) <= (than.min_off_nadir_deg or 0)
        and (sensor.max_off_nadir_deg or inf) >= (than.max_off_nadir_deg or inf)
        and sensor.look_side in (None, than.look_side)
    )
