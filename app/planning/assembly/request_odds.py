"""The odds and the likely cost of some requests, each judged alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from ...domain.arrays import Floats
from ...domain.backlog import Backlog
from ...domain.phases import Cycle
from ...domain.values import instant
from ..odds import Odds
from ..plan import State
from .build import BuiltSnapshot
from .search import SearchResult

LOOKOUT = timedelta(days=7)
"""Odds count the opportunities in this much of a request's window."""


@dataclass(frozen=True)
class RequestOdds:
    """Some requests' odds, with the search, the snapshot and the policy's state behind them."""

    searched: SearchResult
    built: BuiltSnapshot
    chances: Odds
    remembered: State

    @cached_property
    def cost(self) -> Floats:
        """The fees that each request is still expected to pay, less their refunds."""
        bodies = [planner.body for planner in self.searched.fleet]
        return self.chances.expected_fees(
            np.array([each.phase_end.timestamp() for each in self.built.in_flight]),
            refundable=np.array([body.refundable for body in bodies], dtype=bool),
            withdrawable=np.array([body.withdrawable for body in bodies], dtype=bool),
        )


def within_lookout(now: datetime, backlog: Backlog) -> tuple[Backlog, Callable[[Cycle], range]]:
    """Cut windows to the part that odds count, and return the phases to search for them too."""
    start_s = np.maximum(backlog.start_s, now.timestamp())
    backlog = replace(backlog, end_s=np.minimum(backlog.end_s, start_s + LOOKOUT.total_seconds()))
    start, end = instant(start_s.min()), instant(backlog.end_s.max())

    def phases_of(cycle: Cycle) -> range:
        first = max(cycle.first_open(now), cycle.number_at(start - LOOKOUT))
        return range(first, max(first, cycle.number_at(end) + 1))

    return backlog, phases_of
