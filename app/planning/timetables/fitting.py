"""Allocating so that each planner with a timetable is sent only what its assets can do together.

The allocator first chooses as if there were no timetables. If that cannot be flown, routes are
sought among all the candidates. A request that would gain by a send for which there is no time is
offered its next best, in another round. The allocator then chooses for good, among the sends that
have a place in a route and those that need none.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...domain.arrays import Bools, Ints
from ...opportunities.row_runs import heads
from ..cover import Covered, Scene
from ..rounds import ChosenSends, SendChooser, Supplies
from .basket import Basket
from .routes import Route
from .search import Asset, RouteSearch
from .stops import Stop, Stops

_MOST_ROUNDS = 20


class Fleet(Protocol):
    """What is known of the assets of the planners that have timetables."""

    @property
    def scheduled(self) -> Bools:
        """Whether each of the snapshot's planners has one."""

    def stops(self, rows: Ints, scenes: Mapping[int, Scene]) -> Stops:
        """Return every way to do these opportunities, some of which carry scenes."""

    def route(self, planner: int, asset: int) -> Route:
        """Return the route of what an asset has been sent."""


@dataclass(frozen=True)
class Timetable:
    """When and how the sends to planners with timetables are to be done."""

    visits: dict[int, Stop] = field(default_factory=dict)
    """Each send's stop by its row, which opens and closes at the moment that is planned."""
    unfit: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    """The opportunities that were worth sending and had room and money, but found no time."""
    timed_out: bool = False


Chooser = Callable[[Covered], tuple[SendChooser, Bools | None]]
"""Gives the chooser among some candidates, and marks any of them that must not be sent."""


