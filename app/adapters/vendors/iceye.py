"""ICEYE's tasking API. A task is one scene about a point, and is priced before it is posted."""

from collections.abc import AsyncIterator
from datetime import datetime, timedelta
from typing import Any

from pydantic import AliasPath, BaseModel, Field

from ...domain.adapters import IceyeAdapter
from ...domain.money.quotes import Quote
from ...domain.statuses import ReportStatus
from ...domain.values import Instant, time_text
from ..linked import CallFailed, Lenient
from ..orders import Declined, Draft, OrderTerms, Progress
from ..outbound import Reply
from .angles import incidence_band, rounded_inwards
from .signed_files import Item, completion
from .vendor import ACCEPTED, Currency, MinorUnits, Task, Vendor, aim_point

_PAGE_SIZE = 100
_PRICED_BY = ("contractID", "imagingMode", "exclusivity", "priority", "sla", "eula")
_LONGEST_AHEAD = timedelta(days=15)
"""No task was created longer than this before its window ends."""
_USUAL_INCIDENCE_DEG = (15, 35)
"""ICEYE takes both ends of a band. These serve where neither request nor sensor gives one."""
_HEIGHT_KM = 500
"""The height at which a look angle becomes an incidence. Higher satellites keep the limit too."""


class IceyeTask(Task):
    reference: Lenient[str] = None
    status: Lenient[str] = None
    lon: Lenient[float] = Field(None, validation_alias=AliasPath("pointOfInterest", "lon"))
    lat: Lenient[float] = Field(None, validation_alias=AliasPath("pointOfInterest", "lat"))
    start: Lenient[Instant] = Field(None, validation_alias=AliasPath("acquisitionWindow", "start"))
    end: Lenient[Instant] = Field(None, validation_alias=AliasPath("acquisitionWindow", "end"))

    @property
    def window(self) -> tuple[datetime | None, datetime | None]:
        return self.start, self.end

    @property
    def middle(self) -> tuple[float, float] | None:
        return None if self.lon is None or self.lat is None else (self.lon, self.lat)


class _Page(BaseModel):
    data: list[dict[str, Any]] | None
    cursor: str | None = None


class _Price(BaseModel):
    amount: MinorUnits
    currency: Currency


class _Feasibility(BaseModel):
    result: Lenient[str] = Field(None, validation_alias=AliasPath("feasibility", 0, "result"))


