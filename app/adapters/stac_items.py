"""Reading a catalogue's STAC Items: whose they are, and what they say of their scenes."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Annotated, Any, TypeGuard

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, OnErrorOmit

from ..domain import limits
from ..domain.constraints import CONSTRAINTS
from ..domain.geo.geometry import Area
from ..domain.planners import PlannerBody, Satellite, Sensor
from ..domain.reports import Result
from ..domain.scenes import Scene
from ..domain.values import Instant
from .linked import Lenient, Link, Linked, LinkedApi
from .stac_assets import Asset, access_to

_ONE_INCIDENCE_KM = 25
"""The incidence that a wider scene states is that of its middle, and says little of a place."""
LONGEST_TAKE = timedelta(hours=2)
"""An Item that spans more than this is a composite, and no scene of a pass."""

FIELDS = ("collection", "properties.platform", "properties.gsd", "properties.sar:instrument_mode")
"""The fields to ask for, beside any others, so that `is_of_planner` can judge a trimmed Item."""

_COARSER_AT_MOST = 2
"""A sensor's products are up to this many times as coarse as its sharpest band."""
_SHORT_NAMES = {r"s([1-6][a-d])": r"sentinel\1", r"l[a-z]?0?([1-9])": r"landsat\1"}
_MISSION = re.compile(r"sentinel[1-6]|landsat")


def is_of_planner(feature: Mapping[str, Any], planner: PlannerBody) -> bool:
    """Return whether an Item could be by one of a planner's sensors.

    Its collection, platform, resolution and kind of sensor must fit, as far as it states them.
    """
    collections = getattr(planner.adapter, "collections", None)
    if collections and feature.get("collection") not in (None, *collections):
        return False
    platform = _members(feature.get("properties")).get("platform")
    if isinstance(platform, str) and not _flies(planner, platform_key(platform)):
        return False
    return any(is_of_sensor(feature, s) for asset in planner.assets for s in asset.sensors)


def is_of_sensor(feature: Mapping[str, Any], sensor: Sensor) -> bool:
    """Return whether an Item is about as sharp as a sensor, and no radar's if that is a camera."""
    by_radar = any(name.startswith("sar:") for name in _members(feature.get("properties")))
    gsd_m = _resolution_m(feature)
    too_coarse = gsd_m and sensor.gsd_m and gsd_m > _COARSER_AT_MOST * sensor.gsd_m
    return not (too_coarse or (by_radar and sensor.needs_clear_sky))


def platform_key(name: str) -> str:
    """Return a platform's name as it is matched, so that `S2A` is `Sentinel-2A`."""
    key = re.sub(r"[\W_]", "", name.casefold())
    for short, full in _SHORT_NAMES.items():
        if match := re.fullmatch(short, key):
            return match.expand(full)
    return key


def _flies(planner: PlannerBody, platform: str) -> bool:
    """Return whether a platform may be the planner's. Some catalogues name only the mission."""
    if platform in map(platform_key, getattr(planner.adapter, "other_platforms", ())):
        return True
    for satellite in (each for each in planner.assets if isinstance(each, Satellite)):
        if satellite.platform is not None:
            if platform_key(satellite.platform).startswith(platform):
                return True
        else:
            # A satellite that is named after a well-known mission rules out all other missions.
            mission = _MISSION.match(platform_key(satellite.name))
            if mission is None or platform.startswith(mission[0]):
                return True
    return not any(isinstance(each, Satellite) for each in planner.assets)


def _members(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _resolution_m(feature: Mapping[str, Any]) -> float | None:
    """Return the finest resolution that an Item states, of itself or of one of its assets."""
    properties = _members(feature.get("properties"))
    stated = [properties.get("gsd"), properties.get("sar:pixel_spacing_range")]
    stated += [_members(each).get("gsd") for each in _members(feature.get("assets")).values()]
    return min((each for each in stated if _is_number(each) and each > 0), default=None)


def _outline(value: Any) -> Any:
    """Return a geometry without the foreign members that GeoJSON allows."""
    return {k: value.get(k) for k in ("type", "coordinates")} if isinstance(value, dict) else value


class _Properties(BaseModel):
    model_config = ConfigDict(extra="allow")

    at: Instant | None = Field(None, alias="datetime")
    start: Instant | None = Field(None, alias="start_datetime")
    end: Instant | None = Field(None, alias="end_datetime")
    platform: Lenient[str] = None


class _Item(Linked):
    id: str
    collection: str | None = None
    geometry: Annotated[Area, BeforeValidator(_outline)]
    properties: _Properties
    assets: Lenient[dict[str, OnErrorOmit[Asset]]] = None


def scene_of(api: LinkedApi, feature: Any, start: datetime, end: datetime) -> Scene | None:
    """Return an Item's scene if it was taken within the span. It may raise `ValidationError`."""
    item = _Item.model_validate(feature)
    times = item.properties
    first, last = times.start or times.at, times.end or times.at
    if first is None or last is None or last - first > LONGEST_TAKE or first > end or last < start:
        return None
    stated = {**(times.model_extra or {}), "gsd": _resolution_m(feature)}
    measures = {
        name: value
        for name, each in CONSTRAINTS.items()
        if (value := stated.get(each.stapi_name)) is not None
        if value in each.choices
        or (not each.choices and _is_number(value) and each.least <= value <= each.most)
    }
    if item.geometry.extent.radius_km > _ONE_INCIDENCE_KM:
        measures = {k: own for k, own in measures.items() if not k.endswith("_incidence_deg")}
    return Scene(
        id=item.id,
        taken_at=min(max(times.at or first, start), end),
        platform=api.quotable(times.platform or "", limits.LABEL_CHARACTERS - 3) or None,
        footprint=item.geometry,
        measures=measures,
        results=_results(api, item),
    )


def _results(api: LinkedApi, item: _Item) -> list[Result]:
    """Return the link to the Item itself, and then its assets and its thumbnail."""

    def label(text: str | None) -> str | None:
        return api.quotable(text or "", limits.LABEL_CHARACTERS - 3).strip() or None

    def described(base: str, link: Link, **more: Any) -> list[Result]:
        more["scene_id"] = label(item.id)
        return [each.model_copy(update=more) for each in api.results(base, [link])]

    own, base, found = item.link("self"), api.at("search"), []
    if own is None and item.collection:
        own = Link(href=api.at("collections", item.collection, "items", item.id))
    if own is not None:
        own = Link(href=own.href, type="application/geo+json")
        found = described(base, own, name="item", roles=["metadata"])
        base = found[0].href if found else base
    for name, asset in (item.assets or {}).items():
        roles = list(filter(None, map(label, asset.roles or ())))[: limits.TAGS] or None
        for each in described(base, asset, name=label(name), title=label(asset.title), roles=roles):
            access = access_to(each.href, asset, item.properties.model_extra or {})
            found.append(each.model_copy(update=access))
    if thumbnail := item.link("thumbnail"):
        found += described(base, thumbnail, name="thumbnail", roles=["thumbnail"])
    first_of_each: dict[str, Result] = {}
    for each in found:
        first_of_each.setdefault(each.href, each)
    return list(first_of_each.values())
