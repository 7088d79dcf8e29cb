"""The search of a STAC API for scenes."""

import json
from collections.abc import AsyncGenerator, Callable
from datetime import datetime
from typing import Any, NamedTuple

from pydantic import ValidationError

from ..domain.adapters import SystematicAdapter
from ..domain.geo.rfc7946 import standard_geojson
from ..domain.reports import Report
from ..domain.scenes import Scene, clearest_first, cover_of
from ..domain.values import time_text
from .linked import CallFailed, LinkedApi, Page
from .stac_items import LONGEST_TAKE, scene_of

_PAGE_SIZE = 100


class _Items(Page):
    features: list[Any]


class Listing(NamedTuple):
    """The scenes that a search found."""

    scenes: list[Scene]
    has_unreadable: bool
    """Whether it also listed an Item that cannot be read, and might be a scene."""

    def require_complete(self) -> None:
        """Raise `CallFailed` unless the absence of a scene from the listing can be relied on."""
        if self.has_unreadable:
            raise CallFailed("it lists an Item that cannot be read")


async def list_scenes(
    api: LinkedApi,
    adapter: SystematicAdapter,
    place: dict[str, Any],
    start: datetime,
    end: datetime,
    is_wanted: Callable[[dict[str, Any]], bool],
) -> Listing:
    """Return the scenes of the wanted Items at a place and time, or raise `CallFailed`."""
    scenes, has_unreadable = list[Scene](), False
    for feature in await search(api, adapter, place, start, end):
        if isinstance(feature, dict) and not is_wanted(feature):
            continue
        try:
            scenes += filter(None, [scene_of(api, feature, start, end)])
        except ValidationError:
            has_unreadable = True
    return Listing(scenes, has_unreadable)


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

    def is_wanted(feature: dict[str, Any]) -> bool:
        return not adapter.collections or feature.get("collection") in (None, *adapter.collections)

    listing = await list_scenes(api, adapter, place, start, end, is_wanted)
    if (cover := cover_of(place, clearest_first(listing.scenes))).is_whole:
        return cover.report()
    listing.require_complete()
    return None


async def search(
    api: LinkedApi,
    adapter: SystematicAdapter,
    place: dict[str, Any],
    start: datetime,
    end: datetime,
) -> list[Any]:
    """Return the Items at a place and time."""
    return [each async for page in pages_of(api, adapter, place, start, end) for each in page]


async def pages_of(
    api: LinkedApi,
    adapter: SystematicAdapter,
    place: dict[str, Any] | None,
    start: datetime,
    end: datetime,
    fields: dict[str, list[str]] | None = None,
) -> AsyncGenerator[list[Any], None]:
    """Yield each page of a search, by POST, or by GET if the catalogue takes only that.

    With no place it searches everywhere, one Item to a page. `fields` trims the Items, where the
    catalogue has that extension.
    """
    body: dict[str, Any] = {"datetime": f"{time_text(start)}/{time_text(end)}", "limit": 1}
    query = dict(body)
    if place is not None:
        if place["type"] == "Point":
            place = place | {"coordinates": place["coordinates"][:2]}
        place = standard_geojson(place)
        body |= {"intersects": place, "limit": _PAGE_SIZE}
        query = body | {"intersects": json.dumps(place, separators=(",", ":"))}
    if adapter.collections:
        body["collections"] = adapter.collections
        query["collections"] = ",".join(adapter.collections)
    url, sent = api.at("search"), body if fields is None else body | {"fields": fields}
    reply = await api.call(url, sent)
    if fields is not None and reply.status in (400, 422):
        reply = await api.call(url, sent := body)
    if reply.status in (404, 405, 501):
        pages = api.pages(_Items, api.at("search", **query))
    else:
        pages = api.pages(_Items, url, sent, first=reply)
    async for page in pages:
        yield page.features


async def check(api: LinkedApi, adapter: SystematicAdapter, now: datetime) -> None:
    """Raise `CallFailed` unless the catalogue can be searched, and has the collections."""
    await search(api, adapter, {"type": "Point", "coordinates": [0, 0]}, now - LONGEST_TAKE, now)
    # A search of a collection that does not exist finds nothing, and says no more.
    listed = [await api.call(api.at("collections", name)) for name in adapter.collections]
    for name, reply in zip(adapter.collections, listed, strict=True):
        if reply.status == 404 and (await api.call(api.at("collections"))).ok:
            raise CallFailed(f"it has no collection {name}", reply)
