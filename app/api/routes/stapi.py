"""Routes by which the service is a STAPI provider."""

import json
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from ...domain.records import Role
from ...domain.values import Body
from ...formats.stapi import replies
from ...formats.stapi.bodies import OpportunityPayload, OrderPayload
from ...formats.stapi.links import GEOJSON
from ...service.stapi import opportunities, orders, products
from ...service.stapi.products import StapiPaging
from ..calls import Admitted
from ..gate import allow
from ..stapi_problems import StapiRoute
from .stac import GeoJsonResponse, Root


class SearchQuery(Body):
    prefer: Literal["wait", "respond-async"] | None = Field(
        None, description="STAPI's OpenAPI document has clients send the header here."
    )


routes = APIRouter(prefix="/stapi", tags=["stapi"], route_class=StapiRoute)
USER = allow(Role.USER)
# A sensor's type may hold a slash, as in EO/IR. So the product's own route comes after the others.
PRODUCT = "/products/{product_id:path}"
Paged = Annotated[StapiPaging, Query()]


@routes.get("", name="get_stapi_root", openapi_extra=USER)
@routes.get("/", openapi_extra=USER)
def get_stapi_landing(root: Root) -> replies.Landing:
    return products.landing(root)


@routes.get("/conformance", openapi_extra=USER)
def get_stapi_conformance() -> replies.Conformance:
    return products.conformance()


@routes.get("/products", openapi_extra=USER)
def list_products(call: Admitted, root: Root, query: Paged) -> replies.Products:
    """List the products, of which there is one for each type of sensor."""
    return products.listing(call.service, call.caller, root, query)


@routes.get(f"{PRODUCT}/conformance", openapi_extra=USER)
def get_product_conformance(call: Admitted, root: Root, product_id: str) -> replies.Conformance:
    product = products.read(call.service, call.caller, root, product_id)
    return replies.Conformance(conformsTo=product.conformsTo)


@routes.get(f"{PRODUCT}/queryables", openapi_extra=USER)
def get_queryables(call: Admitted, product_id: str) -> dict[str, Any]:
    """Get the JSON Schema of the names that `filter` may use."""
    return products.queryables(call.service, call.caller, product_id)


@routes.get(f"{PRODUCT}/order-parameters", openapi_extra=USER)
def get_order_parameters(call: Admitted, product_id: str) -> dict[str, Any]:
    """Get the JSON Schema of `order_parameters`."""
    return products.order_parameters(call.service, call.caller, product_id)


@routes.post(
    f"{PRODUCT}/opportunities",
    response_model=replies.Opportunities,
    response_class=GeoJsonResponse,
    openapi_extra=USER,
)
def search_opportunities(
    call: Admitted,
    root: Root,
    product_id: str,
    body: OpportunityPayload,
    query: Annotated[SearchQuery, Query()],
) -> Response:
    """Search for opportunities with their odds, soonest first. The answer is never deferred."""
    response = call.once(
        lambda: opportunities.search(call.service, call.caller, root, product_id, body),
        one_transaction=False,
    )
    if response.status_code == 200:
        response.headers["Content-Type"] = GEOJSON
        if query.prefer or "prefer" in call.request.headers:
            response.headers["Preference-Applied"] = "wait"
    return response


@routes.post(
    f"{PRODUCT}/orders",
    response_model=replies.Order,
    response_class=GeoJsonResponse,
    status_code=201,
    openapi_extra=USER,
)
def create_order(call: Admitted, root: Root, product_id: str, body: OrderPayload) -> Response:
    """Submit a request for this type of sensor. The order's id is the request's."""
    work = orders.prepare_order(call.service, call.caller, root, product_id, body)
    response = call.once(work, 201)
    if response.status_code == 201:
        order_id = json.loads(bytes(response.body))["id"]
        response.headers["Content-Type"] = GEOJSON
        response.headers["Location"] = orders.order_address(root, order_id).url
    return response


@routes.get(f"{PRODUCT}/orders", response_class=GeoJsonResponse, openapi_extra=USER)
def list_product_orders(
    call: Admitted, root: Root, product_id: str, query: Paged
) -> replies.Orders:
    """List a product's orders, oldest first. A page may be short or empty, and have a next."""
    return orders.listing(call.service, call.caller, root, query, product_id)


@routes.get(PRODUCT, openapi_extra=USER)
def get_product(call: Admitted, root: Root, product_id: str) -> replies.Product:
    return products.read(call.service, call.caller, root, product_id)


@routes.get("/orders", response_class=GeoJsonResponse, openapi_extra=USER)
def list_orders(call: Admitted, root: Root, query: Paged) -> replies.Orders:
    """List every request, however it was submitted, oldest first. Parts are left out."""
    return orders.listing(call.service, call.caller, root, query)


@routes.get("/orders/{id}", response_class=GeoJsonResponse, openapi_extra=USER)
def get_order(call: Admitted, root: Root, id: str) -> replies.Order:
    return orders.read(call.service, call.caller, root, id)


@routes.get("/orders/{id}/statuses", openapi_extra=USER)
def list_order_statuses(
    call: Admitted, root: Root, id: str, query: Annotated[orders.StatusesQuery, Query()]
) -> replies.OrderStatuses:
    """List an order's statuses, oldest first. Results are links on a status."""
    return orders.statuses(call.service, call.caller, root, id, query)
