"""The record of each iteration."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ...domain.assignments import Assignment
from ...domain.errors import NotFound
from ...domain.values import Amount, Period, instant
from ...planning.assembly.plan_input import PlanInput
from ...planning.assembly.search import SearchResult
from ...planning.plan import Plan
from ...planning.snapshot import Snapshot
from ...planning.tied_money import out_of_reach
from ...store import iterations
from ...store.database import Connection
from ..context import Service
from ..paging import Page, Paging, page

IterationStatus = Literal["completed", "failed"]


class PhasePrice(BaseModel):
    planner: str
    phase: Period
    room: int = Field(description="Before this iteration's sends.")
    price: float = Field(description="The expected value that one more place would add.")


class IterationView(BaseModel):
    model_config = ConfigDict(json_schema_serialization_defaults_required=True)

    id: str
    status: IterationStatus = "completed"
    slot: datetime | None = Field(description="Null for an extra iteration.")
    urgent: bool = Field(False, description="True if it planned only new urgent requests.")
    started_at: datetime
    policy: str
    requests: int = 0
    opportunities: int = 0
    sent: int = 0
    rides: int = Field(0, description="Requests that were put on another's scene, at no cost.")
    dropped: int = Field(0, description="Planned, but overtaken by a change or by a cut-off.")
    awaiting_approval: int = Field(0, description="Orders that it put before the operators.")
    spent: Amount = Decimal(0)
    objective: float = 0
    bound: float = 0
    gap: float = Field(0, description="Bound less objective, as a share of what sends could add.")
    scenes_fixed: bool = Field(
        False,
        description="True if scenes were placed or shared before the allocation. The bound and the "
        "gap then know nothing of scenes that were not chosen.",
    )
    money_price: float = Field(0, description="The value that one more unit of money would add.")
    prices: list[PhasePrice] = Field([], description="One for each due phase.")
    stage_s: dict[str, float] = {}
    warnings: list[str] = []


class IterationQuery(Paging):
    status: IterationStatus | None = None


def listing(service: Service, query: IterationQuery) -> Page[IterationView]:
    with service.database.read() as db:
        found, after = iterations.page(db, query.status, query.span)
    return page([IterationView(**record) for record in found], after)


def read(service: Service, iteration_id: str) -> IterationView:
    with service.database.read() as db:
        record = iterations.get(db, iteration_id)
    if record is None:
        raise NotFound("there is no such iteration")
    return IterationView(**record)


def store(
    db: Connection, record: IterationView, slot: datetime | None, problem: bytes | None = None
) -> None:
    """Store an iteration's record, and its packed problem if it has one."""
    columns = {"id": record.id, "status": record.status, "started_at": record.started_at}
    iterations.add(db, slot=slot, record=record.model_dump(mode="json"), **columns)
    if problem is not None:
        iterations.add_problem(db, record.id, record.started_at, problem)


def describe(
    record: IterationView,
    plan_input: PlanInput,
    planned: Plan,
    published: Sequence[Assignment],
    waiting: int = 0,
) -> None:
    """Fill in an iteration's record from its plan, what was published, and the orders that wait."""
    searched, built = plan_input.searched, plan_input.built
    snapshot, phases = built.snapshot, built.snapshot.phases
    record.requests, record.opportunities = len(snapshot.queue), len(snapshot.opportunities)
    record.rides = sum(each.rides_on is not None for each in published)
    record.sent = len(published) - record.rides
    record.awaiting_approval, record.dropped = waiting, len(planned.sends) - record.sent - waiting
    if waiting:
        record.warnings.append(f"orders that now wait for approval: {waiting:,}; see /v1/approvals")
    record.spent = sum((each.fee for each in published), Decimal(0))
    record.objective, record.bound = planned.objective, planned.bound
    added = planned.bound - planned.idle
    record.gap = max(planned.bound - planned.objective, 0) / added if added > 1e-9 else 0.0
    record.money_price, record.scenes_fixed = planned.money_price, planned.scenes_fixed
    record.prices = [
        PhasePrice(
            planner=searched.fleet[phases.planner[row]].name,
            phase=Period(start=instant(phases.start_s[row]), end=instant(phases.end_s[row])),
            room=phases.room[row],
            price=planned.phase_prices[row],
        )
        for row in np.flatnonzero(phases.due)
    ]
    record.warnings += [*searched.warnings, *built.sky.warnings]
    record.warnings += [*(built.wind.warnings if built.wind else ()), *planned.warnings]
    if not snapshot.income and (names := _unpayable(searched, snapshot)):
        record.warnings.append(
            f"there is no budget for the fees of {', '.join(names)}, so they get nothing: "
            "set per_iteration, add a credit, or resume the budget"
        )


def _unpayable(searched: SearchResult, snapshot: Snapshot) -> list[str]:
    everyone = np.arange(len(searched.fleet))
    tied = out_of_reach(snapshot, everyone, np.full(len(everyone), snapshot.now_s))
    return [
        planner.name
        for planner, left in zip(searched.fleet, (snapshot.wallet - tied).tolist(), strict=True)
        if planner.status == "active"
        and any(float(tariff.least) > left + 1e-7 for tariff in planner.body.tariffs)
    ]
