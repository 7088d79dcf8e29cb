"""The coming iterations, tried out on today's queue, to see what becomes of one request in them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from itertools import islice

import numpy as np

from ...domain.assignments import Assignment
from ...planning.assembly.long_queue.scope import scope_of
from ...planning.assembly.phases import anything_due
from ...planning.assembly.plan_input import PlanInput
from ...planning.assembly.scenes.shaped_orders import PlacedScene
from ...planning.assembly.search import SearchResult
from ...planning.assembly.sends import drafts_of
from ...planning.pacing import within_pace
from ...planning.plan import Plan, State
from ...planning.rounds import Supplies, credit_purses
from ...planning.tied_money import after_paying
from ...store import requests, state
from ..context import Service
from ..fleet.estimators import recall
from ..snapshot.kept_windows import LONGEST_QUEUE as LONGEST_QUEUE
from ..snapshot.kept_windows import KeptWindows
from ..snapshot.odds import PATIENCE_S, phases_to_search
from ..snapshot.plan_input import read_plan_input
from ..snapshot.search import search

_TIME_LIMIT_S = 2
_EFFORT, _OVERHEAD = 3_000, 250
"""The work allowed for further iterations, and what each costs beyond its queue. Both are counted
in requests planned.
"""
_SLOTS_IN_SIGHT = 100
_LATER_OPPORTUNITIES = 100_000
"""Beyond this, a rehearsal searches the phases that are not due for a sample only."""
_MEMORY_GB = 0.5


@dataclass(frozen=True)
class RehearsedOutcome:
    """What became of the request in one rehearsed iteration. Planners are given by id."""

    sent_to: set[str]
    rides_with: set[str]
    filled: dict[str, float]
    """The price of a place with each planner whose due places for the request all go to others."""
    short_of_money: set[str]
    """The planners whose fee is more than the other requests leave in the wallet."""
    paced: set[str] = field(default_factory=set)
    """Those of them that could be paid, but for the credit that is kept for later."""
    unfit: set[str] = field(default_factory=set)
    """The planners that have a place and would be paid, but no time for it in their timetables."""

    @property
    def served(self) -> bool:
        return bool(self.sent_to or self.rides_with)

    def refuses(self, planner_id: str) -> bool:
        """Return whether others took a planner's places, time or fee, and left the request out."""
        asked = planner_id in self.sent_to | self.rides_with
        return not asked and planner_id in {*self.filled, *self.short_of_money, *self.unfit}


@dataclass(frozen=True)
class _Standing:
    """The policy's state, the wallet and the sends, as the iterations up to `at` have left them."""

    at: datetime
    remembered: State
    wallet: float | None = None
    """The money that is left, or None to use the real wallet."""
    sent: Sequence[Assignment] = ()


