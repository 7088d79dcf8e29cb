"""The page of a planner's assignments, for a crew that has no software of its own."""

from starlette.responses import Response

from ...domain.errors import NotFound
from ...domain.records import Role
from ...domain.reports import Report
from ...domain.values import parse
from ...service.dispatch import reports
from ...service.fleet import planners
from ...service.monitoring import workload
from ...service.paging import Paging
from ..forms import NUMBER, TIME, Field, table
from ..gate import Pages
from ..visit import Visit

pages = Pages(Role.PLANNER)

_REPORTS = {
    "accepted": table(),
    "rejected": table(Field("reason", "Why not?")),
    "completed": table(
        Field("results/0/href", "Link to the result", hint="It can be added later."),
        Field("collected_at", "Collected at", TIME, "UTC."),
        Field("cloud_percent", "Cloud (%)", NUMBER),
    ),
    "failed": table(
        Field("reason", "Reason", hint="“cloud” blames the sky.", required=True, offers="reasons")
    ),
}


@pages.get("/inbox/{id}")
def show(visit: Visit) -> Response:
    planner = planners.read(visit.service, visit.caller, visit.id)
    inbox = workload.inbox(visit.service, visit.caller, planner.id, visit.query(Paging, limit=50))
    return visit.page("inbox", planner=planner, inbox=inbox, reports=_REPORTS)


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
    body = parse(Report, visit.posted.document(_REPORTS[status].values()) | {"status": status})
    reports.report(visit.service, visit.caller, assignment_id, body)
    return visit.go(f"/inbox/{planner.id}", "reported")
