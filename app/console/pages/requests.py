"""All of an account's requests: the map, the table and the export."""

from dataclasses import asdict

from starlette.responses import JSONResponse, Response

from ...domain.records import Role
from ...service import browsing, exporting
from ..gate import Pages
from ..visit import Visit

pages = Pages(Role.USER)

_ROWS = 25


@pages.get("/requests")
def table(visit: Visit) -> Response:
    service, caller = visit.service, visit.caller
    query = visit.query(browsing.SearchPage, limit=_ROWS)
    found = browsing.newest(service, caller, query)
    return visit.page(
        "requests",
        query=query,
        found=found,
        counts=browsing.counts(service, caller, query),
        any_exist=bool(found.items) or browsing.any_exist(service, caller),
    )


@pages.get("/requests/extent")
def extent(visit: Visit) -> Response:
    query = visit.query(browsing.Search)
    return JSONResponse(browsing.extent(visit.service, visit.caller, query))


@pages.get("/requests/clusters")
def clusters(visit: Visit) -> Response:
    found = browsing.clusters(visit.service, visit.caller, visit.query(browsing.MapQuery))
    return JSONResponse([asdict(each) for each in found])


@pages.get("/requests/export")
def export(visit: Visit) -> Response:
    query = visit.query(exporting.ExportQuery)
    media_type = "text/csv" if query.format == "csv" else "application/geo+json"
    pieces = exporting.export(visit.service, visit.caller, query)
    return visit.download(f"requests.{query.format}", media_type, pieces)
