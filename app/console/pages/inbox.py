"""The page of a planner's assignments, for a crew that has no software of its own."""

from typing import Annotated

import pydantic
from starlette.responses import Response

from ...domain.errors import Conflict, Invalid, NotFound
from ...domain.records import Role
from ...domain.reports import CLOUD, Report
from ...domain.statuses import AssignmentStatus
from ...domain.values import Body, parse
from ...service.dispatch import reports
from ...service.fleet import planners
from ...service.monitoring import workload
from ...service.paging import Paging
from ..forms import Field, table
from ..gate import Pages
from ..kinds import NUMBER, TIME
from ..visit import Visit
from ..wording import words

pages = Pages(Role.PLANNER)

_OF_CLOUD = "Cloud does not count against you."
_REPORTS = {
    "accepted": table(),
    "rejected": table(Field("reason", "Why not?")),
    "completed": table(
        Field("results/0/href", "Link to the result", hint="It can be added later."),
        Field("collected_at", "Collected at", TIME),
        Field("cloud_percent", "Cloud (%)", NUMBER),
    ),
    "failed": table(
        Field("cause", "Cause", choices={"": "Something else", CLOUD: "Cloud"}, hint=_OF_CLOUD),
        Field("reason", "What happened?", offers="reasons"),
    ),
    "corrected": table(
        Field("results/0/href", "The right link", required=True),
        Field("wrong_links/0", "In place of", required=True),
    ),
}


class _Closed(Body):
    older: Annotated[int, pydantic.Field(ge=0, le=10**9)] = 0


@pages.get("/inbox/{id}")
def show(visit: Visit) -> Response:
    planner = planners.read(visit.service, visit.caller, visit.id)
    paging, older = visit.query(Paging, limit=50), visit.query(_Closed).older
    inbox = workload.inbox(visit.service, visit.caller, planner.id, paging, older)
    return visit.page("inbox", planner=planner, inbox=inbox, reports=_REPORTS, older=older)


@pages.get("/inbox/{id}/assignments.kml")
def export(visit: Visit) -> Response:
    kml = workload.inbox_kml(visit.service, visit.caller, visit.id)
    return visit.download("assignments.kml", "application/vnd.google-earth.kml+xml", [kml])


@pages.post("/inbox/{id}/{assignment}/{status}", back=show)
def report(visit: Visit) -> Response:
    planner = planners.find(visit.service, visit.caller, visit.id)
    assignment_id, status = (visit.request.path_params[name] for name in ("assignment", "status"))
    if status not in _REPORTS:
        raise NotFound("there is no such report")
    document = visit.posted.document(_REPORTS[status].values())
    if document.pop("cause", None) == CLOUD:
        document["reason"] = CLOUD
    if status == "failed" and "reason" not in document:
        raise Invalid("is required, unless the cause was cloud", "#/reason")
    body = parse(Report, document | {"status": status.replace("corrected", "completed")})
    job = reports.report(visit.service, visit.caller, assignment_id, body)
    if status == "accepted" and job.status is not AssignmentStatus.ACCEPTED:
        raise Conflict(f"Do not fly. This job is closed, and marked as {words(job.status)}")
    return visit.go(f"/inbox/{planner.id}", "reported")
