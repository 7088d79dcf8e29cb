"""Turning a plan into assignments, after checking it against what changed while it was made."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from ...domain.assignments import Assignment
from ...domain.records import Planner
from ...domain.statuses import PLANNED
from ...domain.values import instant, new_id
from ...opportunities.widening import widened
from ...planning.plan import Plan
from ...store import money
from ...store.database import Connection
from ..context import Service
from ..fleet.planners import terms
from ..records.locked_requests import Docket
from ..records.views import terms_of
from ..snapshot import free_passes
from ..snapshot.caps import Spending
from ..snapshot.draft import draft
from ..snapshot.plan_input import Situation
from ..snapshot.rides import Ticket, scene_of
from ..snapshot.series_gaps import Spacing


def publish(
    service: Service, db: Connection, iteration_id: str, situation: Situation, plan: Plan
) -> list[Assignment]:
    """Write the sends that still hold, with their fees and messages. The caller has the lease.

    Their riders are returned after them. Free passes are written too, but are not returned.
    """
    searched, surveyed, boarding = situation.searched, situation.surveyed, situation.boarding
    snapshot, backlog = surveyed.snapshot, searched.backlog
    ahead = snapshot.opportunities
    current = service.roster.read(db, hold=True)
    same = {p.id: _takes_the_same(p, current[p.id]) for p in searched.fleet}
    willing = {key: planner for key, planner in current.items() if same.get(key)}
    drafts = dict(drafts_of(situation, plan, willing, service.now()))
    tickets = boarding.tickets(drafts.values())
    horizon = instant(snapshot.now_s) + timedelta(hours=service.config.horizon_h)
    passes = free_passes.to_record(surveyed.in_flight, horizon)
    rows = [*ahead.request[plan.sends], *snapshot.in_flight.request[passes]]
    rows += [each.row for each in (*situation.tickets, *tickets)]
    hosts = [each.carrier.request_id for each in situation.tickets]
    docket = Docket(service, db, [*backlog.id[rows], *hosts])
    wallet = money.lock(db).spendable
    spending, spacing = Spending(db, docket.now, docket.requests), Spacing(db, backlog)
    # A send is dropped for a lower capacity only once the room is gone.
    lowered = [p.body.capacity - current[p.id].body.capacity for p in searched.fleet]
    room = searched.phasebook.room(db, docket.now)

    def still_wanted(row: int) -> bool:
        request = docket.requests[backlog.id[row]]
        return bool(request.status in PLANNED and request.revision == backlog.revision[row])

    def keeps_gap(row: int, drafted: Assignment) -> bool:
        return spacing.admit(row, drafted.window_start.timestamp(), drafted.window_end.timestamp())

    def enter(drafted: Assignment) -> Assignment:
        assignment = replace(
            drafted,
            id=drafted.id or new_id("asg"),
            iteration_id=iteration_id,
            terms=terms_of(docket.requests[drafted.request_id]),
            created_at=docket.now,
            updated_at=docket.now,
        )
        docket.add(assignment)
        return assignment

    def carrier_of(ticket: Ticket) -> Assignment | None:
        carrier = docket.assignments.get(ticket.carrier.id)
        if carrier is None or not carrier.is_open or not still_wanted(ticket.row):
            return None
        unchanged = docket.requests[carrier.request_id].revision == ticket.carrier_revision
        licensed = not ticket.foreign or current[carrier.planner_id].body.shareable
        return carrier if unchanged and licensed else None

    published = []
    for send, drafted in drafts.items():
        row, phase = int(ahead.request[send]), ahead.phase[send]
        if (
            still_wanted(row)
            and room[phase] > max(lowered[ahead.planner[send]], 0)
            and drafted.cutoff > docket.now
            and drafted.fee <= wallet
            and keeps_gap(row, drafted)
            and spending.pay(drafted.request_id, drafted.fee)
        ):
            room[phase] -= 1
            wallet -= drafted.fee
            boarding.take_seat(drafted.request_id, drafted)
            published.append(enter(drafted))
    # The situation's tickets took their seats before the plan was made.
    for ticket in situation.tickets:
        if (carrier := carrier_of(ticket)) and keeps_gap(ticket.row, carrier):
            published.append(enter(ticket.ride(carrier)))
    for ticket in tickets:
        carrier = carrier_of(ticket)
        if carrier and boarding.take_seat(ticket.request_id, carrier):
            published += [enter(ticket.ride(carrier))] if keeps_gap(ticket.row, carrier) else []
    for place in passes:
        row, drafted = int(snapshot.in_flight.request[place]), surveyed.in_flight[place]
        if still_wanted(row) and same[drafted.planner_id] and keeps_gap(row, drafted):
            enter(drafted)
    docket.save()
    return published


def drafts_of(
    situation: Situation, plan: Plan, willing: dict[str, Planner], now: datetime
) -> Iterator[tuple[int, Assignment]]:
    """By row of the opportunities, the sends to these planners."""
    searched, snapshot = situation.searched, situation.surveyed.snapshot
    ahead, backlog = snapshot.opportunities, searched.backlog
    windows = widened(searched.targets, searched.offers, situation.surveyed.windows(plan.sends))
    for place, send in enumerate(plan.sends.tolist()):
        index, row, features = ahead.planner[send], ahead.request[send], ahead.features[send]
        if (planner := willing.get(searched.fleet[index].id)) is None:
            continue
        learned = snapshot.planners[index].estimators
        clear_sky = learned.accept.probability(features) * learned.complete.probability(features)
        chance = float(clear_sky * (1 - ahead.cloud[send]))
        drafted = draft(planner, backlog.id[row], windows, place, features, chance, now)
        asset = planner.body.assets[windows.asset[place]]
        sensor = asset.sensors[windows.sensor[place]]
        drafted.id, drafted.scene = (
            new_id("asg"),
            scene_of(planner.body, asset, sensor, backlog, row),
        )
        yield send, drafted


def _takes_the_same(planned: Planner, current: Planner) -> bool:
    """Whether what was planned for it still stands. Fresh elements or a new URL change nothing."""
    if current.status != "active" or current.revision == planned.revision:
        return current.status == "active"
    harmless = ("name", "capacity", "adapter", "finder_url", "report_within_s", "cancellable")
    return terms(planned.body, *harmless) == terms(current.body, *harmless)