class Rehearsal:
    """A trial of the iteration at the time `at`, which stores nothing.

    It assumes that no request comes or goes, and that no planner answers. The iterations just
    before `at` are run too, since they serve rivals and spend money.
    """

    def __init__(self, service: Service, request_id: str, at: datetime, queue: int) -> None:
        self._service, self._request_id, self.at = service, request_id, at
        now, step = service.now(), service.config.schedule.step
        self._windows = KeptWindows(request_id)
        self._fleet = list(service.planners().values())
        self._learned = recall(service, self._fleet, now)
        with service.database.read() as db:
            self._before = _Standing(now, state.read(db, "policy"))
            account = next(iter(requests.backlog_of(db, [request_id]).account), None)
        self._turn = partial(service.heavy_views.turn, account)
        self._spare = _EFFORT // (queue + _OVERHEAD) if queue > 1 else 0
        earlier = (at - n * step for n in range(1, _SLOTS_IN_SIGHT))
        for slot in reversed(self._affordable(each for each in earlier if each > now)):
            _, self._before = self._play(slot, self._search(slot), self._before)
        self._searched = self._search(at)

    @classmethod
    def if_quick(cls, service: Service, request_id: str, at: datetime) -> "Rehearsal | None":
        """Return a rehearsal, or None if the queue is too long for one."""
        with service.database.read() as db:
            queue = requests.count_planned(db)
        return cls(service, request_id, at, queue) if queue <= LONGEST_QUEUE else None

    def outcomes(self, until: datetime) -> dict[datetime, RehearsedOutcome]:
        """Return each iteration's outcome, from `at` as far towards `until` as time allows."""
        step, found = self._service.config.schedule.step, {}
        found[self.at], standing = self._play(self.at, self._searched, self._before)
        later = (self.at + n * step for n in range(1, _SLOTS_IN_SIGHT))
        for slot in self._affordable(each for each in later if each <= until):
            found[slot], standing = self._play(slot, self._search(slot), standing)
        return found

    def outcome(self, **changes: float) -> RehearsedOutcome:
        """Return the outcome at `at`, with the request's `priority` or `urgent` changed."""
        backlog = self._searched.backlog
        own = backlog.id == self._request_id
        columns = {k: np.where(own, v, getattr(backlog, k)) for k, v in changes.items()}
        searched = replace(self._searched, backlog=replace(backlog, **columns))
        return self._play(self.at, searched, self._before)[0]

    def _affordable(self, slots: Iterable[datetime]) -> list[datetime]:
        """Return as many of the first slots with anything due as the work allowed will cover."""
        schedule = self._service.config.schedule
        busy = (slot for slot in slots if anything_due(self._fleet, schedule, slot))
        chosen = list(islice(busy, self._spare))
        self._spare -= len(chosen)
        return chosen

    def _search(self, at: datetime) -> SearchResult:
        with self._service.database.read() as db:
            backlog = requests.backlog(db, at)
        settings = replace(
            self._service.config.planning,
            memory_gb=_MEMORY_GB,
            later_opportunities=_LATER_OPPORTUNITIES,
        )
        own, phases_of = {self._request_id}, partial(settings.phases_in_sight, at)
        scope = partial(scope_of, settings=settings, now_s=at.timestamp(), favoured=own)
        with self._turn(phases_to_search(self._fleet, at, backlog).sum()):
            return search(
                self._service, at, self._fleet, backlog, phases_of, None, None, scope, self._windows
            )

    def _play(
        self, at: datetime, searched: SearchResult, before: _Standing
    ) -> tuple[RehearsedOutcome, _Standing]:
        with self._turn(len(searched.found)):
            return self._played(at, self._plan_input(at, searched, before), before)

    def _played(
        self, at: datetime, plan_input: PlanInput, before: _Standing
    ) -> tuple[RehearsedOutcome, _Standing]:
        quick = replace(self._service.config.planning.options, time_limit_s=_TIME_LIMIT_S)
        planned, remembered = plan_input.plan(before.remembered, quick)
        drafts = drafts_of(plan_input, planned, {each.id: each for each in self._fleet}, at)
        new = []
        for send, drafted in drafts:
            scene = planned.scenes.get(send)
            rides = PlacedScene(plan_input, scene, drafted).rides() if scene else []
            new += [drafted, *(each.ride() for each in rides)]
        wallet = plan_input.built.snapshot.wallet - float(sum(each.fee for each in new))
        after = _Standing(at, remembered, max(wallet, 0), [*before.sent, *new])
        return _outcome(plan_input, planned, remembered, self._request_id), after

    def _plan_input(self, at: datetime, searched: SearchResult, before: _Standing) -> PlanInput:
        paid: Counter[str] = Counter()
        for each in before.sent:
            paid.update({each.request_id: each.fee})
        backlog, open_phases = searched.backlog, searched.open_phases
        spent = backlog.spent + [float(paid[key]) for key in backlog.id]
        searched = replace(searched, backlog=replace(backlog, spent=spent))
        plan_input = read_plan_input(
            self._service, at, searched, self._learned, PATIENCE_S, before.sent
        )
        snapshot = plan_input.built.snapshot
        room = snapshot.phases.room.copy()
        for each in (each for each in before.sent if not each.rides_on):
            room[open_phases.overlapping(each.planner_id, each.phase_start, each.phase_end)] -= 1
            if self._fleet[index := open_phases.position[each.planner_id]].body.takes_orders:
                room[open_phases.first_row(index)] -= 1
        wallet = snapshot.wallet if before.wallet is None else before.wallet
        income = self._service.config.schedule.slots_between(before.at, at) * snapshot.income
        payees = np.array([open_phases.position[each.planner_id] for each in before.sent], np.intp)
        fees = np.array([float(each.fee) for each in before.sent])
        snapshot = replace(
            snapshot,
            wallet=max(wallet, min(wallet + income, snapshot.max_wallet)),
            phases=replace(snapshot.phases, room=np.maximum(room, 0)),
            tied=after_paying(snapshot.tied, payees, fees),
        )
        return replace(plan_input, built=replace(plan_input.built, snapshot=snapshot))


def _outcome(
    plan_input: PlanInput, planned: Plan, remembered: State, request_id: str
) -> RehearsedOutcome:
    snapshot, own = plan_input.built.snapshot, plan_input.searched.backlog.id == request_id
    opportunities, phases, sends = snapshot.opportunities, snapshot.phases, planned.sends
    ids = [planner.id for planner in plan_input.searched.fleet]
    carriers = {ride.carrier.planner_id for ride in plan_input.new_rides if own[ride.row]}
    if (rides := planned.rides) is not None:
        rows = np.intersect1d(rides.opportunity[own[rides.request]], sends)
        carriers |= {ids[planner] for planner in opportunities.planner[rows]}
    due = np.flatnonzero(own[opportunities.request] & phases.due[opportunities.phase])
    room = phases.room - np.bincount(opportunities.phase[sends], minlength=len(phases))
    left = Supplies.of(snapshot).less(snapshot, sends, planned.fees(snapshot))

    def beyond(supplies: Supplies) -> set[str]:
        credit = np.append(supplies.funds, np.inf)[credit_purses(snapshot, due)]
        payable = credit.min(axis=1, initial=supplies.wallet)
        return {ids[p] for p in opportunities.planner[due[opportunities.fee[due] > payable + 1e-9]]}

    short = unpaced = beyond(left)
    if not snapshot.queue.urgent[own].any():
        left = left.for_routine(snapshot)
        unpaced, short = beyond(left), beyond(within_pace(snapshot, remembered, left))
    return RehearsedOutcome(
        sent_to={ids[p] for p in opportunities.planner[sends[own[opportunities.request[sends]]]]},
        rides_with=carriers,
        filled={
            ids[phases.planner[phase]]: float(planned.phase_prices[phase])
            for phase in opportunities.phase[due]
            if room[phase] <= 0
        },
        short_of_money=short,
        paced=short - unpaced,
        unfit={ids[p] for p in opportunities.planner[np.intersect1d(due, planned.timetable.unfit)]},
    )
