"""From a plan to the assignments that are made: its sends, their riders and the free passes.

Requests, planners and money may change while a plan is being made. So the assignments are first
proposed, and then confirmed against how things stand once their requests are locked.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal

from ...domain.arrays import Ints
from ...domain.assignments import Assignment
from ...domain.money.credits import Credits, Funds
from ...domain.records import Planner, Request
from ...domain.statuses import PLANNED
from ...domain.values import instant, new_id
from ..candidates import outcomes
from ..plan import Plan
from . import free_passes
from .caps import Spending
from .draft import drafts_for
from .plan_input import PlanInput
from .rides import PossibleRide, scene_of
from .scenes.ordered_ground import holds_place
from .scenes.series_tracks import TrackKeeper
from .scenes.shaped_orders import PlacedScene, windows_as_ordered
from .series_gaps import SeriesGaps
from .timetabling.booked import Bookings


@dataclass(frozen=True)
class Standing:
    """How things stand at the moment at which a proposal is confirmed."""

    now: datetime
    requests: Mapping[str, Request]
    """The proposal's requests and their parents, by id."""
    assignments: Mapping[str, Assignment]
    """The assignments of those requests, by id."""
    wallet: Decimal
    room: Ints
    """The places left in each of the search's phases."""
    spending: Spending
    gaps: SeriesGaps
    credits: Credits = ()
    """The parts of the wallet that have conditions, and have not lapsed."""
    reserve: Decimal = Decimal(0)
    booked: Sequence[Assignment] = ()
    """The recent and coming jobs of the planners with timetables."""


class Proposal:
    """The assignments that a plan calls for, with planners as they are now, by id."""

    def __init__(
        self,
        plan_input: PlanInput,
        plan: Plan,
        planners: Mapping[str, Planner],
        now: datetime,
        horizon: timedelta,
    ) -> None:
        self._input, self._planners = plan_input, planners
        searched, built = plan_input.searched, plan_input.built
        self._willing = {
            each.id: planners[each.id]
            for each in searched.fleet
            if _takes_the_same(each, planners[each.id])
        }
        self._drafts = dict(drafts_of(plan_input, plan, self._willing, now))
        self._scenes = {
            send: PlacedScene(plan_input, plan.scenes[send], drafted)
            for send, drafted in self._drafts.items()
            if send in plan.scenes
        }
        self._rides = [ride for each in self._scenes.values() for ride in each.rides()]
        # The middle of a shaped scene is known only once it is confirmed.
        moved = {send for send, each in plan.scenes.items() if each.sensor is not None}
        centred = (each for send, each in self._drafts.items() if send not in moved)
        self._rides += plan_input.ride_finder.new_rides(centred)
        until = instant(built.snapshot.now_s) + horizon
        self._passes = free_passes.to_record(built.in_flight, until)
        if built.weather is not None:
            built.weather.note(
                [*self._drafts.values(), *(built.in_flight[n] for n in self._passes)]
            )
        self.request_ids = [
            *(each.request_id for each in self._drafts.values()),
            *(built.in_flight[place].request_id for place in self._passes),
            *(each.request_id for each in (*plan_input.new_rides, *self._rides)),
            *(each.carrier.request_id for each in plan_input.new_rides),
        ]
        """The requests that `confirm` must be told about."""

    def confirm(
        self, iteration_id: str, standing: Standing
    ) -> tuple[list[Assignment], list[Assignment]]:
        """Return what still holds: the sends followed by their riders, and the free passes."""
        searched, built, finder = self._input.searched, self._input.built, self._input.ride_finder
        opportunities, backlog = built.snapshot.opportunities, searched.backlog
        funds, room = Funds(standing.wallet, standing.credits), standing.room.copy()
        made: dict[str, Assignment] = {}
        tracks = TrackKeeper(backlog, searched.targets, searched.offers)

        def still_wanted(row: int, planner_id: str) -> bool:
            request = standing.requests[backlog.id[row]]
            unchanged = request.status in PLANNED and request.revision == backlog.revision[row]
            # The planner may have been renamed between the readings of the fleet and the backlog.
            return unchanged and request.welcomes(self._planners[planner_id].name)

        def keeps_gap(row: int, drafted: Assignment) -> bool:
            start_s, end_s = drafted.window_start.timestamp(), drafted.window_end.timestamp()
            return tracks.is_free(row) and standing.gaps.admit(row, start_s, end_s)

        def finished(drafted: Assignment) -> Assignment:
            return replace(
                drafted,
                id=drafted.id or new_id("asg"),
                iteration_id=iteration_id,
                terms=drafted.terms or standing.requests[drafted.request_id].terms,
                created_at=standing.now,
                updated_at=standing.now,
            )

        def carrier_of(ride: PossibleRide) -> Assignment | None:
            carrier = made.get(ride.carrier.id) or standing.assignments.get(ride.carrier.id)
            if not (carrier and carrier.is_open and still_wanted(ride.row, carrier.planner_id)):
                return None
            unchanged = standing.requests[carrier.request_id].revision == ride.carrier_revision
            licensed = not ride.foreign or self._planners[carrier.planner_id].body.shareable
            place = standing.requests[ride.request_id].body["geometry"] if ride.if_held else None
            stands = unchanged and licensed and (place is None or holds_place(carrier, place))
            return carrier if stands else None

        drafts = self._drafts | {
            send: each.shaped(standing.requests, still_wanted)
            for send, each in self._scenes.items()
        }
        unflyable = Bookings(searched, standing.booked, standing.now).unflyable([*drafts.values()])
        for send, drafted in drafts.items():
            row, phase = int(opportunities.request[send]), opportunities.phase[send]
            # A send is dropped for a lower capacity only once the room is gone.
            planned_for = searched.fleet[opportunities.planner[send]].body.capacity
            lowered = max(planned_for - self._planners[drafted.planner_id].body.capacity, 0)
            kept = Decimal(0) if backlog.urgent[row] else standing.reserve
            if (
                still_wanted(row, drafted.planner_id)
                and drafted.id not in unflyable
                and room[phase] > lowered
                and drafted.cutoff > standing.now
                and drafted.fee <= funds.left_for(drafted.planner_id, kept)
                and keeps_gap(row, drafted)
                and standing.spending.pay(drafted.request_id, drafted.fee)
            ):
                room[phase] -= 1
                funds.pay(drafted.planner_id, drafted.fee)
                finder.take_seat(drafted.request_id, drafted)
                made[drafted.id] = tracks.written(
                    row, opportunities.planner[send], finished(drafted)
                )

        # The rides on earlier assignments took their places before the plan was made.
        riders = [
            finished(ride.ride(carrier))
            for ride in self._input.new_rides
            if (carrier := carrier_of(ride)) and keeps_gap(ride.row, carrier)
        ]
        riders += [
            finished(ride.ride(carrier))
            for ride in self._rides
            if (carrier := carrier_of(ride)) and finder.take_seat(ride.request_id, carrier)
            if keeps_gap(ride.row, carrier)
        ]
        passes = []
        for place in self._passes:
            row, drafted = int(built.snapshot.in_flight.request[place]), built.in_flight[place]
            willing = drafted.planner_id in self._willing
            if willing and still_wanted(row, drafted.planner_id) and keeps_gap(row, drafted):
                planner = built.snapshot.in_flight.planner[place]
                passes.append(tracks.written(row, planner, finished(drafted)))
        return [*made.values(), *riders], passes


