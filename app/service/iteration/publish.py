"""Writing a plan's assignments, after checking them against what changed while it was made."""

from ...domain.assignments import Assignment
from ...planning.assembly.buying.displacement import make_room, offering_places
from ...planning.assembly.buying.waiting import set_aside
from ...planning.assembly.plan_input import PlanInput
from ...planning.assembly.sends import Proposal, Standing
from ...planning.assembly.series_gaps import SeriesGaps
from ...planning.plan import Plan
from ...store import assignments, money
from ...store.database import Connection
from ..budget import approvals
from ..context import Service
from ..records.locked_requests import LockedRequests
from ..snapshot import facts


def publish(
    service: Service, db: Connection, iteration_id: str, plan_input: PlanInput, plan: Plan
) -> list[Assignment]:
    """Write the sends that still hold, with their fees and messages. The caller has the lease.

    Return the sends and then their riders. Free passes and the orders that must wait for
    approval are written too, but are not returned.
    """
    searched, planners = plan_input.searched, service.roster.read(db, hold=True)
    proposal = Proposal(plan_input, plan, planners, service.now(), service.config.planning.horizon)
    snapshot = plan_input.built.snapshot
    full = offering_places(snapshot)
    rivals = [each.request_id for each in assignments.open_with(db, full)]
    locked = LockedRequests(service, db, [*proposal.request_ids, *rivals])
    budget = money.lock(db).as_of(locked.now)

    parents = facts.read_parents(db, searched.backlog)
    collections = facts.read_series_collections(db, searched.backlog, parents)
    loads, orders = assignments.loads(db, locked.now), facts.read_open_orders(db, searched.fleet)
    room = searched.open_phases.room_left(loads, orders)
    if snapshot.displaceable is not None:
        room += snapshot.displaceable
    standing = Standing(
        now=locked.now,
        requests=locked.requests,
        assignments=locked.assignments,
        wallet=budget.spendable,
        credits=budget.credits,
        reserve=budget.reserve,
        room=room,
        spending=facts.read_spending(db, locked.requests, locked.now),
        gaps=SeriesGaps(searched.backlog, parents, collections),
        booked=facts.read_booked(db, searched.fleet, locked.now),
    )
    published, passes = proposal.confirm(iteration_id, standing)
    published, waiting = set_aside(
        published, budget.approve_above, locked.requests, planners, service.config.schedule
    )
    approvals.ask(db, locked, waiting, planners)
    approvals.join(db, locked, plan_input, iteration_id, planners)
    places = {key: planners[key].body.capacity - orders.get(key, 0) for key in full}
    published, displaced = make_room(
        published, places, planners, locked.requests, locked.assignments, locked.now
    )
    for order in displaced:
        locked.displace(order)
    for assignment in (*published, *passes):
        locked.add(assignment)
    locked.save()
    return published
