"""A client for a STAPI provider's opportunity search, whether it answers at once or later."""

import asyncio
from collections.abc import AsyncIterator
from datetime import datetime
from typing import Annotated, Any

from pydantic import AliasChoices, BaseModel, BeforeValidator, Field

from ..domain.adapters import StapiAdapter
from ..domain.values import Instant, Number
from .linked import CallFailed, Lenient, Linked, LinkedApi, Page
from .outbound import Reply
from .stapi_product import interval

_PAGE_SIZE = 100
_FIRST_WAIT_S = 0.05
_LONGEST_WAIT_S = 2.0


class SearchEnded(CallFailed):
    """The provider gave up on one search, which says nothing of the next."""


def _interval(value: object) -> tuple[datetime, datetime]:
    return interval(str(value))


def _range(value: object) -> object:
    """Read a range that is written as a list, an object or a single number."""
    if isinstance(value, dict):
        return [value.get("minimum"), value.get("maximum")]
    return value if isinstance(value, list) else [value, value]


_Range = Lenient[Annotated[tuple[Number, Number], BeforeValidator(_range)]]


class Opportunity(BaseModel):
    """The properties of an opportunity that the provider lists."""

    window: Annotated[tuple[Instant, Instant], BeforeValidator(_interval)] = Field(alias="datetime")
    product_id: Lenient[str] = None
    off_nadir_deg: _Range = Field(None, alias="view:off_nadir")
    sun_elevation_deg: _Range = Field(None, alias="view:sun_elevation")
    platform: Lenient[str] = Field(None, validation_alias=AliasChoices("platform", "satelliteId"))


class _Feature(BaseModel):
    properties: Opportunity


class _Opportunities(Page):
    features: list[_Feature]


class _Status(Linked):
    status_code: str


class _Record(Linked):
    id: str
    status: _Status


async def opportunities(
    api: LinkedApi, adapter: StapiAdapter, asking: dict[str, Any]
) -> AsyncIterator[Opportunity]:
    """Yield the product's opportunities. A failure raises `CallFailed`, after those read so far."""
    url = api.at("products", adapter.product_id, "opportunities")
    body, prefer = asking | {"limit": _PAGE_SIZE}, {"Prefer": "wait"}
    reply = await api.call(url, body, prefer)
    if reply.status in (201, 202):
        pages = api.pages(_Opportunities, await _when_done(api, url, reply))
    else:
        pages = api.pages(_Opportunities, url, body, prefer, first=reply)
    async for page in pages:
        for feature in page.features:
            if feature.properties.product_id in (None, adapter.product_id):
                yield feature.properties


async def _when_done(api: LinkedApi, asked_at: str, reply: Reply) -> str:
    """Wait for a search that goes on at the provider, and return the URL of its opportunities."""
    record, wait_s = api.read(_Record, reply), _FIRST_WAIT_S
    url = api.at("searches", "opportunities", record.id)
    if location := reply.headers.get("location"):
        url = api.within(asked_at, location)
    while (code := record.status.status_code) != "completed":
        if code in ("failed", "cancelled", "canceled"):
            raise SearchEnded(f"its search ended as {code}")
        await asyncio.sleep(min(wait_s, api.left_s))
        record, wait_s = await api.get(_Record, url), min(2 * wait_s, _LONGEST_WAIT_S)
    link = record.link("opportunities") or record.status.link("opportunities")
    if link is None:
        raise CallFailed("its search completed with no link to the opportunities")
    return api.within(url, link.href)
