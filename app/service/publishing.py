"""Turning a plan into assignments, after checking it against what changed while it was made."""

from dataclasses import replace
from datetime import timedelta

from ..domain.assignments import Assignment
from ..domain.records import Planner
from ..domain.statuses import PLANNED
from ..domain.values import instant, new_id
from ..opportunities.widening import widened
from ..planning.plan import Plan
from ..store import money
from ..store.database import Connection
from . import free_passes
from .context import Service
from .docket import Docket
from .drafting import draft
from .planners import terms
from .search import Search
from .survey import Survey
from .views import terms_of


def publish(
    service: Service,
    db: Connection,
    iteration_id: str,
    searched: Search,
    surveyed: Survey,
    plan: Plan,
) -> list[Assignment]:
    """Write the sends that still hold, with their fees and messages. The caller has the lease.

    Free passes are written too, but are no sends and are not returned.
    """
    snapshot, backlog = surveyed.snapshot, searched.backlog
    ahead = snapshot.opportunities
    current = service.roster.read(db, hold=True)
    horizon = instant(snapshot.now_s) + timedelta(hours=service.config.horizon_h)
    passes = free_passes.to_record(surveyed.in_flight, horizon)
    rows = [*ahead.request[plan.sends], *snapshot.in_flight.request[passes]]
    revisions = {backlog.id[row]: backlog.revision[row] for row in rows}
    docket = Docket(service, db, revisions)
    wallet = money.lock(db).spendable
    # A send is dropped for a lower capacity only once the room is gone.
    lowered = [p.body.capacity - current[p.id].body.capacity for p in searched.fleet]
    room = searched.phasebook.room(db, docket.now)
    same = {p.id: _takes_the_same(p, current[p.id]) for p in searched.fleet}

    def still_wanted(request_id: str, planner_id: str) -> bool:
        request = docket.requests[request_id]
        unchanged = request.status in PLANNED and request.revision == revisions[request_id]
        return bool(unchanged and same[planner_id])

    def enter(drafted: Assignment) -> Assignment:
        assignment = replace(
            drafted,
            id=new_id("asg"),
            iteration_id=iteration_id,
            terms=terms_of(docket.requests[drafted.request_id]),
            created_at=docket.now,
            updated_at=docket.now,
        )
        docket.add(assignment)
        return assignment

    published = []
    windows = widened(searched.targets, searched.offers, surveyed.windows(plan.sends))
    for place, row in enumerate(plan.sends):
        index, phase, features = ahead.planner[row], ahead.phase[row], ahead.features[row]
        request_id, planner = backlog.id[ahead.request[row]], current[searched.fleet[index].id]
        if not still_wanted(request_id, planner.id) or room[phase] <= max(lowered[index], 0):
            continue
        learned = snapshot.planners[index].estimators
        clear_sky = learned.accept.probability(features) * learned.complete.probability(features)
        chance = float(clear_sky * (1 - ahead.cloud[row]))
        drafted = draft(planner, request_id, windows, place, features, chance, docket.now)
        if drafted.cutoff > docket.now and drafted.fee <= wallet:
            room[phase] -= 1
            wallet -= drafted.fee
            published.append(enter(drafted))
    for drafted in (surveyed.in_flight[row] for row in passes):
        if still_wanted(drafted.request_id, drafted.planner_id):
            enter(drafted)
    docket.save()
    return published


def _takes_the_same(planned: Planner, current: Planner) -> bool:
    """Whether what was planned for it still stands. Fresh elements or a new URL change nothing."""
    if current.status != "active" or current.revision == planned.revision:
        return current.status == "active"
    harmless = ("name", "capacity", "adapter", "finder_url", "report_within_s", "cancellable")
    return terms(planned.body, *harmless) == terms(current.body, *harmless)
