"""Capella's tasking API. A task is priced after it is posted, and waits for our approval."""

import re
from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count
from typing import Any

import shapely
from pydantic import AliasChoices, AliasPath, BaseModel, Field, RootModel

from ...domain import limits
from ...domain.adapters import CapellaAdapter
from ...domain.geo.geometry import Point
from ...domain.geo.rfc7946 import standard_geojson
from ...domain.money.quotes import Quote
from ...domain.reports import Report
from ...domain.statuses import ReportStatus
from ...domain.values import Instant, Label
from ..linked import CallFailed, Lenient
from ..orders import Declined, Draft, OrderTerms, Progress
from ..outbound import Reply
from .angles import look_band, rounded_inwards
from .vendor import ACCEPTED, GEOMETRY, OrderId, Task, Vendor, middle_of

_PAGE_SIZE = 250
_MOST_VERTICES = 249
_HEIGHT_KM = 600
"""The height at which an incidence becomes a look angle, which is all that Capella takes."""
_PRICE = re.compile(r"([$€£])\s*(\d{1,3}(?:,\d{3})+|\d+)(\.\d{1,2})?")
_SYMBOLS = {"$": "USD", "€": "EUR", "£": "GBP"}
_ACCESS = (
    "It needs a Capella account. Download the images in Capella's console, or with "
    "download_products(collect_id=...) of capella-console-client."
)


def _property(*path: str) -> AliasPath:
    return AliasPath("properties", *path)


class _Status(BaseModel):
    time: Instant
    code: str
    message: Lenient[str] = None


class CapellaTask(Task):
    id: OrderId = Field(validation_alias=AliasChoices(_property("taskingrequestId"), "id"))
    reference: Lenient[str] = Field(None, validation_alias=_property("customAttribute1"))
    geometry: Any = None
    opens: Lenient[Instant] = Field(None, validation_alias=_property("windowOpen"))
    closes: Lenient[Instant] = Field(None, validation_alias=_property("windowClose"))
    history: Lenient[list[_Status]] = Field(None, validation_alias=_property("statusHistory"))
    total: Lenient[str] = Field(None, validation_alias=_property("order", "summary", "total"))

    @property
    def window(self) -> tuple[datetime | None, datetime | None]:
        return self.opens, self.closes

    @property
    def middle(self) -> tuple[float, float] | None:
        return middle_of(self.geometry)

    @property
    def quote(self) -> Quote | None:
        """Its price, which Capella writes as text such as `$1,000.00`."""
        if (found := _PRICE.fullmatch((self.total or "").strip())) is None:
            return None
        return Quote(Decimal(found[2].replace(",", "") + (found[3] or "")), _SYMBOLS[found[1]])


class _User(BaseModel):
    id: str


class _Page(BaseModel):
    results: list[CapellaTask]
    totalPages: int


class _Collect(BaseModel):
    collectId: Label
    windowOpen: Lenient[Instant] = None
    collectStatusHistory: Lenient[list[_Status]] = None

    @property
    def is_delivered(self) -> bool:
        history = self.collectStatusHistory
        return not history or any(each.code == "delivered" for each in history)