class Timetabler:
    """Makes the allocations of one plan. A later one keeps the sends of those before it."""

    def __init__(self, fleet: Fleet | None, time_limit_s: float) -> None:
        """With no `fleet`, it just lets the allocator choose."""
        self._fleet, self._time_limit_s = fleet, time_limit_s
        self._routes: dict[Asset, Route] = {}
        self._unfit, self._timed_out = np.zeros(0, np.intp), False

    def timetable(self) -> Timetable:
        visits = {
            stop.row: stop._replace(open_s=at_s, close_s=at_s)
            for route in self._routes.values()
            if route.new
            for stop, at_s in zip(route.stops, route.times_s(), strict=True)
            if stop.row >= 0
        }
        return Timetable(visits, np.setdiff1d(self._unfit, [*visits]), self._timed_out)

    def choose(
        self,
        cover: Covered,
        without: Callable[[Ints], Covered] | None,
        chooser_of: Chooser,
        supplies: Supplies,
    ) -> tuple[Covered, ChosenSends]:
        """Return the final candidates, and the choice among them.

        A policy that holds some sends back for better ones gives `without`, which returns its
        candidates given that certain rows cannot be had.
        """
        chooser, barred = chooser_of(cover)
        if self._fleet is None or not self._timed(cover).any():
            return cover, chooser.choose(supplies, barred)
        deadline, earlier = time.monotonic() + self._time_limit_s, self._placed()
        weighed = set[tuple[object, ...]]()
        for number in range(_MOST_ROUNDS):
            rows, jobs = cover.candidates.rows, self._jobs(cover)
            barred = np.zeros(len(rows), dtype=bool) if barred is None else barred
            self._keep(earlier | {row for row, job in jobs.items() if job in weighed})
            fresh = np.isin(rows, [r for r, job in jobs.items() if job not in weighed]) & ~barred
            weighed.update(jobs.values())
            shut = barred | (self._unplaced(cover) & ~fresh)
            choice = chooser.choose(supplies, shut if shut.any() else None)
            unfit = self._route(cover, chooser, supplies, choice, fresh, shut, deadline, number)
            if unfit is None:
                break
            scenes = (each.rows for each in cover.scenes if each.rows[0] in unfit)
            self._unfit = np.unique(np.concatenate([self._unfit, unfit, *scenes]))
            self._timed_out |= time.monotonic() > deadline
            if self._timed_out or not (without and len(unfit)) or number + 1 == _MOST_ROUNDS:
                choice = chooser.choose(supplies, barred | self._unplaced(cover))
                break
            cover = without(self._unfit)
            chooser, barred = chooser_of(cover)

        # A route may lose a stop that could be reached only by way of one that is not sent.
        while True:
            self._keep(earlier | set(cover.candidates.rows[choice.chosen].tolist()))
            if not (unplaced := self._unplaced(cover))[choice.chosen].any():
                return cover, choice
            choice = chooser.choose(supplies, unplaced if barred is None else barred | unplaced)

    def _route(
        self,
        cover: Covered,
        chooser: SendChooser,
        supplies: Supplies,
        wish: ChosenSends,
        fresh: Bools,
        shut: Bools,
        deadline: float,
        number: int,
    ) -> Ints | None:
        """Add `fresh` candidates to the routes. Return the rows that gain but found no time.

        Return None if all that the allocator wished for has a place.
        """
        rows, timed = cover.candidates.rows, self._timed(cover)
        wished = np.isin(np.arange(len(rows)), wish.chosen)
        if not (wished & fresh).any():
            return None
        assert self._fleet is not None
        scenes = {int(each.rows[0]): each for each in cover.scenes}
        stops = self._fleet.stops(rows[fresh], scenes)
        basket, before = Basket(chooser, supplies), dict(self._routes)
        placed = np.isin(rows, [*self._placed()])
        search = RouteSearch(basket, self._routes, deadline)

        basket.add(np.flatnonzero(wished & ~fresh))
        search.fill(
            self._by_asset(stops.take(np.isin(stops.row, rows[wished]) & (stops.share > 0.99)))
        )
        if basket.chosen[wished].all():
            return None

        basket.remove(np.flatnonzero(basket.chosen & timed))
        basket.add(np.flatnonzero(placed))
        self._routes.clear()
        self._routes.update(before)
        if by_asset := self._by_asset(stops):
            search.fill(by_asset)
            search.improve(by_asset, np.flatnonzero(~timed & ~shut), 0.5**number)
        left = np.flatnonzero((fresh | placed) & ~basket.chosen)
        return np.asarray(rows[left[(basket.gains(left) > 0) | wished[left]]])

    def _timed(self, cover: Covered) -> Bools:
        """Mark the candidates that need a place in a route."""
        assert self._fleet is not None
        snapshot, rows = cover.snapshot, cover.candidates.rows
        due = snapshot.phases.due[snapshot.opportunities.phase[rows]]
        return np.asarray(due & self._fleet.scheduled[snapshot.opportunities.planner[rows]])

    def _unplaced(self, cover: Covered) -> Bools:
        """Mark those of them that have none."""
        return self._timed(cover) & ~np.isin(cover.candidates.rows, [*self._placed()])

    def _jobs(self, cover: Covered) -> dict[int, tuple[object, ...]]:
        """Return a key for each that needs one, by row, which changes if its scene does."""
        jobs: dict[int, tuple[object, ...]] = {
            row: (row,) for row in cover.candidates.rows[self._timed(cover)].tolist()
        }
        for each in cover.scenes:
            if (row := int(each.rows[0])) in jobs and (
                len(each.rows) > 1 or each.sensor is not None
            ):
                jobs[row] = (*each.rows.tolist(), each.fee, each.sensor, each.window_s)
        return jobs

    def _by_asset(self, stops: Stops) -> dict[Asset, Stops]:
        """Divide stops among their assets, and see that each of those has a route."""
        assert self._fleet is not None
        stops = stops.take(np.lexsort((stops.asset, stops.planner)))
        first = np.flatnonzero(heads(stops.planner) | heads(stops.asset)).tolist()
        found = {}
        for start, stop in zip(first, [*first[1:], len(stops)], strict=False):
            key = int(stops.planner[start]), int(stops.asset[start])
            found[key] = stops.take(slice(start, stop))
            if key not in self._routes:
                self._routes[key] = self._fleet.route(*key)
        return found

    def _placed(self) -> set[int]:
        return {stop.row for route in self._routes.values() for stop in route.new}

    def _keep(self, rows: set[int]) -> None:
        """Take all other sends out of the routes."""
        gone = self._placed() - rows
        self._routes.update({key: route.without(gone) for key, route in self._routes.items()})