class Iceye(Vendor[IceyeAdapter, IceyeTask]):
    model = IceyeTask

    def orders_url(self) -> str:
        return self.api.at("tasking", "v2", "tasks")

    async def check(self, sample: OrderTerms) -> Quote | None:
        pages = self._pages("company", "v1", "contracts")
        if self.adapter.contract_id not in [c.get("id") async for page in pages for c in page]:
            raise CallFailed("its contract_id is not among the contracts of these credentials")
        return await self._quote(self._body(sample))

    async def draft(self, terms: OrderTerms, notes: dict[str, Any]) -> Draft:
        body = self._body(terms)
        quote = await self._quote(body)
        if not (terms.is_pressed or notes.get("feasibility_asked")):
            # It is only advice, so it is asked for once, and the order goes out if none comes.
            notes["feasibility_asked"] = True
            reply = await self.api.call(self.api.at("tasking", "v2", "feasibility"), [body])
            if reply.status == 429:
                raise CallFailed("answered 429", reply)
            if reply.ok and _is_infeasible(reply):
                raise Declined("the provider finds it infeasible")
        return Draft(body, quote)

    def _body(self, terms: OrderTerms) -> dict[str, Any]:
        (lon_deg, lat_deg), wanted = aim_point(terms), terms.constraints
        side = wanted.get("look_side") or getattr(terms.sensor, "look_side", None)
        chosen = {
            "imagingMode": terms.mode,
            "priority": terms.tier_name,
            "lookSide": side,
            "passDirection": wanted.get("orbit_direction"),
        }
        body = {"imagingMode": "SPOTLIGHT"} | self.adapter.order_parameters
        body |= {name: value.upper() for name, value in chosen.items() if value}
        if band := _incidence_band(terms):
            body["incidenceAngle"] = band
        return body | {
            "contractID": self.adapter.contract_id,
            "reference": terms.reference,
            "pointOfInterest": {"lat": lat_deg, "lon": lon_deg},
            "acquisitionWindow": {"start": time_text(terms.start), "end": time_text(terms.end)},
        }

    async def _quote(self, body: dict[str, Any]) -> Quote | None:
        if not self.adapter.check_price:
            return None
        query = {name: body[name] for name in _PRICED_BY if name in body}
        query |= {
            f"pointOfInterest[{axis}]": f"{v:.7f}" for axis, v in body["pointOfInterest"].items()
        }
        reply = self.unless_declined(
            await self.api.call(self.api.at("tasking", "v2", "price", **query))
        )
        if reply.status == 403:
            raise Declined(
                f"it gave no price ({reply.error}): its contract does not allow this order, or has "
                "no pricing plan, for which set check_price to false"
            )
        price = self.api.read(_Price, reply)
        return Quote.of_minor_units(price.amount, price.currency)

    async def _pages(self, *steps: str, **query: object) -> AsyncIterator[list[dict[str, Any]]]:
        seen: set[str] = set()
        while True:
            reply = await self.api.call(self.api.at(*steps, limit=_PAGE_SIZE, **query))
            page = self.api.read(_Page, self.explained(reply))
            yield page.data or []
            if not page.cursor:
                return
            if page.cursor in seen:
                raise CallFailed("its pages never end")
            seen.add(page.cursor)
            query["cursor"] = page.cursor

    async def pages(self, since: datetime) -> AsyncIterator[list[IceyeTask]]:
        since -= _LONGEST_AHEAD
        async for page in self._pages("tasking", "v2", "tasks", createdAfter=time_text(since)):
            try:
                tasks = [IceyeTask.model_validate(each) for each in page]
            except ValueError:
                raise CallFailed("it lists tasks without their id") from None
            yield tasks

    def at_a_glance(self, order: IceyeTask) -> Progress:
        code = (order.status or "received").lower()
        if code in ("rejected", "failed"):
            return self.ended(ReportStatus(code), code, None, accepted=code == "failed")
        reports = [ACCEPTED] if code in ("active", "fulfilled", "done") else []
        return Progress(reports, called_off=code == "canceled", over=code == "canceled", code=code)

    async def progress(self, order_id: str) -> Progress:
        """A task is `fulfilled` once its main products are ready, and `done` once all are."""
        progress = self.at_a_glance(await self.get(order_id))
        if progress.code not in ("fulfilled", "done"):
            return progress
        pages = self._pages("tasking", "v2", "tasks", order_id, "products")
        items = [Item.model_validate(each) async for page in pages for each in page]
        access = "It needs ICEYE's credentials, and lists fresh links to every file."
        listing = self.linked(self.order_url(order_id, "products"), "products", access)
        report = completion(self.api, items, listing)
        return Progress([report], over=progress.code == "done" and bool(items), code=progress.code)

    async def cancel(self, order_id: str) -> Reply:
        reply = await self.api.send("PATCH", self.order_url(order_id), {"status": "CANCELED"})
        return self.explained(reply)


def _is_infeasible(reply: Reply) -> bool:
    try:
        return _Feasibility.model_validate_json(reply.body).result == "INFEASIBLE"
    except ValueError:
        return False


def _incidence_band(terms: OrderTerms) -> dict[str, float | None] | None:
    """Return the incidence that keeps a request's limits, if it sets any.

    Without it, ICEYE uses the band that it recommends for the mode.
    """
    limits = ("min_incidence_deg", "max_incidence_deg", "max_off_nadir_deg")
    if all(terms.constraints.get(name) is None for name in limits):
        return None
    low, high = incidence_band(terms, _HEIGHT_KM)
    least, most = rounded_inwards(low or _USUAL_INCIDENCE_DEG[0], high or _USUAL_INCIDENCE_DEG[1])
    return {"min": least, "max": most}
