"""Writing down what an iteration did."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

import numpy as np

from ..domain.assignments import Assignment
from ..domain.values import Period, instant
from ..planning.plan import Plan
from ..store import iterations
from ..store.database import Connection
from .deciding import Situation
from .iterations import IterationView, PhasePrice
from .search import Search


def store(
    db: Connection, record: IterationView, slot: datetime | None, problem: bytes | None = None
) -> None:
    columns = {"id": record.id, "status": record.status, "started_at": record.started_at}
    iterations.add(db, slot=slot, record=record.model_dump(mode="json"), **columns)
    if problem is not None:
        iterations.add_problem(db, record.id, record.started_at, problem)


def describe(
    record: IterationView,
    situation: Situation,
    planned: Plan,
    published: Sequence[Assignment],
) -> None:
    searched, surveyed = situation.searched, situation.surveyed
    snapshot, phases = surveyed.snapshot, surveyed.snapshot.phases
    record.requests, record.opportunities = len(snapshot.queue), len(snapshot.opportunities)
    record.rides = sum(each.rides_on is not None for each in published)
    record.sent = len(published) - record.rides
    record.dropped = len(planned.sends) - record.sent
    record.spent = sum((each.fee for each in published), Decimal(0))
    record.objective, record.bound = planned.objective, planned.bound
    added = planned.bound - planned.idle
    record.gap = max(planned.bound - planned.objective, 0) / added if added > 1e-9 else 0.0
    record.money_price = planned.money_price
    record.prices = [
        PhasePrice(
            planner=searched.fleet[phases.planner[row]].name,
            phase=Period(start=instant(phases.start_s[row]), end=instant(phases.end_s[row])),
            room=phases.room[row],
            price=planned.phase_prices[row],
        )
        for row in np.flatnonzero(phases.due)
    ]
    record.warnings += [*searched.warnings, *surveyed.sky.warnings]
    record.warnings += planned.warnings
    if not snapshot.income and (names := _unpayable(searched, snapshot.wallet)):
        record.warnings.append(
            f"there is no budget for the fees of {', '.join(names)}, so they get nothing: "
            "set per_iteration, add a credit, or resume the budget"
        )


def _unpayable(searched: Search, wallet: float) -> list[str]:
    return [
        planner.name
        for planner in searched.fleet
        if planner.status == "active"
        and any(planner.body.fee_of(s) > wallet for a in planner.body.assets for s in a.sensors)
    ]
