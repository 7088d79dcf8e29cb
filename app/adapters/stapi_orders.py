"""A client for a STAPI provider's orders: it places one, finds it again, and reads its history."""

import json
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any
from urllib.parse import unquote

import shapely
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, model_validator

from ..domain.adapters import StapiAdapter
from ..domain.geo.geometry import Geometry
from ..domain.geo.rfc7946 import standard_geojson
from ..domain.reports import CLOUD, Report
from ..domain.statuses import ReportStatus
from ..domain.values import Name, Percent, money_text
from .linked import CallFailed, Lenient, Linked, LinkedApi, Page
from .orders import Declined, Draft, Listed, OrderApi, OrderTerms, blames_sky
from .orders import Progress as Progress
from .orders import was_taken as was_taken
from .outbound import Reply
from .stapi_passes import link_to_pass
from .stapi_product import Product, describe, interval

# `received`, `held`, `reserved` and a provider's own codes leave the assignment as it is.
_ACCEPTED = ("accepted", "scheduled", "tasked", "processing")
_FAILED = ("cancelled", "canceled", "failed", "expired")
_USER_CANCELLED = ("user_cancelled", "user_canceled")
_FINAL = ("completed", "rejected", *_FAILED, *_USER_CANCELLED)
_NOT_RESULTS = {"self", "monitor", "root", "parent", "next", "prev", "invoice", "payment"}
_LOCATION = re.compile(r"/orders/([^/?#\s]{1,1000})/?(?:[?#]|$)")
_PAGE_SIZE = 100
_GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)
# Providers round what they echo.
SAME_TIME = timedelta(seconds=1)
_SAME_PLACE_DEG = 1e-5


