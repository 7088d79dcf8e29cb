"""A client for a STAPI provider's orders: it places one, finds it again, and reads its history."""

import json
import re
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any
from urllib.parse import unquote

import shapely
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from ..domain.adapters import StapiAdapter
from ..domain.reports import CLOUD, Report
from ..domain.statuses import ReportStatus
from ..domain.values import Name, Percent
from .linked import CallFailed, Lenient, Linked, LinkedApi, Page
from .outbound import Reply
from .stapi_product import interval

# `received`, `held`, `reserved` and a provider's own codes leave the assignment as it is.
_ACCEPTED = ("accepted", "scheduled", "tasked", "processing")
_FAILED = ("cancelled", "canceled", "failed", "expired")
_USER_CANCELLED = ("user_cancelled", "user_canceled")
_FINAL = ("completed", "rejected", *_FAILED, *_USER_CANCELLED)
_CLOUD = re.compile(r"cloud(?![ _-]?(storage|bucket|deliver|upload|provider|service|optimi))", re.I)
_NOT_RESULTS = {"self", "monitor", "root", "parent", "next", "prev", "invoice", "payment"}
_LOCATION = re.compile(r"/orders/([^/?#\s]{1,1000})/?(?:[?#]|$)")
_PAGE_SIZE = 100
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
        for name in ("properties", "search_parameters"):
            if isinstance(data, dict) and isinstance(data.get(name), dict):
                data = data | data[name] | {k: data[k] for k in ("id", "links") if k in data}
        return data

    def may_be(self, body: dict[str, Any], adapter: StapiAdapter) -> bool | None:
        """Return whether posting that body could have made this order, or None if it is unclear."""
        if self.product_id not in (None, adapter.product_id):
            return False
        name = adapter.reference_parameter or ""
        ours, theirs = body["order_parameters"].get(name), (self.order_parameters or {}).get(name)
        if ours and theirs:
            return bool(ours == theirs)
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
class Progress:
    """What an order's history amounts to, as the reports that a planner would have made."""

    reports: list[Report] = field(default_factory=list)
    called_off: bool = False
    """Whether the customer cancelled the order, by some other way than the API."""
    over: bool = False
    """Whether nothing more is to come, not even results."""


def was_taken(reply: Reply) -> bool:
    """Return whether the answer to a post says that an order was made."""
    return 200 <= (reply.status or 0) < 300 or reply.status == 303


@dataclass(frozen=True)
class Orders:
    """The calls about one provider's orders."""

    api: LinkedApi
    adapter: StapiAdapter

    async def post(self, body: dict[str, Any]) -> tuple[Reply, Order | None]:
        """Place an order. Return the reply, and the order if the provider took it and named it."""
        reply = await self.api.call(
            self.api.at("products", self.adapter.product_id, "orders"), body
        )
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
        cloudy = _CLOUD.search(last.reason_code or last.reason_text or "")
        report = Report(
            status=ReportStatus.FAILED if last.status_code in _FAILED else ReportStatus.REJECTED,
            reason=CLOUD if cloudy else self._reason(last) or f"{last.status_code} by the provider",
            cloud_percent=last.cloud_percent,
        )
        return Progress([*reports, report], over=True)

    def _reason(self, status: Status) -> str | None:
        text = ": ".join(filter(None, [status.reason_code, status.reason_text]))
        return self.api.quotable(text, 1000) or None
