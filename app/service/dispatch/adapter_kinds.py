"""What each kind of adapter does. Its model, in `domain/adapters.py`, says what it is."""

import asyncio
import time
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from ...adapters import stac
from ...adapters.linked import LinkedApi
from ...adapters.orders import OrderApi
from ...adapters.outbound import Reply
from ...adapters.stapi_orders import Orders
from ...adapters.stapi_product import Product, check_product, describe
from ...adapters.webhooks import envelope
from ...domain.adapters import (
    EmailAdapter,
    PollAdapter,
    StapiAdapter,
    SystematicAdapter,
    VendorAdapter,
    WebhookAdapter,
)
from ...domain.arrays import Ints
from ...domain.backlog import Backlog
from ...domain.errors import Conflict
from ...domain.records import Message, Planner
from ...domain.reports import Result
from ...domain.values import optional
from ...opportunities.tables import Offer
from ...store import database
from ..context import Service
from ..fleet.planners import sign
from .archive_scenes import look_in_archive
from .catalogue_scenes import confirm
from .kept_searches import sells_by_pass
from .mail import sending
from .provider_orders import follow_order
from .provider_search import Answer, search_provider
from .vendors import VENDORS, check_vendor, vendor_of
from .watch import ClaimedWatch, api_at

Model = TypeVar("Model")

_PRODUCT_KEPT_S = 600


class Ping(BaseModel):
    delivered: bool
    status_code: int | None
    error: str | None
    warnings: list[str] | None = optional("What would go wrong with some of its orders.")


class Connection(Generic[Model]):
    """The way to one planner, as it stands. A kind overrides what its model's facts call for."""

    def __init__(self, service: Service, planner: Planner, adapter: Model) -> None:
        self.service, self.planner, self.adapter = service, planner, adapter

    def ping(self) -> Ping:
        """Try the adapter without ordering anything. It may raise `CallFailed`."""
        raise Conflict("this planner has no URL, so there is nothing to send a ping to")

    def message_url(self) -> str | None:
        """Return where the outbox posts its messages, for an adapter that `pushes`."""
        return None

    def mail(self, db: database.Connection, message: Message) -> sending.Send | Reply:
        """Return the way to send a message, or its outcome, for an adapter that `is_mailed`."""
        return Reply(error="the planner no longer takes mail")

    def first_look_at(self, sent_at: datetime, window_end: datetime) -> datetime:
        """Return when to follow a new assignment up first, for an adapter that `is_watched`."""
        return sent_at

    def follow(self, claim: ClaimedWatch) -> None:
        """Follow an assignment up once, for an adapter that `is_watched`."""
        claim.end()

    def orders(self) -> OrderApi[Any] | None:
        """Return a client of its API for orders, if it has one."""
        return None

    def fresh_results(self, order_id: str) -> list[Result] | None:
        """Ask for an order's results again, if their links expire. It may raise `CallFailed`."""
        return None

    async def search(self, now: datetime, offer: Offer, backlog: Backlog, rows: Ints) -> Answer:
        """Ask for the opportunities of some requests, for an adapter that `searches`."""
        return Answer([], None)


class Polling(Connection[PollAdapter]):
    """The connection to a planner that reads its own list, for which there is nothing to do."""


class Webhooks(Connection[WebhookAdapter]):
    """The connection to a planner that is sent signed messages through the outbox."""

    def ping(self) -> Ping:
        service = self.service
        body = envelope("ping", service.now(), {"planner": self.planner.name})
        call = service.outbound.call(
            self.adapter.url,
            body.encode(),
            sign(service, self.planner, body),
            timeout_s=service.config.delivery_timeout_s,
            guarded=False,
        )
        reply = asyncio.run(call)
        return Ping(delivered=reply.ok, status_code=reply.status, error=reply.error)

    def message_url(self) -> str:
        return self.adapter.url


class Mailbox(Connection[EmailAdapter]):
    """The connection to a provider that is mailed each order through the outbox."""

    def ping(self) -> Ping:
        reply, refused = sending.send_test(self.service, self.adapter)
        warnings = [f"the mail server refused {address}" for address in refused] or None
        return Ping(delivered=reply.ok, status_code=None, error=reply.error, warnings=warnings)

    def mail(self, db: database.Connection, message: Message) -> sending.Send | Reply:
        return sending.prepare(self.service, db, self.adapter, message)


class StapiProvider(Connection[StapiAdapter]):
    """The connection to a STAPI provider. Each assignment is placed as an order, then polled."""

    _described: tuple[float, Product] | None = None

    def ping(self) -> Ping:
        api = api_at(self.service, self.adapter.url, self.adapter)
        body = self.planner.body
        radar = any(sensor.is_radar for asset in body.assets for sensor in asset.sensors)
        warnings = asyncio.run(check_product(api, self.adapter, body.order_parameters, radar))
        return Ping(delivered=True, status_code=200, error=None, warnings=warnings or None)

    def orders(self) -> Orders:
        api = api_at(self.service, self.adapter.url, self.adapter)
        return Orders(api, self.adapter, self._product, sells_by_pass(self.service, self.adapter))

    def follow(self, claim: ClaimedWatch) -> None:
        follow_order(claim, self.orders())

    async def search(self, now: datetime, offer: Offer, backlog: Backlog, rows: Ints) -> Answer:
        return await search_provider(self.service, now, self.adapter, offer, backlog, rows)

    async def _product(self, api: LinkedApi) -> Product:
        if self._described is None or time.monotonic() > self._described[0] + _PRODUCT_KEPT_S:
            self._described = time.monotonic(), await describe(api, self.adapter)
        return self._described[1]


class VendorApi(Connection[VendorAdapter]):
    """The connection to a vendor's own API. Each assignment is an order that can be cancelled."""

    def ping(self) -> Ping:
        warnings = check_vendor(self.service, self.planner.body, self.adapter)
        return Ping(delivered=True, status_code=200, error=None, warnings=warnings or None)

    def orders(self) -> OrderApi[Any]:
        return vendor_of(self.service, self.adapter)

    def follow(self, claim: ClaimedWatch) -> None:
        follow_order(claim, self.orders())

    def fresh_results(self, order_id: str) -> list[Result] | None:
        progress = asyncio.run(self.orders().progress(order_id))
        return [result for report in progress.reports for result in report.results]


class Catalogue(Connection[SystematicAdapter]):
    """The connection to a systematic planner, whose scenes are looked for in a STAC API."""

    def ping(self) -> Ping:
        if self.adapter.url is None:
            return super().ping()
        api = api_at(self.service, self.adapter.url, self.adapter)
        asyncio.run(stac.check(api, self.adapter, self.service.now()))
        return Ping(delivered=True, status_code=200, error=None)

    def first_look_at(self, sent_at: datetime, window_end: datetime) -> datetime:
        return window_end

    def follow(self, claim: ClaimedWatch) -> None:
        (look_in_archive if claim.assignment.from_archive else confirm)(claim, self.adapter)


CONNECTIONS: Mapping[str, type[Connection[Any]]] = {
    "poll": Polling,
    "webhook": Webhooks,
    "email": Mailbox,
    "stapi": StapiProvider,
    "systematic": Catalogue,
    **dict.fromkeys(VENDORS, VendorApi),
}


def connection_to(service: Service, planner: Planner) -> Connection[Any]:
    adapter = planner.body.adapter
    return CONNECTIONS[adapter.kind](service, planner, adapter)
