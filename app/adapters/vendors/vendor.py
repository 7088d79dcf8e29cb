"""What the vendors' APIs share: how an order is posted and known again, and how faults are read."""

import json
from abc import abstractmethod
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel, Field, TypeAdapter

from ...domain.adapters import VendorAdapter
from ...domain.geo.geometry import Geometry
from ...domain.money.quotes import Quote
from ...domain.reports import CLOUD, Report, Result
from ...domain.statuses import ReportStatus
from ...domain.values import Name
from ..linked import CallFailed, Link, LinkedApi
from ..orders import Declined, Listed, OrderApi, OrderTerms, Progress, blames_sky, was_taken
from ..outbound import Reply
from ..stapi_orders import SAME_TIME

OrderId = Annotated[Name, Field(min_length=1)]
MinorUnits = Annotated[int, Field(strict=True, ge=0)]
Currency = Annotated[str, Field(pattern="^[A-Za-z]{3}$")]

ACCEPTED = Report(status=ReportStatus.ACCEPTED)
GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)

_OBJECTIONS = (400, 402, 409, 422)
_SAME_PLACE_DEG = 1e-4
_WORDS = ("error", "code", "title", "message", "detail", "msg", "errors", "reason")


class Task(BaseModel):
    """An order as a vendor shows it, which has the shape of the body that made it."""

    id: OrderId
    reference: str | None = None

    @property
    def window(self) -> tuple[datetime | None, datetime | None]:
        raise NotImplementedError

    @property
    def middle(self) -> tuple[float, float] | None:
        """The longitude and latitude of its place."""
        raise NotImplementedError


Settings = TypeVar("Settings", bound=VendorAdapter)
Shown = TypeVar("Shown", bound=Task)


@dataclass(frozen=True)
class Vendor(OrderApi[Shown], Generic[Settings, Shown]):
    """The calls about one vendor's orders."""

    api: LinkedApi
    adapter: Settings
    model: ClassVar[type[Any]]
    """The `Task` that its orders are read as."""

    @classmethod
    def root_of(cls, adapter: Settings) -> str:
        """Return the URL below which the ids of its orders hold."""
        return adapter.url

    @abstractmethod
    def orders_url(self) -> str:
        """Return where orders are posted. Each is then found below that, by its id."""

    @abstractmethod
    def pages(self, since: datetime) -> AsyncIterator[list[Shown]]:
        """Yield every page of a list that holds all the orders whose window ends then or later."""

    @abstractmethod
    async def check(self, sample: OrderTerms) -> Quote | None:
        """Try the credentials and the contract, and return a sample's price. Nothing is ordered."""

    def order_url(self, order_id: str, *below: str) -> str:
        return replace(self.api, url=self.orders_url()).at(order_id, *below)

    async def post(self, body: dict[str, Any]) -> tuple[Reply, Shown | None]:
        reply = self.explained(await self.api.call(self.orders_url(), body))
        if was_taken(reply):
            with suppress(CallFailed):
                return reply, self.api.read(self.model, reply)
        return reply, None

    async def get(self, order_id: str) -> Shown:
        reply = await self.api.call(self.order_url(order_id))
        order: Shown = self.api.read(self.model, self.explained(reply))
        return order

    async def candidates(self, body: dict[str, Any]) -> AsyncIterator[list[Shown]]:
        ours = self._as_task(body)
        assert ours.window[1] is not None
        async for page in self.pages(ours.window[1]):
            yield page
            if any(each.reference == ours.reference for each in page):
                return

    async def ending_after(self, since: datetime) -> AsyncIterator[Listed]:
        async for page in self.pages(since):
            for order in page:
                middle = order.middle and {"type": "Point", "coordinates": [*order.middle]}
                place = getattr(order, "geometry", middle)
                yield Listed(
                    order.id, order.reference, place, *order.window, self.at_a_glance(order)
                )

    def may_be(self, order: Shown, body: dict[str, Any]) -> bool | None:
        """Go by our reference or, if the order shows none, by its place and window."""
        ours = self._as_task(body)
        if order.reference:
            return order.reference == ours.reference
        times = zip(order.window, ours.window, strict=True)
        known = [None if a is None or b is None else abs(a - b) <= SAME_TIME for a, b in times]
        if False in known:
            return False
        if order.middle is None or ours.middle is None or None in known:
            return None
        places = zip(order.middle, ours.middle, strict=True)
        return all(abs(a - b) <= _SAME_PLACE_DEG for a, b in places)

    def _as_task(self, body: dict[str, Any]) -> Task:
        task: Task = self.model.model_validate(body | {"id": "unplaced"})
        return task

    def objection(self, reply: Reply) -> str | None:
        return f"the provider {reply.error}" if reply.status in _OBJECTIONS else None

    def explained(self, reply: Reply) -> Reply:
        """Add the vendor's own words to the error of a call that it refused."""
        if 400 <= (reply.status or 0) < 500 and reply.status != 401:
            with suppress(ValueError, RecursionError):
                if words := ": ".join(dict.fromkeys(_words_in(json.loads(reply.body)))):
                    reply.error = f"answered {reply.status}: {self.api.quotable(words)}"
        return reply

    def unless_declined(self, reply: Reply) -> Reply:
        """Return the reply to a question about an order, or raise if it turns the order down."""
        if objection := self.objection(self.explained(reply)):
            raise Declined(objection)
        return reply

    def ended(self, status: ReportStatus, code: str, text: str | None, accepted: bool) -> Progress:
        """Return the progress of an order that came to nothing."""
        said = self.api.quotable(f"{code} by the provider" + (f": {text}" if text else ""), 1000)
        report = Report(status=status, reason=CLOUD if blames_sky(None, text) else said)
        return Progress([ACCEPTED, report] if accepted else [report], over=True, code=code)

    def linked(self, url: str, name: str, access: str, **more: Any) -> list[Result]:
        """Return a link to the vendor's own record of a delivery, if it is safe to hand on."""
        found = self.api.results(url, [Link(href=url, type="application/json")])
        described = {"name": name, "roles": ["metadata"], "access": access, **more}
        return [each.model_copy(update=described) for each in found]


def _words_in(document: Any) -> Iterator[str]:
    if isinstance(document, str) and document.strip():
        yield document.strip()
    elif isinstance(document, list):
        for each in document[:5]:
            yield from _words_in(each)
    elif isinstance(document, dict):
        for name in _WORDS:
            yield from _words_in(document.get(name))


def middle_of(geometry: Any) -> tuple[float, float] | None:
    """Return the longitude and latitude of a geometry's middle, or None if it cannot be read."""
    try:
        extent = GEOMETRY.validate_python(geometry).extent
    except ValueError:
        return None
    return round(extent.lon_deg, 7), round(extent.lat_deg, 7)


def aim_point(terms: OrderTerms) -> tuple[float, float]:
    """Return where to centre one scene, or raise `Declined` if the place needs more than one."""
    extent = GEOMETRY.validate_python(terms.geometry).extent
    swath_km = None if terms.sensor is None else terms.sensor.swath_km
    if swath_km and extent.side_km > 1.05 * swath_km:
        raise Declined(
            f"it takes one scene of {swath_km:g} km about a point, and this is "
            f"{extent.side_km:.3g} km across; give its sensor no strip_km"
        )
    return round(extent.lon_deg, 7), round(extent.lat_deg, 7)