def _zoned(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


class Status(Linked):
    """One entry in an order's history."""

    timestamp: Annotated[datetime, AfterValidator(_zoned)]
    status_code: Annotated[str, AfterValidator(str.lower)]
    reason_code: Lenient[str] = None
    reason_text: Lenient[str] = None
    cloud_percent: Lenient[Percent] = Field(None, alias="eo:cloud_cover")


class Order(Linked):
    """An order as the provider shows it. Only its id is required."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: Annotated[Name, Field(min_length=1)]
    product_id: Lenient[str] = None
    status: Lenient[Status] = None
    datetime: Lenient[str] = None
    geometry: Any = None
    filter: Any = None
    order_parameters: Lenient[dict[str, Any]] = None

    @model_validator(mode="before")
    @classmethod
    def _flat(cls, data: Any) -> Any:
        """Lift nested members, which STAPI's prose and its schema put at different depths."""
        for name in ("properties", "order_request", "search_parameters"):
            if isinstance(data, dict) and isinstance(inner := data.get(name), dict):
                own = {k: data[k] for k in ("id", "links") if k in data}
                both = [each.get("order_parameters") for each in (data, inner)]
                if isinstance(both[0], dict) and isinstance(both[1], dict):
                    own["order_parameters"] = both[0] | both[1]
                data = data | {k: v for k, v in inner.items() if v is not None} | own
        return data

    def may_be(self, body: dict[str, Any], adapter: StapiAdapter) -> bool | None:
        """Return whether posting that body could have made this order, or None if it is unclear.

        Our own reference decides first, since a provider may echo the rest in its own way.
        """
        name = adapter.reference_parameter or ""
        ours, theirs = body["order_parameters"].get(name), (self.order_parameters or {}).get(name)
        if ours and theirs:
            return bool(ours == theirs)
        if self.product_id not in (None, adapter.product_id):
            return False
        known = [self._is_at(body["geometry"]), self._is_during(body["datetime"])]
        return False if False in known else None if None in known else True

    def echoes(self, body: dict[str, Any]) -> bool:
        """Return whether the order also shows that body's filter and parameters."""
        shown = self.order_parameters or {}
        same = all(shown.get(name, v) == v for name, v in body["order_parameters"].items())
        return same and (self.filter or None) == body.get("filter")

    def _is_during(self, written: str) -> bool | None:
        try:
            ends = zip(interval(self.datetime or ""), interval(written), strict=True)
            return all(abs(theirs - ours) <= SAME_TIME for theirs, ours in ends)
        except (ValueError, OverflowError):
            return False if ".." in (self.datetime or "") else None

    def _is_at(self, geometry: dict[str, Any]) -> bool | None:
        ours, theirs = (
            shapely.from_geojson(json.dumps(each), on_invalid="ignore")
            for each in (geometry, self.geometry)
        )
        if theirs is None or theirs.is_empty:
            return None
        return bool(shapely.hausdorff_distance(ours, theirs) <= _SAME_PLACE_DEG)


class _Orders(Page):
    features: list[Order]

    @model_validator(mode="before")
    @classmethod
    def _either_name(cls, data: Any) -> Any:
        if isinstance(data, dict) and "orders" in data:
            return {"features": data["orders"]} | data
        return data


class _Statuses(Page):
    statuses: list[Status]


class _Fault(BaseModel):
    msg: str
    loc: list[str | int] = []


class _Problem(BaseModel):
    detail: str | list[_Fault]


@dataclass(frozen=True)
class Orders(OrderApi[Order]):
    """The calls about one STAPI provider's orders."""

    api: LinkedApi
    adapter: StapiAdapter
    product: Callable[[LinkedApi], Awaitable[Product]] | None = None
    """Where to get the product's description, if not from the provider each time."""
    by_pass: bool = False
    """Whether an order must name one opportunity."""

    async def draft(self, terms: OrderTerms, notes: dict[str, Any]) -> Draft:
        adapter = self.adapter
        product = await (self.product(self.api) if self.product else describe(self.api, adapter))
        body = product.asking(terms.start, terms.end, terms.geometry, terms.constraints)
        _check_price_as_sent(terms, body["geometry"])
        chosen = {
            adapter.mode_parameter: terms.mode,
            adapter.tier_parameter: terms.tier_name,
            adapter.reference_parameter: terms.reference,
        }
        named = {name: value for name, value in chosen.items() if name and value is not None}
        parameters = adapter.order_parameters | named
        if self.by_pass and (link := await link_to_pass(self.api, adapter, product, terms, notes)):
            dictated = link.body or {}
            theirs = dictated.get("order_parameters")
            parameters = (theirs if isinstance(theirs, dict) else {}) | parameters
            posted = (body if link.merge or not dictated else {}) | dictated
            posted["order_parameters"] = parameters
            known_by = {name: body[name] for name in ("datetime", "geometry")} | posted
            return Draft(known_by, link=link.model_copy(update={"body": posted}))
        return Draft(body | {"order_parameters": parameters})

    async def place(self, draft: Draft) -> tuple[Reply, Order | None]:
        if (link := draft.link) is None:
            return await self.post(draft.body)
        return self._placed(await self.api.call(link.href, link.body, link.headers))

    async def post(self, body: dict[str, Any]) -> tuple[Reply, Order | None]:
        """Place an order. Return the reply, and the order if the provider took it and named it."""
        url = self.api.at("products", self.adapter.product_id, "orders")
        return self._placed(await self.api.call(url, body))

    def _placed(self, reply: Reply) -> tuple[Reply, Order | None]:
        if not was_taken(reply):
            return reply, None
        try:
            return reply, self.api.read(Order, reply)
        except CallFailed:
            named = _LOCATION.search(reply.headers.get("location", ""))
            return reply, named and Order(id=self.api.quotable(unquote(named[1]), 1000))

    def objection(self, reply: Reply) -> str | None:
        """Return why the provider turned down this very order.

        It returns None if the fault may pass, or is ours.
        """
        if reply.status not in (400, 409, 422):
            return None
        try:
            detail = _Problem.model_validate_json(reply.body).detail
        except ValueError:
            detail = ""
        if not isinstance(detail, str):
            if any("order_parameters" in fault.loc for fault in detail):
                reply.error = f"answered {reply.status}: it does not take the order_parameters"
                return None
            detail = "; ".join(fault.msg for fault in detail)
        text = f"the provider answered {reply.status}"
        return self.api.quotable(f"{text}: {detail}" if detail else text)

    async def listed(self) -> AsyncIterator[list[Order]]:
        """Yield the provider's orders, a page at a time."""
        async for page in self.api.pages(_Orders, self.api.at("orders", limit=_PAGE_SIZE)):
            yield page.features

    async def ending_after(self, since: datetime) -> AsyncIterator[Listed]:
        async for page in self.listed():
            for order in page:
                window: tuple[datetime | None, datetime | None] = None, None
                with suppress(ValueError, OverflowError):
                    window = interval(order.datetime or "")
                ours = (order.order_parameters or {}).get(self.adapter.reference_parameter or "")
                reference = ours if isinstance(ours, str) else None
                yield Listed(order.id, reference, order.geometry, *window, self.at_a_glance(order))

    def candidates(self, body: dict[str, Any]) -> AsyncIterator[list[Order]]:
        return self.listed()

    def may_be(self, order: Order, body: dict[str, Any]) -> bool | None:
        return order.may_be(body, self.adapter)

    def echoes(self, order: Order, body: dict[str, Any]) -> bool:
        return order.echoes(body)

    def at_a_glance(self, order: Order) -> Progress:
        return self.progress_of(order.id, [order.status] if order.status else [])

    async def get(self, order_id: str) -> Order:
        return await self.api.get(Order, self.api.at("orders", order_id))

    async def progress(self, order_id: str) -> Progress:
        """Fetch an order's progress from its history or, as that route is optional, its status."""
        url = self.api.at("orders", order_id, "statuses", limit=_PAGE_SIZE)
        history: list[Status] = []
        try:
            history = [s async for page in self.api.pages(_Statuses, url) for s in page.statuses]
        except CallFailed as failure:
            if failure.reply.status in (401, 429, 503) or (
                failure.reply.sent and failure.reply.status is None
            ):
                raise
        if history:
            return self.progress_of(order_id, history)
        order = await self.get(order_id)
        if order.status is None:
            raise CallFailed("its answer cannot be read: the order has no status")
        return self.progress_of(order_id, [order.status])

    def progress_of(self, order_id: str, history: Sequence[Status]) -> Progress:
        """Return what a history amounts to. A completion counts, whatever came after it."""
        known = [each for each in history if each.status_code in (*_ACCEPTED, *_FINAL)]
        known.sort(key=lambda each: (each.timestamp, each.status_code in _FINAL))
        if done := [each for each in known if each.status_code == "completed"]:
            links = [link for s in done for link in s.links or [] if link.rel not in _NOT_RESULTS]
            results = self.api.results(self.api.at("orders", order_id, "statuses"), links)
            report = Report(
                status=ReportStatus.COMPLETED,
                reason=self._reason(done[-1]),
                cloud_percent=done[-1].cloud_percent,
                results=results,
            )
            return Progress([report], over=bool(results) and "partial" not in (report.reason or ""))
        accepted = any(each.status_code in _ACCEPTED for each in known)
        reports = [Report(status=ReportStatus.ACCEPTED)] if accepted else []
        if not known or (last := known[-1]).status_code in _ACCEPTED:
            return Progress(reports)
        if last.status_code in _USER_CANCELLED:
            return Progress(reports, called_off=True, over=True)
        cloudy = blames_sky(last.reason_code, last.reason_text)
        report = Report(
            status=ReportStatus.FAILED if last.status_code in _FAILED else ReportStatus.REJECTED,
            reason=CLOUD if cloudy else self._reason(last) or f"{last.status_code} by the provider",
            cloud_percent=last.cloud_percent,
        )
        return Progress([*reports, report], over=True)

    def _reason(self, status: Status) -> str | None:
        text = ": ".join(filter(None, [status.reason_code, status.reason_text]))
        return self.api.quotable(text, 1000) or None


def _check_price_as_sent(terms: OrderTerms, sent: dict[str, Any]) -> None:
    """Raise `Declined` if the product needs an outline around the place, which would cost more."""
    if terms.tariff is None or not terms.tariff.per_km2:
        return
    if terms.geometry["type"] != "MultiPolygon" or sent == standard_geojson(terms.geometry):
        return
    price = terms.tariff.price(_GEOMETRY.validate_python(sent).area_km2, terms.tier)
    if price > terms.fee:
        raise Declined(
            "it takes no MultiPolygon, and one outline around this would cost "
            f"{money_text(price)}; ask for each polygon by itself"
        )
