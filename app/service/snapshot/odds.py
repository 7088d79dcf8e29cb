"""The odds and the likely cost of some requests, each judged alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from ...domain.arrays import Floats
from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.phases import Cycle
from ...domain.values import instant
from ...planning.odds import Odds, odds
from ...planning.plan import State
from ...store import assignments, state
from ..context import Service
from ..fleet.estimators import recall
from .build import BuiltSnapshot, build_snapshot
from .plan_input import options
from .search import SearchResult, search

LOOKOUT = timedelta(days=7)
"""Odds count the opportunities in this much of a request's window."""
PATIENCE_S = 3


@dataclass(frozen=True)
class RequestOdds:
    searched: SearchResult
    built: BuiltSnapshot
    chances: Odds
    remembered: State

    @cached_property
    def cost(self) -> Floats:
        """For each request, the fees that are still to be expected, less their refunds."""
        opportunities, chances = self.built.snapshot.opportunities, self.chances
        terms = [(each.body.refundable, each.body.withdrawable) for each in self.searched.fleet]
        refundable, withdrawable = np.array(terms, bool).reshape(-1, 2)[opportunities.planner].T
        ends_s = np.array([each.phase_end.timestamp() for each in self.built.in_flight])
        sends = chances.expected_sends(ends_s)
        if (returned := refundable & withdrawable).any():
            sends = np.where(returned, chances.expected_sends(ends_s, standing=True), sends)
        fees = (
            sends
            * np.where(refundable, chances.p_accept * chances.p_complete, 1)
            * opportunities.fee
        )
        return np.bincount(opportunities.request, fees, len(chances.probability)).astype(float)


def estimate_odds(
    service: Service,
    now: datetime,
    backlog: Backlog,
    intervals: bool = False,
    sent: Sequence[Assignment] | None = None,
) -> RequestOdds:
    """By default, what was `sent` for them is looked up."""
    start_s = np.maximum(backlog.start_s, now.timestamp())
    backlog = replace(backlog, end_s=np.minimum(backlog.end_s, start_s + LOOKOUT.total_seconds()))
    start, end = instant(start_s.min()), instant(backlog.end_s.max())

    def phases_of(cycle: Cycle) -> range:
        first = max(cycle.first_open(now), cycle.number_at(start - LOOKOUT))
        return range(first, max(first, cycle.number_at(end) + 1))

    fleet = list(service.planners().values())
    searched = search(service, now, fleet, backlog, phases_of)
    with service.database.read() as db:
        sent = assignments.of_requests(db, backlog.id) if sent is None else sent
        remembered = state.read(db, "policy")
    built = build_snapshot(service, now, searched, recall(service, fleet, now), sent, PATIENCE_S)
    chances = odds(built.snapshot, remembered, options(service), intervals)
    return RequestOdds(searched, built, chances, remembered)


def probabilities(service: Service, now: datetime, backlog: Backlog) -> dict[str, float]:
    """The odds of many stored requests, by id. Those of one starting day share a search."""
    found: dict[str, float] = {}
    day = np.maximum(backlog.start_s - now.timestamp(), 0) // 86_400
    for group in (backlog.take(day == each) for each in np.unique(day)):
        found.update(
            zip(
                group.id,
                estimate_odds(service, now, group).chances.probability.tolist(),
                strict=True,
            )
        )
    return found