def drafts_of(
    plan_input: PlanInput, plan: Plan, willing: Mapping[str, Planner], now: datetime
) -> Iterator[tuple[int, Assignment]]:
    """Draft the plan's sends to these planners, each with its row among the opportunities."""
    searched, snapshot = plan_input.searched, plan_input.built.snapshot
    sends, windows = snapshot.opportunities.take(plan.sends), windows_as_ordered(plan_input, plan)
    accept, complete = outcomes(snapshot, sends)
    # A planner's adapter or time to report may have changed since the search.
    current = replace(searched, fleet=[willing.get(each.id, each) for each in searched.fleet])
    drafts = drafts_for(current, windows, accept * complete * (1 - sends.cloud), now)
    for place, (send, drafted) in enumerate(zip(plan.sends.tolist(), drafts, strict=True)):
        if (planner := willing.get(drafted.planner_id)) is None:
            continue
        asset = planner.body.assets[windows.asset[place]]
        sensor, row = asset.sensors[windows.sensor[place]], windows.target[place]
        drafted.id = new_id("asg")
        drafted.planned_at = drafted.best_at if send in plan.timetable.visits else None
        if (scene := plan.scenes.get(send)) and scene.sensor is not None:
            tariff = planner.body.tariff_of(sensor)
            drafted.fee = tariff.price(scene.area_km2, tariff.tier(windows.tier[place]))
        drafted.scene = scene_of(planner.body, asset, sensor, searched.backlog, row)
        yield send, drafted


def _takes_the_same(planned: Planner, current: Planner) -> bool:
    """Return whether a plan for the planner still stands. New elements or URLs change nothing."""
    if current.status != "active" or current.revision == planned.revision:
        return current.status == "active"
    harmless = ("name", "capacity", "adapter", "finder_url", "report_within_s", "cancellable")
    return planned.body.terms(*harmless) == current.body.terms(*harmless)