class Capella(Vendor[CapellaAdapter, CapellaTask]):
    model = CapellaTask
    has_review = True

    def orders_url(self) -> str:
        return self.api.at("task")

    async def check(self, sample: OrderTerms) -> None:
        await self._user()

    async def _user(self) -> _User:
        return self.api.read(_User, self.explained(await self.api.call(self.api.at("user"))))

    async def draft(self, terms: OrderTerms, notes: dict[str, Any]) -> Draft:
        geometry = _one_outline(terms.geometry)
        usual = {
            "taskingrequestDescription": "",
            "collectionTier": "standard",
            "collectionType": "spotlight",
            "archiveHoldback": "none",
            "customAttribute2": None,
        }
        chosen = {"collectionTier": terms.tier_name, "collectionType": terms.mode}
        own = {
            "taskingrequestName": f"Skymuster {terms.reference}",
            "customAttribute1": terms.reference,
            "windowOpen": _time_text(terms.start),
            "windowClose": _time_text(terms.end),
            "pre_approval": False,
            "collectConstraints": _constraints(terms, geometry["type"] == "Point"),
        }
        properties = usual | self.adapter.order_parameters | _stated(chosen) | own
        body = {"type": "Feature", "geometry": geometry, "properties": properties}
        return Draft(body | _stated({"contractId": self.adapter.contract_id}))

    async def pages(self, since: datetime) -> AsyncIterator[list[CapellaTask]]:
        since -= timedelta(hours=1)
        query = {
            "includeRepeatingTasks": {"eq": False},
            "userId": (await self._user()).id,
            "windowClose": {"gte": _time_text(since)},
        }
        for number in count(1):
            url = self.api.at("tasks", "search", page=number, limit=_PAGE_SIZE)
            page = self.api.read(_Page, self.explained(await self.api.call(url, {"query": query})))
            yield page.results
            if number >= page.totalPages:
                return

    def at_a_glance(self, order: CapellaTask) -> Progress:
        """`active` is no promise, and an `anomaly` may be retried, so neither changes anything."""
        history = order.history or []
        codes = [each.code.lower() for each in history]
        last = max(history, key=lambda each: each.time, default=None)  # The newest comes first.
        code = "completed" if "completed" in codes else last.code.lower() if last else "received"
        accepted, text = "accepted" in codes, last.message if last else None
        if code in ("rejected", "expired", "error", "failed"):
            status = ReportStatus.FAILED if accepted else ReportStatus.REJECTED
            return self.ended(status, code, text, accepted)
        return Progress(
            [ACCEPTED] if accepted or code == "completed" else [],
            called_off=code == "canceled",
            over=code == "canceled",
            code=code,
            quote=order.quote,
            is_being_priced=code == "received",
            awaits_approval=code == "review",
        )

    async def progress(self, order_id: str) -> Progress:
        order = await self.get(order_id)
        if not order.history:
            raise CallFailed("its answer cannot be read: the task has no statusHistory")
        if (progress := self.at_a_glance(order)).code != "completed":
            return progress
        url = self.api.at("collects", "list", order_id)
        collects = (await self.api.get(RootModel[list[_Collect]], url)).root
        results = [
            result
            for each in collects
            if each.is_delivered
            for result in self.linked(
                self.api.at("collects", each.collectId),
                "collect",
                _ACCESS,
                scene_id=each.collectId,
                collected_at=each.windowOpen,
            )
        ]
        report = Report(status=ReportStatus.COMPLETED, results=results[: limits.RESULTS])
        return replace(progress, reports=[report], over=bool(results))

    async def cancel(self, order_id: str) -> Reply:
        return await self._set_status(order_id, "canceled")

    async def review(self, order_id: str, approve: bool) -> Reply:
        return await self._set_status(order_id, "approved" if approve else "rejected")

    async def _set_status(self, order_id: str, status: str) -> Reply:
        url = self.order_url(order_id, "status")
        return self.explained(await self.api.send("PATCH", url, {"status": status}))


def _time_text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _stated(members: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in members.items() if value is not None}


def _constraints(terms: OrderTerms, is_point: bool) -> dict[str, Any]:
    wanted, (least, most) = terms.constraints, rounded_inwards(*look_band(terms, _HEIGHT_KM))
    own_side = None if terms.sensor is None else terms.sensor.look_side
    return _stated(
        {
            "lookDirection": wanted.get("look_side") or own_side or "either",
            "ascDsc": wanted.get("orbit_direction") or "either",
            "squint": "enabled" if is_point else "disabled",
            "offNadirMin": least,
            "offNadirMax": most,
        }
    )


def _one_outline(geometry: dict[str, Any]) -> dict[str, Any]:
    """Return the place as Capella takes it: a point, or one polygon of few vertices and no hole."""
    place = GEOMETRY.validate_python(geometry)
    if isinstance(place, Point):
        return {"type": "Point", "coordinates": place.coordinates[:2]}
    region = place.region
    outline = shapely.Polygon(region.exterior) if isinstance(region, shapely.Polygon) else None
    if outline is None or len(outline.exterior.coords) > _MOST_VERTICES:
        if region.bounds[2] - region.bounds[0] > 180:
            raise Declined("it takes no area that crosses 180 degrees; ask for each side by itself")
        outline = shapely.Polygon(shapely.get_coordinates(region.convex_hull))
    if len(outline.exterior.coords) > _MOST_VERTICES:
        outline = shapely.Polygon(shapely.get_coordinates(outline.oriented_envelope))
    ring = shapely.get_coordinates(outline).tolist()
    return standard_geojson({"type": "Polygon", "coordinates": [ring]})
