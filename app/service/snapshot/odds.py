"""Reading what the odds of some requests depend on, and working them out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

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
    near = _searched(service, now, fleet, backlog, intervals, sent, amend=amend)
    rest = RestOfWindow(near, backlog)
    for sample in rest.samples():
        some = [fleet[index] for index in sample.planners]
        rest.add(sample, _searched(service, now, some, sample.copies, intervals, (), sample.carry))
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
    """Yield the odds of many stored requests. Those of one starting day share a search."""
    day = np.maximum(backlog.start_s - now.timestamp(), 0) // 86_400
    for group in (backlog.take(day == each) for each in np.unique(day)):
        yield group, estimate_odds(service, now, group).chances


def probabilities(service: Service, now: datetime, backlog: Backlog) -> dict[str, float]:
    """Return the odds of many stored requests, by id."""
    found: dict[str, float] = {}
    for group, chances in odds_by_day(service, now, backlog):
        found.update(zip(group.id, chances.probability.tolist(), strict=True))
    return found
