"""The search of a STAC API for the scene of a pass."""

import json
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Annotated, Any

import shapely
from pydantic import BaseModel, BeforeValidator, Field, OnErrorOmit, TypeAdapter, ValidationError
from shapely.affinity import translate

from ..domain import limits
from ..domain.adapters import SystematicAdapter
from ..domain.geo.geometry import Area
from ..domain.reports import Report
from ..domain.statuses import ReportStatus
from ..domain.values import Instant, Percent, time_text
from .linked import CallFailed, Lenient, Link, Linked, LinkedApi, Page

_PAGE_SIZE = 100
_LONGEST_TAKE = timedelta(hours=2)
_LEFT_OUT = 0.001
"""The share of an area that scenes may miss, since footprints are drawn roughly."""
_AREA: TypeAdapter[Area] = TypeAdapter(Area)


def _outline(value: Any) -> Any:
    """Return a geometry without the foreign members that GeoJSON allows."""
    return {k: value.get(k) for k in ("type", "coordinates")} if isinstance(value, dict) else value


class _Properties(BaseModel):
    at: Instant | None = Field(None, alias="datetime")
    start: Instant | None = Field(None, alias="start_datetime")
    end: Instant | None = Field(None, alias="end_datetime")
    cloud_percent: Lenient[Percent] = Field(None, alias="eo:cloud_cover")


class _Item(Linked):
    id: str
    collection: str | None = None
    geometry: Annotated[Area, BeforeValidator(_outline)]
    properties: _Properties
    assets: Lenient[dict[str, OnErrorOmit[Link]]] = None

    def taken_within(self, start: datetime, end: datetime) -> datetime | None:
        """Return the Item's time, brought within the span, or None if it was not taken then.

        A composite of many days is no scene of a pass, and gives None.
        """
        times = self.properties
        first, last = times.start or times.at, times.end or times.at
        if first is None or last is None or last - first > _LONGEST_TAKE:
            return None
        return min(max(times.at or first, start), end) if first <= end and last >= start else None


class _Items(Page):
    features: list[Any]


async def find_scene(
    api: LinkedApi,
    adapter: SystematicAdapter,
    place: dict[str, Any],
    start: datetime,
    end: datetime,
) -> Report | None:
    """Return the completion that the catalogue shows, or None if it surely shows none.

    The least cloudy scene is preferred. It raises `CallFailed` if the answer cannot be known.
    """
    items, unreadable = [], False
    for feature in await search(api, adapter, place, start, end):
        try:
            item = _Item.model_validate(feature)
        except ValidationError:
            unreadable = True
            continue
        wanted = not adapter.collections or item.collection in (None, *adapter.collections)
        if wanted and item.taken_within(start, end):
            items.append(item)
    items.sort(key=lambda i: (i.properties.cloud_percent is None, i.properties.cloud_percent or 0))
    if chosen := _covering(items, place):
        return _completion(api, chosen, start, end)
    if unreadable:
        raise CallFailed("it lists an Item that cannot be read")
    return None


async def search(
    api: LinkedApi,
    adapter: SystematicAdapter,
    place: dict[str, Any],
    start: datetime,
    end: datetime,
) -> list[Any]:
    """Return the Items at a place and time, by POST, or by GET if the catalogue takes only that."""
    if place["type"] == "Point":
        place = place | {"coordinates": place["coordinates"][:2]}
    span = f"{time_text(start)}/{time_text(end)}"
    body: dict[str, Any] = {"intersects": place, "datetime": span, "limit": _PAGE_SIZE}
    query = body | {"intersects": json.dumps(place, separators=(",", ":"))}
    if adapter.collections:
        body["collections"] = adapter.collections
        query["collections"] = ",".join(adapter.collections)
    reply = await api.call(api.at("search"), body)
    if reply.status in (404, 405, 501):
        pages = api.pages(_Items, api.at("search", **query))
    else:
        pages = api.pages(_Items, api.at("search"), body, first=reply)
    return [feature async for page in pages for feature in page.features]


async def check(api: LinkedApi, adapter: SystematicAdapter, now: datetime) -> None:
    """Raise `CallFailed` unless the catalogue can be searched, and has the collections."""
    await search(api, adapter, {"type": "Point", "coordinates": [0, 0]}, now - _LONGEST_TAKE, now)
    # A search of a collection that does not exist finds nothing, and says no more.
    listed = [await api.call(api.at("collections", name)) for name in adapter.collections]
    for name, reply in zip(adapter.collections, listed, strict=True):
        if reply.status == 404 and (await api.call(api.at("collections"))).ok:
            raise CallFailed(f"it has no collection {name}", reply)


def _covering(items: Sequence[_Item], place: dict[str, Any]) -> list[_Item]:
    """Return the first Item that covers the place or, for an area, some that do together."""
    if place["type"] == "Point":
        return [item for item in items if item.geometry.covers(*place["coordinates"][:2])][:1]
    whole = shapely.union_all(_AREA.validate_python(place).shapes)
    seen = [(item, _with_wrapped_copies(item.geometry)) for item in items]
    for item, footprint in seen:
        if whole.difference(footprint).area <= _LEFT_OUT * whole.area:
            return [item]
    chosen, rest = [], whole
    for item, footprint in seen:
        if rest.intersection(footprint).area > 0:
            chosen.append(item)
            rest = rest.difference(footprint)
            if rest.area <= _LEFT_OUT * whole.area:
                return chosen
    return []


def _with_wrapped_copies(area: Area) -> shapely.Geometry:
    """Return the area with copies 360 degrees east and west, to match across 180 degrees."""
    shifts_deg = (-360, 0, 360)
    return shapely.union_all(
        [translate(shape, shift) for shape in area.shapes for shift in shifts_deg]
    )


def _completion(api: LinkedApi, items: Sequence[_Item], start: datetime, end: datetime) -> Report:
    """Return the report of a collection by these Items, with their links and assets as results."""
    results, polygons = [], []
    for item in items:
        own = item.link("self")
        if own is None and item.collection:
            own = Link(href=api.at("collections", item.collection, "items", item.id))
        links = [Link(href=own.href, type=own.type or "application/geo+json")] if own else []
        named = api.results(api.at("search"), links)
        base = named[0].href if named else api.at("search")
        results += named + api.results(base, (item.assets or {}).values())
        outline = item.geometry
        polygons += [outline.coordinates] if outline.type == "Polygon" else outline.coordinates
    clouds = [c for item in items if (c := item.properties.cloud_percent) is not None]
    joined = {"type": "MultiPolygon", "coordinates": polygons}
    return Report(
        status=ReportStatus.COMPLETED,
        collected_at=items[0].taken_within(start, end),
        cloud_percent=max(clouds, default=None),
        footprint=items[0].geometry if len(items) == 1 else _AREA.validate_python(joined),
        results=results[: limits.RESULTS],
    )
