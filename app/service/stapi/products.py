"""The STAPI catalogue, which has a product for each type of sensor."""

from typing import Annotated, Any

from pydantic import Field

from ...domain import limits
from ...domain.errors import NotFound
from ...domain.records import Caller
from ...formats.stapi.bodies import OrderParameters
from ...formats.stapi.filters import QUERYABLES
from ...formats.stapi.links import GEOJSON, JSON, Address
from ...formats.stapi.replies import CONFORMANCE, Conformance, Landing, Product, Products, Provider
from ..context import Service
from ..monitoring import overview
from ..paging import Paging, page_of

_DIALECT = "https://json-schema.org/draft/2020-12/schema"


class StapiPaging(Paging):
    limit: Annotated[int, Field(ge=1, le=limits.PAGE_SIZE)] = 10


def conformance() -> Conformance:
    return Conformance(conformsTo=[f"{CONFORMANCE}core", f"{CONFORMANCE}order-statuses"])


def landing(root: Address) -> Landing:
    """Return STAPI's landing page."""
    stapi = root / "stapi"
    return Landing(
        id="skymuster",
        title="Skymuster",
        description="Each order goes to the planners that are most likely to collect it.",
        conformsTo=conformance().conformsTo,
        links=[
            stapi.link("self"),
            (stapi / "conformance").link("conformance"),
            (stapi / "products").link("products"),
            (stapi / "orders").link("orders", GEOJSON),
            (root / "openapi.json").link("service-description"),
            (root / "docs").link("service-docs", "text/html"),
        ],
    )


def product_address(root: Address, product_id: str) -> Address:
    return root / "stapi" / "products" / product_id


def find(service: Service, caller: Caller, product_id: str) -> overview.SensorOffer:
    """Return the type of sensor that a product id names, or raise `NotFound`."""
    return _named(overview.capabilities(service, caller), product_id)


def listing(service: Service, caller: Caller, root: Address, paging: Paging) -> Products:
    offered = overview.capabilities(service, caller)
    found = page_of(offered.sensors, paging)
    return Products(
        products=[_product(root, offered, each) for each in found.items],
        links=(root / "stapi" / "products").pages(paging.limit, paging.next, found.next, JSON),
    )


def read(service: Service, caller: Caller, root: Address, product_id: str) -> Product:
    offered = overview.capabilities(service, caller)
    return _product(root, offered, _named(offered, product_id))


def queryables(service: Service, caller: Caller, product_id: str) -> dict[str, Any]:
    """Return the JSON Schema of the names that a product's filter may use."""
    offer = find(service, caller, product_id)
    properties: dict[str, Any] = {}
    for name, each in QUERYABLES.items():
        least = (name == "gsd" and offer.finest_gsd_m) or each.least
        number = {"type": "number", "minimum": least, "maximum": each.most}
        values = {"type": "string", "enum": list(each.choices)} if each.choices else number
        properties[name] = {"description": each.description, **values}
    schema = {"$schema": _DIALECT, "title": "Queryables", "type": "object"}
    return schema | {"properties": properties, "additionalProperties": False}


def order_parameters(service: Service, caller: Caller, product_id: str) -> dict[str, Any]:
    """Return the JSON Schema of a product's order parameters."""
    find(service, caller, product_id)
    return {"$schema": _DIALECT, **OrderParameters.model_json_schema()}


def _named(offered: overview.Capabilities, product_id: str) -> overview.SensorOffer:
    for offer in offered.sensors:
        if offer.type == product_id.casefold():
            return offer
    known = ", ".join(offer.type for offer in offered.sensors)
    raise NotFound(f"there is no such product; there are: {known or 'none'}")


def _product(root: Address, offered: overview.Capabilities, offer: overview.SensorOffer) -> Product:
    own = product_address(root, offer.type)
    finest = f" The finest resolution is {offer.finest_gsd_m:g} m." if offer.finest_gsd_m else ""
    broker = Provider(
        name=offered.title,
        description="Passes each order on. The planner that collects it sets the licence.",
        roles=["host"],
        url=(root / "stapi").url,
    )
    return Product(
        id=offer.type,
        title=offer.type,
        description=f"Collection by a sensor of type {offer.type}, from whichever of these "
        f"planners is most likely to deliver: {', '.join(offer.planners)}.{finest}",
        keywords=[offer.type],
        license="other",
        providers=[broker],
        conformsTo=[
            f"{CONFORMANCE}opportunities",
            *(f"https://geojson.org/schema/{kind}.json" for kind in offered.geometries),
        ],
        links=[
            own.link("self"),
            (own / "conformance").link("conformance"),
            (own / "queryables").link("queryables"),
            (own / "order-parameters").link("order-parameters"),
            (own / "opportunities").post("opportunities"),
            (own / "orders").post("create-order"),
            (own / "orders").link("orders", GEOJSON),
        ],
    )
