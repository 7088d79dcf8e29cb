"""An operator's word on an order that waits: to place it, or to decline it."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from pydantic import Field

from ...domain.assignments import Assignment
from ...domain.errors import Conflict, NotFound
from ...domain.money.approvals import Approval
from ...domain.money.credits import Funds
from ...domain.records import Caller, Planner
from ...domain.statuses import ApprovalStatus
from ...domain.values import Body, Text, money_text
from ...planning.assembly import redraft
from ...planning.assembly.buying.displacement import make_room
from ...planning.assembly.caps import allowed_now
from ...planning.assembly.request_odds import within_lookout
from ...planning.assembly.search import SearchResult
from ...planning.assembly.series_gaps import SeriesGaps
from ...planning.assembly.timetabling.booked import Bookings
from ...store import accounts, assignments, money, requests
from ...store.buying import approvals
from ...store.database import Connection
from .. import audit
from ..budget.approvals import ApprovalView, bring_up_to_date, lapse, lapse_overtaken, tell, views
from ..context import Service
from ..fleet.estimators import recall
from ..records.locked_requests import LockedRequests
from ..snapshot import facts
from ..snapshot.odds import PATIENCE_S
from ..snapshot.search import search


class Declining(Body):
    reason: Text | None = Field(None, description="Why. The request's account can read it.")


class _Chances(NamedTuple):
    """An order for each phase in which it could be placed now, with its planner as it was read."""

    planner: Planner
    orders: Sequence[Assignment] = ()
    searched: SearchResult | None = None


def approve(service: Service, caller: Caller, approval_id: str) -> ApprovalView:
    """Place a waiting order. If money or room is lacking, raise and leave it waiting."""
    approval = _find(service, approval_id)
    if approval.is_pending:
        chances = _search(service, approval)
        with service.database.write() as db:
            planner = service.roster.read(db, hold=True)[approval.planner_id]
            if planner.revision != chances.planner.revision:
                raise Conflict(f"{planner.name} was changed just now; try again")
            may_displace = planner.body.takes_orders and _is_urgent(db, approval)
            rivals = assignments.open_with(db, [planner.id] if may_displace else [])
            locked, approval = _lock(service, db, approval, planner, rivals)
            if approval.is_pending:
                _place(db, locked, approval, chances, may_displace)
                if approval.status is ApprovalStatus.APPROVED:
                    approval.decided_by = caller.account
                    _audit(service, caller, "approval.approve", approval, planner)
            approvals.save(db, [approval])
            locked.save()
    return _answer(service, approval, ApprovalStatus.APPROVED)


def decline(service: Service, caller: Caller, approval_id: str, body: Declining) -> ApprovalView:
    """Refuse a waiting order. Its requests are planned again, without its planner."""
    approval = _find(service, approval_id)
    with service.database.write() as db:
        planner = service.planners()[approval.planner_id]
        locked, approval = _lock(service, db, approval, planner)
        if approval.is_pending:
            approval.close(ApprovalStatus.DECLINED, locked.now, caller.account, body.reason)
            why = f" ({body.reason})" if body.reason else ""
            tell(locked, approval, planner, "declined", f"was declined by an operator{why}")
            _spare_bystanders(db, locked, approval, planner)
            approval.expires_at = max(locked.requests[k].expires_at for k in approval.revisions)
            _audit(service, caller, "approval.decline", approval, planner)
        approvals.save(db, [approval])
        locked.save()
    return _answer(service, approval, ApprovalStatus.DECLINED)


def _find(service: Service, approval_id: str) -> Approval:
    lapse_overtaken(service)
    with service.database.read() as db:
        found = approvals.get(db, [approval_id])
    if not found:
        raise NotFound("there is no such approval")
    return found[0]


def _lock(
    service: Service,
    db: Connection,
    approval: Approval,
    planner: Planner,
    others: Sequence[Assignment] = (),
) -> tuple[LockedRequests, Approval]:
    """Lock its requests, and those of `others`. Return the approval as it then stands."""
    locked = LockedRequests(service, db, [*approval.revisions, *(a.request_id for a in others)])
    [approval] = approvals.get(db, [approval.id])
    locked.extend(approval.revisions)
    bring_up_to_date(locked, approval, planner)
    return locked, approval


def _answer(service: Service, approval: Approval, wanted: ApprovalStatus) -> ApprovalView:
    if approval.status is ApprovalStatus.LAPSED:
        raise Conflict(f"it has lapsed, since {approval.reason}")
    if approval.status is not wanted:
        raise Conflict(f"it is already {approval.status}")
    return views(service, [approval])[0]


def _audit(
    service: Service, caller: Caller, action: str, approval: Approval, planner: Planner
) -> None:
    order = approval.order
    about = {"planner": planner.name, "fee": money_text(order.fee), "request_id": order.request_id}
    audit.note(service, caller, action, approval.id, **about)


def _is_urgent(db: Connection, approval: Approval) -> bool:
    backlog = requests.backlog_of(db, [*approval.revisions])
    return bool(allowed_now(backlog, accounts.limited(db)).urgent.any())


def _spare_bystanders(
    db: Connection, locked: LockedRequests, approval: Approval, planner: Planner
) -> None:
    """Keep a refusal from the riders whose own order with the planner would need no approval."""
    order, most = approval.order, money.read(db).approve_above
    if approval.is_shaped(locked.requests[order.request_id]) or most is None:
        return
    riders = requests.backlog_of(db, [each.request_id for each in approval.drafts[1:]])
    tariffs = planner.body.tariffs
    for key, area_km2 in zip(riders.id, riders.area_km2.tolist(), strict=True):
        if any(each.price(area_km2, each.tier(0)) <= most for each in tariffs):
            del approval.revisions[key]


def _search(service: Service, approval: Approval) -> _Chances:
    """Find when the order could be collected if it were placed now."""
    now, order, planner = service.now(), approval.order, service.planners()[approval.planner_id]
    if planner.status != "active":
        raise Conflict(f"{planner.name} is {planner.status}")
    if (narrowed := redraft.with_its_sensor(planner, order)) is None:
        return _Chances(planner)
    with service.database.read() as db:
        carrier = requests.backlog_of(db, [order.request_id])
        backlog = redraft.to_search(approval, requests.get_many(db, approval.revisions), carrier)
        sent = assignments.of_requests(db, [order.request_id])
    searched = search(service, now, [narrowed], backlog, within_lookout(now, backlog)[1])
    if searched.notices and not len(searched.found):
        raise Conflict(f"no time can be found for it now: {searched.warnings[0]}")
    learned = recall(service, [planner], now)
    known = facts.read_facts(service, now, backlog, learned, sent, PATIENCE_S, in_force=())
    orders = redraft.redrafts(order, known, searched, service.config.schedule)
    return _Chances(planner, orders, searched)


def _place(
    db: Connection,
    locked: LockedRequests,
    approval: Approval,
    chances: _Chances,
    may_displace: bool,
) -> None:
    """Make the order and its riders, or let the approval lapse if that can never be done."""
    planner, now, most = chances.planner, locked.now, approval.order.fee
    orders = [each for each in chances.orders if each.cutoff > now]
    if not orders or chances.searched is None:
        lapse(locked, approval, planner, f"{planner.name} can no longer collect it")
        return
    if (least := min(each.fee for each in orders)) > most:
        lapse(locked, approval, planner, f"its price has risen to {money_text(least)}")
        return

    budget = money.lock(db).as_of(now)  # With this lock, nobody else takes a place either.
    phases, loads = chances.searched.open_phases, assignments.loads(db, now)
    placed = facts.read_open_orders(db, [planner])
    room = phases.room_left(loads, placed)
    booked = (a for a in facts.read_booked(db, [planner], now) if a.id != approval.order.id)
    bookings = Bookings(chances.searched, booked, now)
    roomy = (
        each
        for each in orders
        if each.fee <= most
        and (room[phases.overlapping(planner.id, each.phase_start, each.phase_end)] > 0).all()
        and not bookings.unflyable([each])
    )
    order = next(roomy, None)
    new = _unseated(
        db, locked, list(redraft.with_riders(approval, order or orders[0], locked.requests, now))
    )
    if not new:
        lapse(locked, approval, planner, "another order has taken its place")
        return
    displaced: list[Assignment] = []
    if planner.body.takes_orders:
        places = {planner.id: planner.body.capacity - placed.get(planner.id, 0)}
        rivals = locked.assignments if may_displace else {}
        new, displaced = make_room(new, places, {planner.id: planner}, locked.requests, rivals, now)
    if order is None or not new:
        raise Conflict(f"{planner.name} has no place left for it; it goes on waiting")

    reserve = Decimal(0) if _is_urgent(db, approval) else budget.reserve
    if order.fee > (left := Funds(budget.spendable, budget.credits).left_for(planner.id, reserve)):
        has = "is paused" if budget.paused else f"has {money_text(left)} for it"
        raise Conflict(
            f"it costs {money_text(order.fee)}, and the budget {has}; it goes on waiting"
        )
    if not facts.read_spending(db, locked.requests, now).pay(order.request_id, order.fee):
        raise Conflict("it is over a limit of its request, project or account; it goes on waiting")

    approval.close(ApprovalStatus.APPROVED, now)
    approval.drafts = [replace(each) for each in new]
    tell(locked, approval, planner, "approved", "was approved", [each.request_id for each in new])
    for each in displaced:
        locked.displace(each)
    for each in new:
        locked.add(each)


def _unseated(db: Connection, locked: LockedRequests, new: list[Assignment]) -> list[Assignment]:
    """Leave out the riders that are served otherwise in this phase, or that would break a gap.

    Return nothing if that is so of the order itself.
    """
    order, backlog = new[0], requests.backlog_of(db, [each.request_id for each in new])
    parents, row_of = facts.read_parents(db, backlog), {k: row for row, k in enumerate(backlog.id)}
    gaps = SeriesGaps(backlog, parents, facts.read_series_collections(db, backlog, parents))

    def is_free(request_id: str) -> bool:
        return not any(
            each.is_open and each.meets_request and each.planner_id == order.planner_id
            for each in locked.of_request[request_id]
            if each.phase_start < order.phase_end and order.phase_start < each.phase_end
        ) and gaps.admit(
            row_of[request_id], order.window_start.timestamp(), order.window_end.timestamp()
        )

    return (
        [order, *(a for a in new[1:] if is_free(a.request_id))] if is_free(order.request_id) else []
    )
