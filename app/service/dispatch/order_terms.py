"""An assignment as the terms of an order, at the moment when it is placed."""

from datetime import datetime, timedelta

from ...adapters.orders import OrderTerms
from ...domain.assignments import Assignment
from ...domain.planners import PlannerBody

_PRESSED = timedelta(minutes=2)


def order_terms(assignment: Assignment, planner: PlannerBody, posted_by: datetime) -> OrderTerms:
    """Return the terms of an order that will have been posted by some time.

    One that is tried late gives up the start of its window, to keep the provider's lead.
    """
    own = [s for asset in planner.assets if asset.name == assignment.asset for s in asset.sensors]
    sensor = next(
        (s for s in own if (s.type, s.mode) == (assignment.sensor, assignment.mode)), None
    )
    tariff = None if sensor is None else planner.tariff_of(sensor)
    tier = next((t for t in (tariff.tiers if tariff else ()) if t.name == assignment.tier), None)
    start, end = assignment.window_start, assignment.window_end
    if planner.lead_s is not None:
        lead_s, min_window_s = planner.timing_of(tier)
        earliest = (posted_by + timedelta(seconds=lead_s)).replace(microsecond=0)
        least = timedelta(seconds=max(min_window_s, assignment.terms["duration_s"], 1))
        start = max(start, min(earliest, end - least))
    return OrderTerms(
        reference=assignment.id,
        start=start,
        end=end,
        geometry=assignment.terms["geometry"],
        constraints=assignment.terms["constraints"],
        fee=assignment.fee,
        mode=assignment.mode,
        tier_name=assignment.tier,
        sensor=sensor,
        tariff=tariff,
        tier=tier,
        is_pressed=assignment.cutoff - posted_by < _PRESSED,
    )
