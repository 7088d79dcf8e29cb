"""Orders that wait for an operator: asking for them, listing them, and letting them lapse.

An approval is changed only under the lock of its requests.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from pydantic import BaseModel, Field

from ...domain.assignments import Assignment
from ...domain.geo.rfc7946 import Outgoing
from ...domain.money.approvals import Approval, unchanged
from ...domain.records import Planner
from ...domain.statuses import ApprovalStatus
from ...domain.values import Amount, Period, money_text, new_id
from ...planning.assembly.plan_input import PlanInput
from ...store import requests
from ...store.buying import approvals
from ...store.database import Connection
from ..context import Service
from ..paging import Page, Paging, Several, page
from ..records.locked_requests import LockedRequests


class ApprovalQuery(Paging):
    status: Several[ApprovalStatus] = Field([ApprovalStatus.PENDING])


class ApprovalView(BaseModel):
    """An order that costs more than the budget's `approve_above`."""

    id: str
    status: ApprovalStatus
    planner: str
    fee: Amount = Field(description="Its price. It is never placed for more.")
    request_id: str = Field(description="The request that pays for it.")
    request_ids: list[str] = Field(description="All that it would serve.")
    name: str | None = Field(description="That of `request_id`, as are the next three.")
    account: str
    project: str | None
    urgent: bool
    geometry: Outgoing
    area_km2: float | None
    window: Period = Field(description="As it was drafted. A late approval moves it.")
    sensor: str
    mode: str | None
    tier: str | None
    probability: float = Field(description="The order's chance of bringing an image.")
    assignment_id: str | None = Field(description="Set once it is approved.")
    reason: str | None = Field(description="Why it was declined, or why it lapsed.")
    decided_by: str | None
    decided_at: datetime | None
    created_at: datetime
    expires_at: datetime = Field(description="When it is too late to place it.")


def views(service: Service, listed: Sequence[Approval]) -> list[ApprovalView]:
    with service.database.read() as db:
        carriers = requests.get_many(db, (each.order.request_id for each in listed))
    names = service.planner_names()

    def view(approval: Approval) -> ApprovalView:
        order, carrier = approval.order, carriers[approval.order.request_id]
        own = ("id", "status", "reason", "decided_by", "decided_at", "created_at", "expires_at")
        of_order = ("fee", "request_id", "area_km2", "sensor", "mode", "tier", "probability")
        return ApprovalView(
            **{name: getattr(approval, name) for name in own},
            **{name: getattr(order, name) for name in of_order},
            name=carrier.body.get("name"),
            project=carrier.body.get("project"),
            urgent=carrier.body["urgent"],
            account=carrier.account,
            planner=names[approval.planner_id],
            request_ids=[each.request_id for each in approval.drafts],
            geometry=order.terms["geometry"],
            window=Period(start=order.window_start, end=order.window_end),
            assignment_id=order.id if approval.status is ApprovalStatus.APPROVED else None,
        )

    return [view(each) for each in listed]


def listing(service: Service, query: ApprovalQuery) -> Page[ApprovalView]:
    lapse_overtaken(service)
    with service.database.read() as db:
        found, after = approvals.page(db, query.status, query.span)
    return page(views(service, found), after)


def tell(
    locked: LockedRequests,
    approval: Approval,
    planner: Planner,
    event: str,
    words: str,
    request_ids: Iterable[str] | None = None,
) -> None:
    """Say how an order stands in the history of its requests and of their parents.

    Its price is told only to the account that would pay it.
    """
    payer = locked.requests[approval.order.request_id].account
    for key in approval.revisions if request_ids is None else request_ids:
        request = locked.requests.get(key)
        while request is not None:
            price = f"for {money_text(approval.order.fee)} " * (request.account == payer)
            locked.note(request, event, f"{planner.name}: an order {price}{words}")
            request = locked.requests.get(request.parent_id or "")


_WAITS = "awaits_approval", "waits for an operator's approval"


def ask(
    db: Connection, locked: LockedRequests, new: Sequence[Approval], planners: Mapping[str, Planner]
) -> None:
    approvals.add(db, new)
    for each in new:
        tell(locked, each, planners[each.planner_id], *_WAITS)


def join(
    db: Connection,
    locked: LockedRequests,
    plan_input: PlanInput,
    iteration_id: str,
    planners: Mapping[str, Planner],
) -> None:
    """Add later requests as riders to the waiting orders that would serve them too."""
    by_order = defaultdict(list)
    for ride in plan_input.new_rides:
        if ride.carrier.id not in locked.assignments:
            by_order[ride.carrier.id].append(ride)
    if not by_order:
        return
    joined = [
        a for a in approvals.in_force(db, locked.now) if a.is_pending and a.order.id in by_order
    ]
    for approval in joined:
        new: list[Assignment] = []
        for ride in by_order[approval.order.id]:
            request = locked.requests[ride.request_id]
            if unchanged(
                {request.id: plan_input.searched.backlog.revision[ride.row]}, locked.requests
            ):
                rider = replace(ride.ride(), id=new_id("asg"), iteration_id=iteration_id)
                new.append(replace(rider, terms=request.terms))
                approval.revisions[request.id] = request.revision
        approval.drafts += new
        tell(locked, approval, planners[approval.planner_id], *_WAITS, [a.request_id for a in new])
    approvals.save(db, joined)


def lapse(locked: LockedRequests, approval: Approval, planner: Planner, reason: str) -> None:
    approval.close(ApprovalStatus.LAPSED, locked.now, reason=reason)
    tell(locked, approval, planner, "approval_lapsed", f"waits no longer, since {reason}")


def bring_up_to_date(locked: LockedRequests, approval: Approval, planner: Planner) -> None:
    """Let a pending approval lapse if it is overtaken, or else drop the riders that have gone."""
    if not approval.is_pending:
        return
    if reason := approval.why_overtaken(locked.requests, planner, locked.now):
        lapse(locked, approval, planner, reason)
    else:
        approval.keep_riders(unchanged(approval.revisions, locked.requests))


def lapse_overtaken(service: Service) -> None:
    """Bring up to date the pending approvals for which anything has changed."""
    with service.database.read() as db:
        if not (pending := approvals.pending(db)):
            return
        fates = requests.fates(db, [key for each in pending for key in each.revisions])
    now, planners = service.now(), service.planners()
    touched = [
        each
        for each in pending
        if each.expires_at <= now
        or planners[each.planner_id].status == "retired"
        or unchanged(each.revisions, fates) != each.revisions.keys()
    ]
    if not touched:
        return
    with service.database.write() as db:
        locked = LockedRequests(service, db, (key for each in touched for key in each.revisions))
        listed = approvals.get(db, (each.id for each in touched))
        locked.extend(key for each in listed for key in each.revisions)
        for each in listed:
            bring_up_to_date(locked, each, planners[each.planner_id])
        approvals.save(db, listed)
        locked.save()
