"""Routes for assignments, and for planners' reports on them."""

from typing import Annotated, Any

from fastapi import Body, Query, Response
from pydantic import WithJsonSchema

from ...domain.records import Role
from ...domain.reports import Report
from ...service.dispatch import reports, unmatched_reports
from ...service.paging import Page
from ...service.records.views import AssignmentView
from ...service.requests import links, read
from ..calls import Admitted
from ..gate import ANYONE, allow, router

routes = router("assignments")
PLANNER = allow(Role.PLANNER)
_ITEM = {"description": "A report, with `assignment_id`. One that is not valid fails alone."}
_EXAMPLE = [{"assignment_id": "asg_0123", "status": "accepted"}]


@routes.get("/assignments", openapi_extra=allow(*ANYONE))
def list_assignments(
    call: Admitted, query: Annotated[read.AssignmentQuery, Query()]
) -> Page[AssignmentView]:
    """List a planner's own assignments, or those of a user's requests, oldest first."""
    return read.assignment_page(call.service, call.caller, query)


@routes.get("/assignments/{id}", openapi_extra=allow(*ANYONE))
def get_assignment(call: Admitted, id: str) -> AssignmentView:
    return read.assignment(call.service, call.caller, id)


@routes.get("/assignments/{id}/links", openapi_extra=allow(*ANYONE))
def get_links(call: Admitted, id: str) -> links.Links:
    """Get an assignment's results, with fresh links where a vendor's expire."""
    return links.links(call.service, call.caller, id)


@routes.post("/assignments/{id}/reports", response_model=AssignmentView, openapi_extra=PLANNER)
def report(call: Admitted, id: str, body: Report) -> Response:
    """Report on an assignment.

    Reports may repeat and overtake each other. One that contradicts another gets 409. One on an
    unknown assignment gets 404, and is kept for the operator.
    """
    unmatched_reports.keep(call.service, call.caller, [(id, body)])
    return call.once(lambda: reports.report(call.service, call.caller, id, body))


@routes.post("/reports", response_model=reports.Outcomes, openapi_extra=PLANNER)
def report_in_bulk(
    call: Admitted,
    body: Annotated[list[Annotated[Any, WithJsonSchema(_ITEM)]], Body(examples=[_EXAMPLE])],
) -> Response:
    """Make many reports, which are answered item by item."""
    return call.once(lambda: reports.report_many(call.service, call.caller, body))
