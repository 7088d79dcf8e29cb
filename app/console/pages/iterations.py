"""What each iteration sent, and how it went."""

from starlette.responses import Response

from ...service import browsing, iterations, workload
from ...service.paging import Paging
from ..gate import Pages
from ..visit import Visit

pages = Pages()


@pages.get("/iterations")
def listing(visit: Visit) -> Response:
    query = visit.query(iterations.IterationQuery, limit=48)
    return visit.page("iterations", found=iterations.listing(visit.service, query))


@pages.post("/iterations", back=listing)
def run(visit: Visit) -> Response:
    return visit.go(f"/iterations/{visit.runner.iterate_now(visit.caller).id}", "ran")


@pages.get("/iterations/{id}")
def show(visit: Visit) -> Response:
    iteration = iterations.read(visit.service, visit.id)
    sent = workload.sent_by(visit.service, visit.caller, iteration, visit.query(Paging, limit=50))
    names = browsing.names(visit.service, [each.request_id for each in sent.items])
    return visit.page("iteration", iteration=iteration, sent=sent, names=names)
