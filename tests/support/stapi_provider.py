"""An imagery provider on loopback: the STAPI reference server over orders kept in memory."""

import asyncio
import socket
import threading
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import uvicorn
from fastapi import FastAPI, Response
from pydantic import Field
from returns.maybe import Maybe, Nothing, Some
from returns.result import Success
from stapi_fastapi import RootRouter
from stapi_fastapi.conformance import PRODUCT
from stapi_fastapi.models.product import Product
from stapi_pydantic import (
    Link,
    Opportunity,
    OpportunityCollection,
    OpportunityProperties,
    OpportunitySearchRecord,
    Order,
    OrderParameters,
    OrderStatus,
    Queryables,
)

from tests.support.peers import eventually

PRODUCT_ID = "spotlight"


class Filters(Queryables):
    off_nadir: float = Field(alias="view:off_nadir")
    cloud_cover: float = Field(alias="eo:cloud_cover")


class Parameters(OrderParameters):
    mode: str | None = None
    service: str | None = None
    bucket: str | None = None
    reference: str | None = None
    pass_id: str | None = None


@dataclass
class Call:
    method: str
    path: str
    headers: dict


class StapiProvider:
    """`orders` holds what was ordered, by id, and `advance` gives an order its next status.

    `windows(search)` gives a search's opportunities, as properties with at least `datetime`; one
    with a `pass_id` is sold by that. While `busy`, no search that is answered later completes.
    `searches` is `sync`, `async` or None. `before(call)` and `after(call)` run around the server's
    own work, in a thread; one that returns a status has that sent in place of the answer,
    with `headers`.
    """

    def __init__(self, token=None, searches="sync", page_size=100):
        self.token, self.page_size = token, page_size
        self.orders, self.histories, self.searched, self.calls = {}, {}, [], []
        self.windows = lambda search: []
        self.before = self.after = lambda call: None
        self.busy, self.headers = False, {}
        self.closing = threading.Event()
        self._records = {}
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        config = uvicorn.Config(self._app(searches), log_config=None, lifespan="off", ws="none")
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=[[self._listener]], daemon=True
        )
        self._thread.start()
        eventually(lambda: self._server.started)

    def adapter(self, **more):
        """The `adapter` of a planner that orders here."""
        credentials = {"token": self.token} if self.token else {}
        return {"kind": "stapi", "url": self.url, "product_id": PRODUCT_ID, **credentials, **more}

    def advance(self, order_id, code, reason_code=None, results=(), **more):
        """`results` are URLs, or whole links."""
        history = self.histories[order_id]
        status = OrderStatus(
            timestamp=history[-1].timestamp + timedelta(seconds=1),
            status_code=code,
            reason_code=reason_code,
            links=[Link(href=r, rel="stac") if isinstance(r, str) else Link(**r) for r in results],
            **more,
        )
        history.append(status)
        self.orders[order_id].properties.status = status

    def count(self, method, ending=""):
        return sum(call.method == method and call.path.endswith(ending) for call in self.calls)

    def close(self):
        """The server closes its socket by itself, a moment later."""
        self.closing.set()
        self._server.should_exit = True

    def __deepcopy__(self, memo):
        """The server copies a product to show it, and with it these bound methods."""
        return self

    def _app(self, searches):
        root = RootRouter(
            get_orders=self._get_orders,
            get_order=self._get_order,
            get_order_statuses=self._get_statuses,
            get_opportunity_search_records=self._get_records,
            get_opportunity_search_record=self._get_record,
        )
        product = Product(
            id=PRODUCT_ID,
            description="Scenes to order",
            license="proprietary",
            conformsTo=[PRODUCT.geojson_point, PRODUCT.geojson_polygon],
            create_order=self._create_order,
            search_opportunities=self._search if searches == "sync" else None,
            search_opportunities_async=self._begin_search if searches == "async" else None,
            get_opportunity_collection=self._get_collection if searches == "async" else None,
            queryables=Filters,
            opportunity_properties=OpportunityProperties,
            order_parameters=Parameters,
        )
        root.add_product(product)
        app = FastAPI()
        app.include_router(root)
        app.middleware("http")(self._around)
        return app

    async def _around(self, request, serve):
        call = Call(request.method, request.url.path, dict(request.headers))
        self.calls.append(call)
        if self.token and call.headers.get("authorization") != f"Bearer {self.token}":
            return Response(status_code=401)
        await request.body()
        if status := await asyncio.to_thread(self.before, call):
            return Response(status_code=status, headers=self.headers)
        answer = await serve(request)
        status = await asyncio.to_thread(self.after, call)
        return Response(status_code=status) if status else answer

    def _page(self, items, token, limit):
        start = int(token or 0)
        stop = start + min(limit, self.page_size)
        return items[start:stop], Some(str(stop)) if stop < len(items) else Nothing

    async def _create_order(self, router, payload, request):
        status = OrderStatus(timestamp=datetime.now(UTC), status_code="received")
        order = Order(
            id=f"order-{len(self.orders) + 1}",
            geometry=payload.geometry,
            properties={
                "product_id": PRODUCT_ID,
                "created": status.timestamp,
                "status": status,
                "search_parameters": {
                    "datetime": payload.datetime,
                    "geometry": payload.geometry,
                    "filter": payload.filter,
                },
                "opportunity_properties": {},
                "order_parameters": payload.order_parameters.model_dump(exclude_none=True),
            },
        )
        self.histories[order.id], self.orders[order.id] = [status], order
        return Success(_copy(order))

    async def _get_orders(self, token, limit, request):
        orders, more = self._page(list(self.orders.values()), token, limit)
        return Success(([_copy(order) for order in orders], more, Nothing))

    async def _get_order(self, order_id, request):
        return Success(Maybe.from_optional(self.orders.get(order_id)).map(_copy))

    async def _get_statuses(self, order_id, token, limit, request):
        history = Maybe.from_optional(self.histories.get(order_id))
        return Success(history.map(lambda statuses: self._page(statuses[::-1], token, limit)))

    def _opportunities(self, search):
        return [
            Opportunity(
                geometry=search.geometry,
                properties=OpportunityProperties(product_id=PRODUCT_ID, **window),
                links=[self._link_to(search, window)] if "pass_id" in window else [],
            )
            for window in self.windows(search)
        ]

    def _link_to(self, search, window):
        body = {"datetime": window["datetime"], "geometry": search.geometry.model_dump()}
        body["order_parameters"] = {"pass_id": window["pass_id"]} if window["pass_id"] else {}
        href = f"{window.get('host', self.url)}/products/{PRODUCT_ID}/orders"
        return Link(href=href, rel="create-order", method="POST", body=body)

    async def _search(self, router, search, token, limit, request):
        self.searched.append(search)
        return Success(self._page(self._opportunities(search), token, limit))

    async def _begin_search(self, router, search, request):
        self.searched.append(search)
        record = OpportunitySearchRecord(
            id=f"search-{len(self.searched)}",
            product_id=PRODUCT_ID,
            opportunity_request=search,
            status={"timestamp": datetime.now(UTC), "status_code": "received"},
        )
        self._records[record.id] = record
        return Success(_copy(record))

    async def _get_records(self, token, limit, request):
        return Success(self._page([*map(_copy, self._records.values())], token, limit))

    async def _get_record(self, record_id, request):
        """A search is in progress when first asked for, and completed from then on."""
        record = self._records[record_id]
        is_early = self.busy or record.status.status_code == "received"
        code = "in_progress" if is_early else "completed"
        record.status.status_code = type(record.status.status_code)(code)
        if code == "completed":
            href = f"{self.url}/products/{PRODUCT_ID}/opportunities/{record_id}"
            record.links = [Link(href=href, rel="opportunities")]
        return Success(Some(_copy(record)))

    async def _get_collection(self, router, collection_id, request):
        features = self._opportunities(self._records[collection_id].opportunity_request)
        return Success(Some(OpportunityCollection(id=collection_id, features=features)))


def _copy(model):
    """The server adds its links to whatever it is handed."""
    return model.model_copy(update={"links": list(model.links)})
