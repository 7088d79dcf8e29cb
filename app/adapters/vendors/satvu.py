"""SatVu's tasking API. An order is one scene about a point, and is priced before it is posted."""

import math
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any
from urllib.parse import quote, urlsplit

from pydantic import AliasPath, BaseModel, Field

from ...domain.adapters import SatVuAdapter
from ...domain.money.quotes import Quote
from ...domain.reports import Result
from ...domain.statuses import ReportStatus
from ...domain.values import Instant, time_text
from ..linked import CallFailed, Lenient, Page
from ..orders import Declined, Draft, NotReady, OrderTerms, Progress
from ..outbound import Reply
from ..stac_assets import Asset
from ..stapi_product import interval
from .angles import off_nadir_band
from .signed_files import Item, completion, signed_result
from .vendor import (
    ACCEPTED,
    Currency,
    MinorUnits,
    OrderId,
    Task,
    Vendor,
    aim_point,
    middle_of,
)

_LEAST_CLOUD_PERCENT = 25
_MOST_OFF_NADIR_DEG = 45
_MOST_LOOKS = 12
"""How often a feasibility study is looked at before the order goes out without it."""
_MODES = ("day", "night", "day-night")
_NOT_STUDIED = ("name", "licence_level", "addon:withhold")


class _Price(BaseModel):
    currency: Currency
    total: MinorUnits

    @property
    def quote(self) -> Quote:
        return Quote.of_minor_units(self.total, self.currency)


class _Priced(BaseModel):
    price: _Price


class _Change(BaseModel):
    datetime_updated: Instant
    reason: Lenient[str] = None


def _property(name: str) -> Any:
    return Field(None, validation_alias=AliasPath("properties", name))


class SatVuOrder(Task):
    reference: Lenient[str] = _property("name")
    geometry: Any = None
    during: Lenient[str] = _property("datetime")
    status: Lenient[str] = _property("status")
    history: Lenient[list[_Change]] = _property("status_history")
    price: Lenient[_Price] = None

    @property
    def window(self) -> tuple[datetime | None, datetime | None]:
        with suppress(ValueError, OverflowError):
            return interval(self.during or "")
        return None, None

    @property
    def middle(self) -> tuple[float, float] | None:
        return middle_of(self.geometry)


class _Orders(Page):
    features: list[SatVuOrder]


class _Study(BaseModel):
    id: OrderId
    status: Lenient[str] = _property("status")


class _Download(BaseModel):
    url: str


class SatVu(Vendor[SatVuAdapter, SatVuOrder]):
    model = SatVuOrder

    @classmethod
    def root_of(cls, adapter: SatVuAdapter) -> str:
        root = urlsplit(adapter.url)
        path = f"{root.path.rstrip('/')}/{quote(adapter.contract_id, safe='')}"
        return root._replace(path=path).geturl()

    def orders_url(self) -> str:
        return self.api.at("tasking", "orders", "")

    async def check(self, sample: OrderTerms) -> Quote:
        self.api.read(_Orders, self.explained(await self.api.call(self.orders_url())))
        return await self._quote(self._body(sample))

    async def draft(self, terms: OrderTerms, notes: dict[str, Any]) -> Draft:
        body = self._body(terms)
        if not terms.is_pressed and notes.get("looks", 0) < _MOST_LOOKS:
            await self._study(body, notes)
        return Draft(body, await self._quote(body))

    def _body(self, terms: OrderTerms) -> dict[str, Any]:
        wanted, (least, most) = terms.constraints, off_nadir_band(terms)
        properties = dict(self.adapter.order_parameters)
        if (cloud := wanted.get("max_cloud_percent")) is not None:
            properties["max_cloud_cover"] = max(math.floor(cloud), _LEAST_CLOUD_PERCENT)
        if least is not None:
            properties["min_off_nadir"] = math.ceil(least)
        if most is not None:
            properties["max_off_nadir"] = min(math.floor(most), _MOST_OFF_NADIR_DEG)
        if terms.mode in _MODES:
            properties["satvu:day_night_mode"] = terms.mode
        if wanted.get("min_sun_elevation_deg", -90) >= 0:
            properties["satvu:day_night_mode"] = "day"
        during = f"{time_text(terms.start)}/{time_text(terms.end)}"
        properties |= {"product": "standard", "datetime": during, "name": terms.reference}
        geometry = {"type": "Point", "coordinates": list(aim_point(terms))}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    async def _study(self, body: dict[str, Any], notes: dict[str, Any]) -> None:
        """Begin a feasibility study, or look at it. It is only advice, so faults are ignored."""
        route = ("tasking", "feasibilities")
        if "study" in notes:
            reply = await self.api.call(self.api.at(*route, notes["study"]))
        else:
            reply = await self.api.call(self.api.at(*route, ""), _without(body, *_NOT_STUDIED))
        looks, notes["looks"] = notes.get("looks", 0) + 1, _MOST_LOOKS
        try:
            study = self.api.read(_Study, reply)
        except CallFailed:
            if reply.status == 429:
                notes["looks"] = looks
                raise
            return
        if study.status == "not feasible":
            raise Declined("the provider finds it infeasible")
        if study.status in ("pending", "processing"):
            notes |= {"study": study.id, "looks": looks}
            raise NotReady

    async def _quote(self, body: dict[str, Any]) -> Quote:
        reply = await self.api.call(self.api.at("tasking", "price", ""), _without(body, "name"))
        return self.api.read(_Priced, self.unless_declined(reply)).price.quote

    async def pages(self, since: datetime) -> AsyncIterator[list[SatVuOrder]]:
        async for page in self.api.pages(_Orders, self.orders_url()):
            yield page.features

    def at_a_glance(self, order: SatVuOrder) -> Progress:
        code = order.status or "staged"
        if code in ("failed", "expired"):
            last = max(order.history or [], key=lambda each: each.datetime_updated, default=None)
            return self.ended(ReportStatus.FAILED, code, last.reason if last else None, True)
        return Progress(
            [] if code == "cancelled" else [ACCEPTED],
            called_off=code == "cancelled",
            over=code == "cancelled",
            code=code,
            quote=order.price.quote if order.price else None,
        )

    async def progress(self, order_id: str) -> Progress:
        progress = self.at_a_glance(await self.get(order_id))
        if progress.code != "fulfilled":
            return progress
        item = await self.api.get(Item, self.order_url(order_id, "acquisition", "details"))
        access = "It needs SatVu's credentials, and leads to a ZIP of every file."
        listing = self.linked(self.order_url(order_id, "download"), "download", access)
        bundle = await self._bundle(order_id, item)
        report = completion(self.api, [item], [*bundle, *listing])
        return replace(progress, reports=[report], over=bool(bundle))

    async def _bundle(self, order_id: str, item: Item) -> list[Result]:
        """Return the signed link to a ZIP of every file. A 202 says that it is not yet packed."""
        url = replace(self.api, url=self.order_url(order_id)).at("download", redirect="false")
        reply = await self.api.call(url)
        if reply.status not in (200, 429):
            return []
        asset = Asset(
            href=self.api.read(_Download, reply).url, type="application/zip", roles=["data"]
        )
        return signed_result(self.api, item, "zip", asset)

    async def cancel(self, order_id: str) -> Reply:
        return self.explained(await self.api.send("POST", self.order_url(order_id, "cancel")))


def _without(body: dict[str, Any], *names: str) -> dict[str, Any]:
    properties = {name: value for name, value in body["properties"].items() if name not in names}
    return body | {"properties": properties}
