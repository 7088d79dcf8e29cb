"""STAPI orders, which are requests under another name."""

from collections.abc import Callable

from pydantic import Field

from ...domain import limits
from ...domain.errors import Invalid, Refusal
from ...domain.geo.rfc7946 import standard
from ...domain.records import Caller
from ...domain.requests import RequestBody
from ...domain.statuses import RequestStatus
from ...domain.values import Label
from ...formats.stapi.bodies import OrderPayload, parameters_of, pointing_into, read_payload
from ...formats.stapi.filters import filter_of
from ...formats.stapi.links import GEOJSON, JSON, Address, Link, absolute
from ...formats.stapi.replies import (
    STATUS_CODES,
    Order,
    OrderedSearch,
    OrderProperties,
    Orders,
    OrderStatus,
    OrderStatuses,
    interval_text,
)
from ...formats.stapi.stac_items import bbox_of
from ..context import Service
from ..paging import Page, Paging
from ..records.views import RequestView
from ..requests import read as request_read
from ..requests import submit as request_submit
from .products import StapiPaging, find, product_address
from .stac_results import items_address

_LINKED_RESULTS = 100
_PAGES_SEARCHED = 5


class StatusesQuery(StapiPaging):
    order_id: Label | None = Field(
        None, description="STAPI's OpenAPI document has clients repeat the id here."
    )


def request_of(
    service: Service, caller: Caller, product_id: str, payload: OrderPayload
) -> RequestBody:
    """Return the request that a payload for one of the caller's products amounts to."""
    return read_payload(payload, find(service, caller, product_id).type, service.now()).request


def prepare_order(
    service: Service, caller: Caller, root: Address, product_id: str, payload: OrderPayload
) -> Callable[[], Order]:
    """Do the slow part of placing an order, and return a function that stores it.

    As with `prepare_submission`, any refusal is raised by that function, so that a repeat under an
    Idempotency-Key gets the first answer.
    """
    submit: Callable[[], RequestView] | Refusal
    try:
        request = request_of(service, caller, product_id, payload)
        submit = request_submit.prepare_submission(service, caller, request)
    except Refusal as refusal:
        submit = refusal

    def place() -> Order:
        with pointing_into(payload):
            if isinstance(submit, Refusal):
                raise submit
            placed = submit()
        return _order(service, caller, root, placed)

    return place


def order_address(root: Address, order_id: str) -> Address:
    return root / "stapi" / "orders" / order_id


def read(service: Service, caller: Caller, root: Address, order_id: str) -> Order:
    return _order(service, caller, root, request_read.request(service, caller, order_id))


def listing(
    service: Service, caller: Caller, root: Address, paging: Paging, product_id: str | None = None
) -> Orders:
    """Return a page of the caller's orders, or of those for one product, oldest first."""
    if product_id is None:
        address = root / "stapi" / "orders"
        found = _requests(service, caller, paging.limit, paging.next)
    else:
        product_id = find(service, caller, product_id).type
        address = product_address(root, product_id) / "orders"
        found = _of_product(service, caller, product_id, paging)
    return Orders(
        features=[_order(service, caller, root, each) for each in found.items],
        links=address.pages(paging.limit, paging.next, found.next, GEOJSON),
    )


def statuses(
    service: Service, caller: Caller, root: Address, order_id: str, query: StatusesQuery
) -> OrderStatuses:
    """Return a page of an order's history, with links to its results."""
    if query.order_id not in (None, order_id):
        raise Invalid("must be the id in the path, or be left out", "#/order_id")
    wanted = request_read.StatusQuery(limit=query.limit, next=query.next)
    found = request_read.statuses(service, caller, order_id, wanted)
    results = _result_links(service, caller, root, order_id)
    newest = found.items[-1] if found.items and found.next is None else None
    address = order_address(root, order_id) / "statuses"
    return OrderStatuses(
        statuses=[
            _status(each, results if each is newest or _brings_results(each) else [])
            for each in found.items
        ],
        links=address.pages(query.limit, query.next, found.next, JSON),
    )


