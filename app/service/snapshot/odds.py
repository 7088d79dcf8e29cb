"""Reading what the odds of some requests depend on, and working them out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from ...domain.arrays import Floats
from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.records import Planner
from ...domain.values import instant
from ...planning.assembly.build import build_snapshot
from ...planning.assembly.later import RestOfWindow
from ...planning.assembly.phases import ORDER_LOOKOUT
from ...planning.assembly.request_odds import (
    COUNTED_PASSES,
    RequestOdds,
    days_to_search,
    with_doubt_of_the_sky,
    within_lookout,
)
from ...planning.assembly.timetabling.room import without_unfit
from ...planning.odds import Odds, odds
from ...planning.snapshot import Snapshot
from ...store import assignments, state
from ..context import Service
from ..fleet.estimators import recall
from .facts import read_facts
from .search import Carry, search

PATIENCE_S = 3
"""How long a call that a user waits for may wait for a forecast, or for a place's past."""

_PHASES_AT_ONCE = 200_000
"""A batch of odds goes through about so many phases of all its requests, to bound its memory."""

Amend = Callable[[Snapshot], Snapshot]
"""Adds what else is known to the snapshot from which odds are worked out."""


def estimate_odds(
    service: Service,
    now: datetime,
    backlog: Backlog,
    intervals: bool = False,
    sent: Sequence[Assignment] | None = None,
    amend: Amend | None = None,
) -> RequestOdds:
    """Work out these requests' odds. By default, what was `sent` for them is looked up."""
    fleet = list(service.planners().values())
    if sent is None:
        with service.database.read() as db:
            sent = assignments.of_requests(db, backlog.id)
    phases = phases_to_search(fleet, now, backlog).sum()
    with service.heavy_views.turn(next(iter(backlog.account), None), phases):
        near = _searched(service, now, fleet, backlog, intervals, sent, amend=amend)
        rest = RestOfWindow(near, backlog)
        for sample in rest.samples():
            some, copies = [fleet[index] for index in sample.planners], sample.copies
            rest.add(sample, _searched(service, now, some, copies, intervals, (), sample.carry))
        return rest.whole()


def _searched(
    service: Service,
    now: datetime,
    fleet: Sequence[Planner],
    backlog: Backlog,
    intervals: bool,
    sent: Sequence[Assignment],
    carry: Carry | None = None,
    amend: Amend | None = None,
) -> RequestOdds:
    """Return the odds of the first part of each window, which is searched pass by pass."""
    backlog, phases_of = within_lookout(now, backlog, timedelta(days=days_to_search(fleet)))
    settings = service.config.planning
    searched = search(service, now, fleet, backlog, phases_of, carry=carry)
    with service.database.read() as db:
        remembered = state.read(db, "policy")
    facts = read_facts(service, now, backlog, recall(service, fleet, now), sent, PATIENCE_S)
    # Credit that lapses before anything could be ordered is of no use to these requests.
    ordered_from = instant(backlog.start_s.min()) - max(ORDER_LOOKOUT, settings.horizon)
    facts = replace(facts, budget=facts.budget.as_of(ordered_from))
    built = build_snapshot(facts, searched, settings.schedule, COUNTED_PASSES, only_now=False)
    built = without_unfit(facts, searched, built)
    if amend is not None:
        built = replace(built, snapshot=amend(built.snapshot))
    chances = odds(built.snapshot, remembered, settings.options, intervals)
    estimate = RequestOdds(built.searched or searched, built, chances, remembered)
    return with_doubt_of_the_sky(estimate, settings.options) if intervals else estimate


def odds_by_day(
    service: Service, now: datetime, backlog: Backlog
) -> Iterator[tuple[Backlog, Odds]]:
    """Yield the odds of many stored requests, in batches that each start on one day."""
    day = np.maximum(backlog.start_s - now.timestamp(), 0) // 86_400
    phases = phases_to_search(service.planners().values(), now, backlog)
    for rows in (np.flatnonzero(day == each) for each in np.unique(day)):
        batch = (np.cumsum(phases[rows]) - phases[rows]) // _PHASES_AT_ONCE
        for group in (backlog.take(rows[batch == each]) for each in np.unique(batch)):
            service.stop_if_asked()
            yield group, estimate_odds(service, now, group).chances


def phases_to_search(planners: Iterable[Planner], now: datetime, backlog: Backlog) -> Floats:
    """Return about how many phases each request's odds go through, which decides their cost."""
    fleet = [each for each in planners if each.status == "active"]
    span_s = backlog.end_s - np.maximum(backlog.start_s, now.timestamp())
    span_s = span_s.clip(0, 86_400 * days_to_search(fleet))
    return span_s * sum(1 / (p.body.cycle.phase_s if p.body.cycle else 86_400) for p in fleet)


def probabilities(service: Service, now: datetime, backlog: Backlog) -> dict[str, float]:
    """Return the odds of many stored requests, by id."""
    found: dict[str, float] = {}
    for group, chances in odds_by_day(service, now, backlog):
        found.update(zip(group.id, chances.probability.tolist(), strict=True))
    return found
