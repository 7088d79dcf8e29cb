"""The simulator's finder, which looks windows up among those that a world has worked out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..domain.arrays import Bools, Ints
from ..domain.assignments import Assignment
from ..opportunities.phasing import span_s
from ..opportunities.row_runs import heads
from ..opportunities.tables import Found, Offer
from ..opportunities.tiers import at_each_tier
from ..opportunities.widening import can_widen
from ..planning.assembly.search import SearchQuery
from .setup import Setup
from .world import World


class Windows:
    """A world's opportunities, served as a finder would serve them."""

    def __init__(self, world: World, setup: Setup, offered: Bools) -> None:
        """Only the `offered` opportunities are ever found."""
        self._world, self._setup, self._offered = world, setup, offered
        self._first = np.searchsorted(world.opportunities.request, range(len(world.requests) + 1))

    def find(self, query: SearchQuery, queued: Bools) -> tuple[Found, Ints]:
        """Return the windows that a query asks for, and the row of each in the world.

        `queued` marks the world's requests that make up the query's backlog.
        """
        every, phases = self._world.opportunities, self._world.phases
        first, stop = np.array([(o.phases.start, o.phases.stop) for o in query.offers]).T
        in_sight = (first[phases.planner] <= phases.number) & (phases.number < stop[phases.planner])
        rows = np.flatnonzero(in_sight[every.phase] & queued[every.request] & self._offered)
        found = Found(
            target=(np.cumsum(queued) - 1)[every.request[rows]],
            offer=every.planner[rows],
            phase=phases.number[every.phase[rows]],
            asset=self._setup.asset[rows],
            sensor=self._setup.sensor[rows],
            start_s=every.start_s[rows],
            end_s=every.end_s[rows],
            best_s=every.best_s[rows],
            quality=every.quality[rows],
            difficulty=every.difficulty[rows],
            coverage=every.coverage[rows],
        )
        if self._world.own is None:
            return found, rows
        found, kept = _still_ahead(query, found)
        return found, rows[kept]

    def find_some(
        self, query: SearchQuery, queued: Bools, rows: Ints, offers: Sequence[Offer]
    ) -> Found:
        """Return the windows of some rows of the query's backlog, as a `Finder` does."""
        some = np.zeros_like(queued)
        some[np.flatnonzero(queued)[rows]] = True
        return self.find(replace(query, targets=query.targets.take(rows), offers=offers), some)[0]

    def row_of(self, request: int, planner: int, assignment: Assignment) -> int:
        """Return the world's opportunity at which an assignment would be collected."""
        every, at_s = self._world.opportunities, assignment.best_at.timestamp()
        own = slice(self._first[request], self._first[request + 1])
        outside_s = np.maximum(every.start_s[own] - at_s, at_s - every.end_s[own])
        # Windows of neighbouring phases may touch, and then the best moment tells them apart.
        away_s = 1e6 * np.maximum(outside_s - 0.001, 0) + np.abs(every.best_s[own] - at_s)
        return int(own.start + np.where(every.planner[own] == planner, away_s, np.inf).argmin())


def _still_ahead(query: SearchQuery, found: Found) -> tuple[Found, Ints]:
    """Cut windows to what a provider's lead and a series' gap leave. Also return which remain."""
    targets = query.targets
    opens_s, closes_s = np.array([span_s(offer) for offer in query.offers])[found.offer].T
    start_s = np.maximum(np.maximum(found.start_s, opens_s), targets.start_s[found.target])
    end_s = np.minimum(np.minimum(found.end_s, closes_s), targets.end_s[found.target])
    whole = (start_s == found.start_s) & (end_s == found.end_s)
    long_enough = (start_s < end_s) & (end_s - start_s >= targets.duration_s[found.target])
    kept = np.flatnonzero(whole | long_enough)
    best_s = np.clip(found.best_s, start_s, end_s)
    found = replace(found, start_s=start_s, end_s=end_s, best_s=best_s).take(kept)
    found, row = at_each_tier(targets, query.offers, found)
    wide_enough = can_widen(targets, query.offers, found)
    found, kept = found.take(wide_enough), kept[row[wide_enough]]
    # A phase keeps its cheapest tier. For an order, the tier is chosen later.
    single = heads(kept) | np.array([o.planner.takes_orders for o in query.offers])[found.offer]
    return found.take(single), kept[single]
