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
from ..records.locked_requests import LockedRequests
from ..records.views import terms_of
from ..snapshot import free_passes
from ..snapshot.caps import Spending
from ..snapshot.draft import draft
from ..snapshot.plan_input import PlanInput
from ..snapshot.rides import PossibleRide, scene_of
from ..snapshot.series_gaps import SeriesGaps


def publish(
    service: Service, db: Connection, iteration_id: str, plan_input: PlanInput, plan: Plan
) -> list[Assignment]:
    """Write the sends that still hold, with their fees and messages. The caller has the lease.

    Their riders are returned after them. Free passes are written too, but are not returned.
    """
    searched, built, ride_finder = plan_input.searched, plan_input.built, plan_input.ride_finder
    snapshot, backlog = built.snapshot, searched.backlog
    opportunities = snapshot.opportunities
    current = service.roster.read(db, hold=True)
    same = {p.id: _takes_the_same(p, current[p.id]) for p in searched.fleet}
    willing = {key: planner for key, planner in current.items() if same.get(key)}
    drafts = dict(drafts_of(plan_input, plan, willing, service.now()))
    new_rides = ride_finder.new_rides(drafts.values())
    horizon = instant(snapshot.now_s) + timedelta(hours=service.config.horizon_h)
    passes = free_passes.to_record(built.in_flight, horizon)
    rows = [*opportunities.request[plan.sends], *snapshot.in_flight.request[passes]]
    rows += [each.row for each in (*plan_input.new_rides, *new_rides)]
    hosts = [each.carrier.request_id for each in plan_input.new_rides]
    locked = LockedRequests(service, db, [*backlog.id[rows], *hosts])
    wallet = money.lock(db).spendable
    spending, gaps = Spending(db, locked.now, locked.requests), SeriesGaps(db, backlog)
    # A send is dropped for a lower capacity only once the room is gone.
    lowered = [p.body.capacity - current[p.id].body.capacity for p in searched.fleet]
    room = searched.open_phases.room(db, locked.now)

    def still_wanted(row: int) -> bool:
        request = locked.requests[backlog.id[row]]
        return bool(request.status in PLANNED and request.revision == backlog.revision[row])

    def keeps_gap(row: int, drafted: Assignment) -> bool:
        return gaps.admit(row, drafted.window_start.timestamp(), drafted.window_end.timestamp())

    def enter(drafted: Assignment) -> Assignment:
        assignment = replace(
            drafted,
            id=drafted.id or new_id("asg"),
            iteration_id=iteration_id,
            terms=terms_of(locked.requests[drafted.request_id]),
            created_at=locked.now,
            updated_at=locked.now,
        )
        locked.add(assignment)
        return assignment

    def carrier_of(new_ride: PossibleRide) -> Assignment | None:
        carrier = locked.assignments.get(new_ride.carrier.id)
        if carrier is None or not carrier.is_open or not still_wanted(new_ride.row):
            return None
        unchanged = locked.requests[carrier.request_id].revision == new_ride.carrier_revision
        licensed = not new_ride.foreign or current[carrier.planner_id].body.shareable
        return carrier if unchanged and licensed else None

    published = []
    for send, drafted in drafts.items():
        row, phase = int(opportunities.request[send]), opportunities.phase[send]
        if (
            still_wanted(row)
            and room[phase] > max(lowered[opportunities.planner[send]], 0)
            and drafted.cutoff > locked.now
            and drafted.fee <= wallet
            and keeps_gap(row, drafted)
            and spending.pay(drafted.request_id, drafted.fee)
        ):
            room[phase] -= 1
            wallet -= drafted.fee
            ride_finder.take_seat(drafted.request_id, drafted)
            published.append(enter(drafted))
    # The situation's tickets took their seats before the plan was made.
    for new_ride in plan_input.new_rides:
        if (carrier := carrier_of(new_ride)) and keeps_gap(new_ride.row, carrier):
            published.append(enter(new_ride.ride(carrier)))
    for new_ride in new_rides:
        carrier = carrier_of(new_ride)
        if carrier and ride_finder.take_seat(new_ride.request_id, carrier):
            published += [enter(new_ride.ride(carrier))] if keeps_gap(new_ride.row, carrier) else []
    for place in passes:
        row, drafted = int(snapshot.in_flight.request[place]), built.in_flight[place]
        if still_wanted(row) and same[drafted.planner_id] and keeps_gap(row, drafted):
            enter(drafted)
    locked.save()
    return published


def drafts_of(
    plan_input: PlanInput, plan: Plan, willing: dict[str, Planner], now: datetime
) -> Iterator[tuple[int, Assignment]]:
    """By row of the opportunities, the sends to these planners."""
    searched, snapshot = plan_input.searched, plan_input.built.snapshot
    opportunities, backlog = snapshot.opportunities, searched.backlog
    windows = widened(searched.targets, searched.offers, plan_input.built.windows(plan.sends))
    for place, send in enumerate(plan.sends.tolist()):
        index, row, features = (
            opportunities.planner[send],
            opportunities.request[send],
            opportunities.features[send],
        )
        if (planner := willing.get(searched.fleet[index].id)) is None:
            continue
        learned = snapshot.planners[index].estimators
        if_clear = learned.accept.probability(features) * learned.complete.probability(features)
        chance = float(if_clear * (1 - opportunities.cloud[send]))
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
