"""Writing a plan's assignments, after checking them against what changed while it was made."""

from ...domain.assignments import Assignment
from ...planning.assembly.caps import Spending
from ...planning.assembly.plan_input import PlanInput
from ...planning.assembly.sends import Proposal, Standing
from ...planning.assembly.series_gaps import SeriesGaps
from ...planning.plan import Plan
from ...store import assignments, money
from ...store.database import Connection
from ..access.projects import read_caps
from ..context import Service
from ..records.locked_requests import LockedRequests
from ..snapshot import facts


def publish(
    service: Service, db: Connection, iteration_id: str, plan_input: PlanInput, plan: Plan
) -> list[Assignment]:
    """Write the sends that still hold, with their fees and messages. The caller has the lease.

    Return the sends and then their riders. Free passes are written too, but are not returned.
    """
    searched, planners = plan_input.searched, service.roster.read(db, hold=True)
    proposal = Proposal(plan_input, plan, planners, service.now(), service.config.planning.horizon)
    locked = LockedRequests(service, db, proposal.request_ids)
    budget = money.lock(db).as_of(locked.now)

    daily_limits, spent_today = facts.read_daily_spending(db, locked.now)
    left_today = {name: most - spent_today[name] for name, most in daily_limits.items()}
    parents = facts.read_parents(db, searched.backlog)
    collections = facts.read_series_collections(db, searched.backlog, parents)
    loads, orders = assignments.loads(db, locked.now), facts.read_open_orders(db, searched.fleet)
    standing = Standing(
        now=locked.now,
        requests=locked.requests,
        assignments=locked.assignments,
        wallet=budget.spendable,
        credits=budget.credits,
        reserve=budget.reserve,
        room=searched.open_phases.room_left(loads, orders),
        spending=Spending(locked.requests, left_today, read_caps(db, locked.now)),
        gaps=SeriesGaps(searched.backlog, parents, collections),
    )
    published, passes = proposal.confirm(iteration_id, standing)
    for assignment in (*published, *passes):
        locked.add(assignment)
    locked.save()
    return published
