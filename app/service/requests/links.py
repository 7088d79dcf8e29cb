"""Fresh links to an assignment's files, for vendors whose links are signed and expire."""

from pydantic import BaseModel

from ...adapters.linked import CallFailed
from ...domain.assignments import Assignment
from ...domain.errors import Unavailable
from ...domain.records import Caller
from ...domain.reports import Result
from ...store import assignments
from ...store.database import Connection
from ...store.rows import Span
from ..context import Service
from ..dispatch.adapter_kinds import connection_to
from .read import assignment

_ASK_AGAIN_S = 30


class Links(BaseModel):
    results: list[Result]


def links(service: Service, caller: Caller, assignment_id: str) -> Links:
    """Return an assignment's results, with the links that its vendor gives for them now."""
    stored = assignment(service, caller, assignment_id).results
    if not stored:
        return Links(results=[])
    with service.database.read() as db:
        order = _stored(db, assignment_id)
        order = _stored(db, order.rides_on) if order.rides_on else order
    if order.order_id is None:
        return Links(results=stored)
    connection = connection_to(service, service.planners()[order.planner_id])
    if order.adapter_kind != connection.adapter.kind:
        return Links(results=stored)
    try:
        fresh = connection.fresh_results(order.order_id) or []
    except CallFailed as failure:
        raise Unavailable(f"the vendor gave no fresh links: {failure}", _ASK_AGAIN_S) from None
    by_name = {(each.scene_id, each.name): each for each in fresh}
    return Links(results=[by_name.get((each.scene_id, each.name), each) for each in stored])


def _stored(db: Connection, assignment_id: str) -> Assignment:
    found, _ = assignments.page(db, assignments.Filter(None, None, id=assignment_id), Span(1))
    return found[0]
