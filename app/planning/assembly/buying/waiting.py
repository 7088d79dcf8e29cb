"""Orders that wait for an operator's approval: which they are, and what plans make of them.

A waiting order counts as sent, so it is not drafted again and later requests can join it. It keeps
its place and its money from routine requests, though nothing has left the wallet.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from ....domain.assignments import Assignment
from ....domain.backlog import Backlog
from ....domain.money.approvals import Approval
from ....domain.phases import Schedule
from ....domain.records import Planner, Request
from ....domain.statuses import ApprovalStatus
from ....domain.summaries import RoutineOrder
from ....domain.values import new_id
from ..facts import Facts

WAITS = "its order waits for an operator's approval, which the odds take for granted"
WAITS_ELSEWHERE = "nothing else is bought while an order waits for an operator's approval"
DECLINED = "an operator declined its order, so it is not asked again unless the request is changed"


def set_aside(
    new: Sequence[Assignment],
    approve_above: Decimal | None,
    requests: Mapping[str, Request],
    planners: Mapping[str, Planner],
    schedule: Schedule,
) -> tuple[list[Assignment], list[Approval]]:
    """Return the new assignments that can be made at once, and an approval for each dearer order.

    The cheapest come first, and one is dropped if its carrier already waits for another.
    """
    if approve_above is None:
        return list(new), []
    dear = {each.id: [each] for each in new if each.fee > approve_above}
    for rider in (each for each in new if each.rides_on in dear):
        dear[rider.rides_on or ""].append(rider)
    approvals, waiting = [], set[str]()
    for drafts in sorted(dear.values(), key=lambda own: own[0].fee):
        order, revisions = (
            drafts[0],
            {a.request_id: requests[a.request_id].revision for a in drafts},
        )
        if order.request_id in waiting:
            continue
        waiting |= revisions.keys()
        last = _last_moment(order, requests[order.request_id], planners[order.planner_id], schedule)
        approvals.append(
            Approval(
                new_id("apr"),
                ApprovalStatus.PENDING,
                order.planner_id,
                order.iteration_id,
                drafts,
                revisions,
                order.created_at,
                last,
            )
        )
    return [each for each in new if not dear.keys() & {each.id, each.rides_on}], approvals


def _last_moment(
    order: Assignment, request: Request, planner: Planner, schedule: Schedule
) -> datetime:
    """Return when an order can be placed at the latest, for the end of its request's window."""
    body, duration_s = planner.body, max(order.terms["duration_s"], 1)
    if body.cycle is not None:
        last_start = request.wanted.end - timedelta(seconds=duration_s)
        return max(order.cutoff, body.cycle.phase(body.cycle.number_at(last_start)).cutoff)
    tiers = (tier for tariff in body.tariffs for tier in tariff.tiers if tier.name == order.tier)
    lead_s, min_window_s = body.timing_of(next(tiers, None))
    needed = timedelta(seconds=lead_s + max(min_window_s, duration_s)) + schedule.margin
    return max(order.window_end - needed, order.created_at + timedelta(seconds=1))


def drafts_waiting(approvals: Iterable[Approval]) -> list[Assignment]:
    return [draft for each in approvals if each.is_pending for draft in each.drafts]


def still_standing(approvals: Iterable[Approval], backlog: Backlog) -> list[Approval]:
    """Leave out the waiting orders whose carrier has changed, which are about to lapse."""
    if not (approvals := list(approvals)):
        return []
    revision = dict(zip(backlog.id, backlog.revision.tolist(), strict=True))
    return [
        each
        for each in approvals
        if not each.is_pending
        or revision.get(each.order.request_id) in (None, each.revisions[each.order.request_id])
    ]


def with_claims(
    facts: Facts, backlog: Backlog, fleet: Iterable[Planner], schedule: Schedule
) -> Facts:
    """Return the facts with the places and the money that waiting orders will need taken out."""
    orders = [each.order for each in facts.approvals if each.is_pending]
    if not orders:
        return facts
    providers = {each.id for each in fleet if each.body.takes_orders}
    placed = [each for each in orders if each.planner_id in providers]
    row_of = {key: row for row, key in enumerate(backlog.id)}
    claimed: dict[object, Decimal] = defaultdict(Decimal)
    for each in orders:
        if (row := row_of.get(each.request_id)) is not None:
            account, parent_id = backlog.account[row], backlog.parent_id[row]
            series_id = parent_id and facts.parents[parent_id].parent_id
            for payer in {(account, None), (account, backlog.project[row]), parent_id, series_id}:
                claimed[payer] += each.fee
    budget = facts.budget
    reserve = budget.reserve + sum(each.fee for each in orders)
    return replace(
        facts,
        budget=replace(budget, reserve=reserve, max_wallet=budget.ceiling(schedule)),
        open_orders=Counter(facts.open_orders) + Counter(each.planner_id for each in placed),
        routine_orders=[
            *facts.routine_orders,
            *(RoutineOrder(each.planner_id, None, 0, Decimal(0)) for each in placed),
        ],
        spent_today={
            name: spent + claimed[name, None] for name, spent in facts.spent_today.items()
        },
        parents={key: p._replace(spent=p.spent + claimed[key]) for key, p in facts.parents.items()},
        caps=[
            cap._replace(spent=cap.spent + claimed[cap.account, cap.project]) for cap in facts.caps
        ],
    )


def withheld(
    approvals: Iterable[Approval],
    fleet: Sequence[Planner],
    backlog: Backlog,
    row_of: Mapping[str, int],
) -> dict[tuple[int, int], str]:
    """Return why nothing may be bought, by a request's row and a planner's position."""
    found: dict[tuple[int, int], str] = {}
    charging = [(index, each.id) for index, each in enumerate(fleet) if each.body.charges]
    for each in sorted(approvals, key=lambda each: not each.is_pending):
        rows = [
            row_of[key]
            for key, revision in each.revisions.items()
            if key in row_of and backlog.revision[row_of[key]] == revision
        ]
        for index, planner_id in charging:
            if planner_id == each.planner_id:
                found |= {(row, index): WAITS if each.is_pending else DECLINED for row in rows}
            elif each.is_pending:
                for row in rows:
                    found.setdefault((row, index), WAITS_ELSEWHERE)
    return found