def _requests(service: Service, caller: Caller, limit: int, after: str | None) -> Page[RequestView]:
    query = request_read.RequestQuery(limit=limit, next=after, parts=False)
    return request_read.request_page(service, caller, query)


def _of_product(
    service: Service, caller: Caller, product_id: str, paging: Paging
) -> Page[RequestView]:
    """Return a page of one product's requests.

    No index knows the product, so a page ends early rather than search without bound.
    """
    wanted: list[RequestView] = []
    after = paging.next
    for _ in range(_PAGES_SEARCHED):
        found = _requests(service, caller, limits.PAGE_SIZE, after)
        places = [n for n, each in enumerate(found.items) if _product_id(each) == product_id]
        if len(places) > (room := paging.limit - len(wanted)):
            # Read again as far as the first that does not fit, for the token of that place.
            if places[room] == 0:
                break
            found = _requests(service, caller, places[room], after)
        wanted += [each for each in found.items if _product_id(each) == product_id]
        after = found.next
        if after is None or len(places) > room:
            break
    return Page(items=wanted, next=after)


def _product_id(request: RequestBody) -> str:
    """Return the request's one type of sensor, or "any" if it names none or several."""
    sensors = {sensor.casefold() for sensor in request.sensors}
    return sensors.pop() if len(sensors) == 1 else "any"


def _order(service: Service, caller: Caller, root: Address, request: RequestView) -> Order:
    own, geometry = order_address(root, request.id), standard(request.geometry).model_dump()
    latest = _latest(service, caller, request.id)
    search = OrderedSearch(
        datetime=interval_text(request.window.start or request.created_at, request.window.end),
        geometry=geometry,
        filter=filter_of(request.constraints.model_dump()),
    )
    return Order(
        id=request.id,
        bbox=bbox_of(request.geometry),
        geometry=geometry,
        properties=OrderProperties(
            product_id=_product_id(request),
            created=request.created_at,
            status=_status(latest, _result_links(service, caller, root, request.id)),
            search_parameters=search,
            opportunity_properties={"sensors": request.sensors},
            order_parameters=parameters_of(request),
            spent=request.spent,
            completed_share=request.completed_share,
            warnings=request.warnings,
        ),
        links=[
            own.link("self", GEOJSON),
            (own / "statuses").link("monitor"),
            (root / "v1" / "requests" / request.id).link("alternate"),
            (root / "v1" / "requests" / request.id / "cancel").post("cancel", media_type=JSON),
        ],
    )


def _latest(service: Service, caller: Caller, request_id: str) -> request_read.StatusEntry:
    """Return the last entry of a request's history."""
    after = None
    while True:
        query = request_read.StatusQuery(limit=limits.PAGE_SIZE, next=after)
        found = request_read.statuses(service, caller, request_id, query)
        if (after := found.next) is None:
            return found.items[-1]


def _brings_results(entry: request_read.StatusEntry) -> bool:
    return entry.status is RequestStatus.COMPLETED or entry.event == "results"


def _status(entry: request_read.StatusEntry, links: list[Link]) -> OrderStatus:
    return OrderStatus(
        timestamp=entry.timestamp,
        status_code=STATUS_CODES[entry.status],
        reason_code=entry.event,
        reason_text=entry.detail,
        links=links,
    )


def _result_links(service: Service, caller: Caller, root: Address, request_id: str) -> list[Link]:
    """Return links to the first results that meet the request, their Items, and all the Items."""
    results = request_read.results(service, caller, request_id, Paging(limit=_LINKED_RESULTS)).items
    items = items_address(root, request_id)
    good = [each for each in results if each.meets_request]
    direct = [
        Link(href=href, rel="result", type=each.type)
        for each in good
        if (href := absolute(each.href))
    ]
    scenes = dict.fromkeys(each.assignment_id for each in good)
    links = [*direct, *((items / each).link("item", GEOJSON) for each in scenes)]
    return [*links, items.link("stac", GEOJSON)] if results else []
