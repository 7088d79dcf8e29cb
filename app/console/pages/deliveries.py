"""The page of messages that did not get through, from which they can be sent again."""

from starlette.responses import Response

from ...domain.records import MessageStatus
from ...service.dispatch import deliveries
from ..gate import Pages
from ..visit import Visit

pages = Pages()

UNDELIVERED = [MessageStatus.UNDELIVERABLE, MessageStatus.PENDING]


@pages.get("/deliveries")
def listing(visit: Visit) -> Response:
    query = visit.query(deliveries.DeliveryQuery, status=UNDELIVERED, limit=50)
    found = deliveries.listing(visit.service, visit.caller, query)
    return visit.page("deliveries", found=found, query=query)


@pages.post("/deliveries/{id}/replay", back=listing)
def replay(visit: Visit) -> Response:
    deliveries.replay(visit.service, visit.caller, visit.id)
    return visit.go("/deliveries", "replayed")
