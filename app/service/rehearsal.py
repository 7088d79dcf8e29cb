"""A coming iteration, tried out on today's queue, to see what becomes of one request in it."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ..store import requests, state
from .context import Service
from .deciding import options, phases_in_sight, situation_of
from .learning import recall
from .reckoning import PATIENCE_S
from .search import search

LONGEST_QUEUE = 1_000
"""A longer one would take too long for a call, and the odds speak for it."""
_TIME_LIMIT_S = 2


@dataclass(frozen=True)
class Outcome:
    """Planners go by id."""

    sent_to: set[str]
    rides_with: set[str]
    filled: dict[str, float]
    """Those whose due places for it all go to others, and the price of a place."""
    short_of_money: set[str]
    """Those whose fee is more than the others leave in the wallet."""

    @property
    def served(self) -> bool:
        return bool(self.sent_to or self.rides_with)


class Rehearsal:
    """It stores nothing. Until `at`, no request comes or goes and no other iteration runs."""

    def __init__(self, service: Service, request_id: str, at: datetime) -> None:
        self._service, self.at, config = service, at, service.config
        with service.database.read() as db:
            backlog, self._remembered = requests.backlog(db, at), state.read(db, "policy")
        fleet = list(service.planners().values())
        self._searched = search(service, at, fleet, backlog, phases_in_sight(service, at))
        self._own = self._searched.backlog.id == request_id
        self._learned = recall(service, fleet, service.now())
        self._slots = config.schedule.slots_between(service.now(), at)

    @classmethod
    def if_quick(cls, service: Service, request_id: str, at: datetime) -> "Rehearsal | None":
        with service.database.read() as db:
            quick = requests.count_planned(db) <= LONGEST_QUEUE
        return cls(service, request_id, at) if quick else None

    def outcome(self, **changes: float) -> Outcome:
        """With the request's `priority` or `urgent` changed, if given."""
        backlog = self._searched.backlog
        columns = {k: np.where(self._own, v, getattr(backlog, k)) for k, v in changes.items()}
        searched = replace(self._searched, backlog=replace(backlog, **columns))
        situation = situation_of(self._service, self.at, searched, self._learned, PATIENCE_S)
        snapshot = situation.surveyed.snapshot
        gained = min(self._slots * snapshot.income, snapshot.max_wallet - snapshot.wallet)
        snapshot = replace(snapshot, wallet=snapshot.wallet + max(gained, 0))
        situation = replace(situation, surveyed=replace(situation.surveyed, snapshot=snapshot))
        quick = replace(options(self._service), time_limit_s=_TIME_LIMIT_S)
        planned, _ = situation.plan(self._remembered, quick)

        ahead, phases, sends = snapshot.opportunities, snapshot.phases, planned.sends
        ids = [planner.id for planner in searched.fleet]
        carriers = {t.carrier.planner_id for t in situation.tickets if self._own[t.row]}
        if (rides := situation.rides) is not None:
            rows = np.intersect1d(rides.opportunity[self._own[rides.request]], sends)
            carriers |= {ids[planner] for planner in ahead.planner[rows]}
        due = np.flatnonzero(self._own[ahead.request] & phases.due[ahead.phase])
        room = phases.room - np.bincount(ahead.phase[sends], minlength=len(phases))
        left = snapshot.wallet - ahead.fee[sends].sum()
        return Outcome(
            sent_to={ids[p] for p in ahead.planner[sends[self._own[ahead.request[sends]]]]},
            rides_with=carriers,
            filled={
                ids[phases.planner[phase]]: float(planned.phase_prices[phase])
                for phase in ahead.phase[due]
                if room[phase] <= 0
            },
            short_of_money={ids[p] for p in ahead.planner[due[ahead.fee[due] > left + 1e-9]]},
        )
