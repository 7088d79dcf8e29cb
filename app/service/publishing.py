"""Turning a plan into assignments, after checking it against what changed while it was made."""

from datetime import timedelta

from ..domain.assignments import Assignment
from ..domain.records import Planner, Request
from ..domain.statuses import PLANNED
from ..domain.values import instant, new_id
from ..estimation.estimators import FEATURES_VERSION
from ..opportunities.tables import Found
from ..planning.plan import Plan
from ..planning.snapshot import Snapshot
from ..store import assignments, money
from ..store.database import Connection
from .context import Service
from .docket import Docket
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
    """Write the sends that still hold, with their fees and messages. The caller has the lease."""
    backlog, ahead = searched.backlog, surveyed.snapshot.opportunities
    current = service.roster.read(db, hold=True)
    docket = Docket(service, db, backlog.id[ahead.request[plan.sends]])
    wallet = money.lock(db).spendable
    # A send is dropped for a lower capacity only once the room is gone.
    lowered = [p.body.capacity - current[p.id].body.capacity for p in searched.fleet]
    room = searched.phasebook.room(assignments.loads(db, docket.now))
    same = [_takes_the_same(planner, current[planner.id]) for planner in searched.fleet]
    published = []
    windows = surveyed.windows(plan.sends)
    for place, row in enumerate(plan.sends):
        index, phase = ahead.planner[row], ahead.phase[row]
        request = docket.requests[backlog.id[ahead.request[row]]]
        if (
            request.status not in PLANNED
            or request.revision != backlog.revision[ahead.request[row]]
        ):
            continue
        planner = current[searched.fleet[index].id]
        if not same[index] or room[phase] <= max(lowered[index], 0):
            continue
        window = windows.take(slice(place, place + 1))
        assignment = _assignment(
            docket, iteration_id, planner, request, surveyed.snapshot, row, window
        )
        if assignment.cutoff > docket.now and assignment.fee <= wallet:
            room[phase] -= 1
            wallet -= assignment.fee
            docket.add(assignment)
            published.append(assignment)
    docket.save()
    return published


def _takes_the_same(planned: Planner, current: Planner) -> bool:
    """Whether what was planned for it still stands. Fresh elements or a new URL change nothing."""
    if current.status != "active" or current.revision == planned.revision:
        return current.status == "active"
    harmless = ("name", "capacity", "adapter", "finder_url", "report_within_s", "cancellable")
    return terms(planned.body, *harmless) == terms(current.body, *harmless)


def _assignment(
    docket: Docket,
    iteration_id: str,
    planner: Planner,
    request: Request,
    snapshot: Snapshot,
    row: int,
    window: Found,
) -> Assignment:
    ahead, body = snapshot.opportunities, planner.body
    phase, asset = body.cycle.phase(int(window.phase[0])), body.assets[window.asset[0]]
    sensor = asset.sensors[window.sensor[0]]
    learned, features = snapshot.planners[window.offer[0]].estimators, ahead.features[row]
    clear_sky = learned.accept.probability(features) * learned.complete.probability(features)
    return Assignment(
        id=new_id("asg"),
        request_id=request.id,
        planner_id=planner.id,
        iteration_id=iteration_id,
        phase_start=phase.start,
        phase_end=phase.end,
        cutoff=phase.cutoff,
        report_by=phase.end + timedelta(seconds=body.report_within_s),
        window_start=instant(window.start_s[0]),
        window_end=instant(window.end_s[0]),
        best_at=instant(window.best_s[0]),
        asset=asset.name,
        sensor=sensor.type,
        needs_clear_sky=sensor.needs_clear_sky,
        terms=terms_of(request),
        fee=body.fee_of(sensor),
        refundable=body.refundable,
        quality=float(window.quality[0]),
        features=features.tolist(),
        features_version=FEATURES_VERSION,
        probability=float(clear_sky * (1 - ahead.cloud[row])),
        created_at=docket.now,
        updated_at=docket.now,
    )
