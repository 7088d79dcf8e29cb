"""The recent worth of one more place on each planner, and of one more unit of budget."""

from collections import defaultdict
from datetime import datetime, timedelta
from statistics import fmean

from pydantic import BaseModel, Field

from ...store import iterations
from ..context import Service
from ..iteration.log import IterationView

_SPAN = timedelta(hours=24)
_MOST_ITERATIONS = 1_500


class PlannerPrice(BaseModel):
    planner: str
    phases: int = Field(description="How many of its phases were due.")
    price: float = Field(description="The expected value that one more place in a phase would add.")
    latest: float = Field(description="The same in its last phase alone.")
    value_per_day: float = Field(description="The sum over its phases: what `capacity` + 1 adds.")


class Prices(BaseModel):
    """Mean prices over the last 24 hours, in the units of a request's value."""

    since: datetime
    iterations: int
    money_price: float = Field(description="The expected value that one more unit would add.")
    planners: list[PlannerPrice] = Field(description="The dearest first.")


def prices(service: Service) -> Prices:
    """Return the mean prices of the last day's completed iterations, leaving out urgent ones."""
    since = service.now() - _SPAN
    with service.database.read() as db:
        found = [IterationView(**each) for each in iterations.since(db, since, _MOST_ITERATIONS)]
    records = [each for each in reversed(found) if each.status == "completed" and not each.urgent]
    by_planner: dict[str, dict[datetime, float]] = defaultdict(dict)
    for own in (own for record in records for own in record.prices):
        # A phase that is already full has no price when it is due again.
        known = by_planner[own.planner]
        known[own.phase.start] = max(own.price, known.get(own.phase.start, 0))
    planners = [
        PlannerPrice(
            planner=name,
            phases=len(own),
            price=fmean(own.values()),
            latest=own[max(own)],
            value_per_day=sum(own.values()),
        )
        for name, own in by_planner.items()
    ]
    return Prices(
        since=since,
        iterations=len(records),
        money_price=fmean([each.money_price for each in records] or [0]),
        planners=sorted(planners, key=lambda each: (-each.price, each.planner)),
    )
