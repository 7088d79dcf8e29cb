"""A client for a STAPI provider's opportunity search, whether it answers at once or later."""

from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field

from ..domain.adapters import StapiAdapter
from ..domain.values import Instant, Number
from .linked import CallFailed, Lenient, Link, Linked, LinkedApi, Page
from .stapi_product import interval

_PAGE_SIZE = 100
_ORDER = "create-order"


class SearchEnded(CallFailed):
    """The provider gave up on one search, which says nothing of the next."""


def _interval(value: object) -> object:
    return value if isinstance(value, list) else interval(str(value))


def _range(value: object) -> object:
    """Read a range that is written as a list, an object or a single number."""
    if isinstance(value, dict):
        return [value.get("minimum"), value.get("maximum")]
    return value if isinstance(value, list) else [value, value]


_Range = Lenient[Annotated[tuple[Number, Number], BeforeValidator(_range)]]


class Opportunity(BaseModel):
    """The properties of an opportunity that the provider lists."""

    model_config = ConfigDict(validate_by_name=True)

    window: Annotated[tuple[Instant, Instant], BeforeValidator(_interval)] = Field(alias="datetime")
    product_id: Lenient[str] = None
    off_nadir_deg: _Range = Field(None, alias="view:off_nadir")
    sun_elevation_deg: _Range = Field(None, alias="view:sun_elevation")
    platform: Lenient[str] = Field(None, validation_alias=AliasChoices("platform", "satelliteId"))

    def keeps(self, limits: Mapping[str, Any]) -> bool:
        """Check the angles that it states, since its provider may not filter by them."""
        most, least = limits.get("max_off_nadir_deg"), limits.get("min_sun_elevation_deg")
        if self.off_nadir_deg and most is not None and min(self.off_nadir_deg) > most:
            return False
        return not (
            self.sun_elevation_deg and least is not None and max(self.sun_elevation_deg) < least
        )


class Feature(Linked):
    """An opportunity with its links."""

    properties: Opportunity

    @property
    def order_link(self) -> Link | None:
        return self.link(_ORDER)


class _Opportunities(Page):
    features: list[Feature]


class _Status(Linked):
    status_code: str


class _Record(Linked):
    id: str
    status: _Status


@dataclass(frozen=True)
class Running:
    """A search that goes on at the provider."""

    url: str


@dataclass(frozen=True)
class Finished:
    """What a search found."""

    features: list[Feature]
    sells_window: bool
    """Whether the provider gave a link that orders the whole interval."""
    url: str
    """What its links are relative to."""

    @property
    def is_by_pass(self) -> bool:
        """Whether an order must name one of the opportunities, as far as their links show."""
        links = [link for each in self.features if (link := each.order_link)]
        has_token = any((link.body or {}).get("order_parameters") for link in links)
        return has_token or (bool(links) and not self.sells_window)


async def begin(
    api: LinkedApi, adapter: StapiAdapter, asking: dict[str, Any], later: bool = False
) -> Running | Finished:
    """Start a search, or raise `CallFailed`. With `later`, the provider need not answer at once."""
    url = api.at("products", adapter.product_id, "opportunities")
    body, prefer = asking | {"limit": _PAGE_SIZE}, {"Prefer": "respond-async" if later else "wait"}
    reply = await api.call(url, body, prefer)
    if reply.status not in (201, 202):
        return await _read(api.pages(_Opportunities, url, body, prefer, first=reply), adapter, url)
    record, location = api.read(_Record, reply), reply.headers.get("location")
    at = api.within(url, location) if location else api.at("searches", "opportunities", record.id)
    return await _outcome(api, adapter, record, at)


async def resume(api: LinkedApi, adapter: StapiAdapter, search: Running) -> Running | Finished:
    """Look at a search once, or raise `CallFailed`."""
    reply = await api.call(api.within(api.url, search.url))
    if reply.status in (404, 410):
        raise SearchEnded("it no longer knows its search")
    return await _outcome(api, adapter, api.read(_Record, reply), search.url)


async def _outcome(
    api: LinkedApi, adapter: StapiAdapter, record: _Record, url: str
) -> Running | Finished:
    if (code := record.status.status_code) in ("failed", "cancelled", "canceled"):
        raise SearchEnded(f"its search ended as {code}")
    if code != "completed":
        return Running(url)
    link = record.link("opportunities") or record.status.link("opportunities")
    if link is None:
        raise SearchEnded("its search completed with no link to the opportunities")
    url = api.within(url, link.href)
    return await _read(api.pages(_Opportunities, url), adapter, url)


async def _read(pages: AsyncIterator[_Opportunities], adapter: StapiAdapter, url: str) -> Finished:
    read = [page async for page in pages]
    features = [each for page in read for each in page.features]
    return Finished(
        [each for each in features if each.properties.product_id in (None, adapter.product_id)],
        any(link.rel == _ORDER for page in read for link in page.links or []),
        url,
    )
