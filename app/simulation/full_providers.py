"""Gathering from memory what the rule on displacing orders needs, and doing as it says."""

from collections.abc import Sequence
from datetime import datetime

from ..domain.assignments import Assignment
from ..domain.backlog import Backlog
from ..domain.records import Planner
from ..domain.summaries import RoutineOrder
from ..planning.assembly.buying import displacement
from ..planning.assembly.plan_input import PlanInput
from .records import Records


def routine_orders(
    records: Records, fleet: Sequence[Planner], backlog: Backlog, now: datetime
) -> list[RoutineOrder]:
    """Return the orders that the backlog's urgent requests could displace."""
    full = displacement.contested_providers(fleet, records.open_orders(), backlog)
    theirs = [each for each in records.current(now) if each.planner_id in full] if full else []
    return displacement.routine_orders(theirs, records.requests, now)


def make_room(
    records: Records, plan_input: PlanInput, new: Sequence[Assignment], now: datetime
) -> list[Assignment]:
    """Withdraw the orders that make way for new assignments, and return those that have a place."""
    planners, orders = {p.id: p for p in plan_input.searched.fleet}, records.open_orders()
    full = displacement.offering_places(plan_input.built.snapshot)
    places = {key: planners[key].body.capacity - orders.get(key, 0) for key in full}
    made, displaced = displacement.make_room(
        new, places, planners, records.requests, records.assignments, now
    )
    for order in displaced:
        order.withdraw()
        order.updated_at = now
    records.save((each.request_id for each in displaced), now)
    return made
