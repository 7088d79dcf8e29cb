"""The search for the routes that are worth most.

Routes are first filled greedily. If the whole problem is small, every set of stops that each asset
can fly is then listed, and CP-SAT chooses the best for all planners at once. Otherwise it does the
same for a few stops of one asset at a time. Work is limited by counts, so the answer depends on the
clock only if the time runs out.
"""

import time
from collections.abc import Mapping, Sequence
from heapq import heapify, heappop, heappush

import numpy as np

from ...domain.arrays import Floats, Ints
from .basket import Basket
from .motion import apart_km
from .program import Menu, solve
from .routes import Route
from .stops import Stop, Stops, covered_s

Asset = tuple[int, int]
"""The position of a planner, and that of one of its assets."""

_FAILURES = 60
"""An asset counts as full once so many stops in a row have not fitted."""
_SMALL_JOBS, _SMALL_STOPS, _SMALL_SENDS = 12, 30, 120
"""A problem is small with no more jobs and stops for one asset, and no more sends in all."""
_WHOLE_STEPS, _MOVE_STEPS = 400_000, 6_000
"""The steps for listing the routes of a small problem, and those of one asset in a larger one."""
_MOVES, _MOVES_FOR_AN_ASSET = 120, 24
_FREED, _TRIED = 4, 9
"""A move frees so many neighbouring stops at most, and weighs so many stops in all."""
_LEAST_GAIN = 1e-9


class _Candidates:
    """The stops that one asset could still be given, with what each adds and what it takes."""

    def __init__(self, basket: Basket, stops: Stops, route: Route) -> None:
        self._basket, self.stops = basket, stops
        self.send = np.searchsorted(basket.rows, stops.row)
        self._loss = basket.expected[self.send] * (1 - stops.share)
        self._time_s = max(covered_s(stops.open_s, stops.close_s + stops.duration_s), 1)
        self.begin(route)

    def begin(self, route: Route) -> None:
        """Weigh every stop afresh, as an addition to this route."""
        self._motion, self.failures = route.motion, 0
        self._gap_s = route.motion.first_gap_s(self.stops.lon_deg, self.stops.lat_deg)
        for stop in route.stops:
            self.beside(stop)
        self.alive, self.gain = np.arange(len(self.stops)), np.zeros(len(self.stops))
        self.revalue()

    def beside(self, stop: Stop) -> None:
        """Note that the route has this stop, which brings those near it closer."""
        km = apart_km(self.stops.lon_deg, self.stops.lat_deg, stop.lon_deg, stop.lat_deg)
        self._gap_s = np.minimum(self._gap_s, self._motion.usual_gap_s(km))

    def revalue(self) -> None:
        self.gain[self.alive] = self.gain_now(self.alive)
        self.alive = self.alive[self.gain[self.alive] > _LEAST_GAIN]

    def gain_now(self, some: Ints) -> Floats:
        return self._basket.gains(self.send[some]) - self._loss[some]

    def scores(self) -> Floats:
        """Return each living stop's gain for the shares of time, room and money that it takes."""
        basket, alive = self._basket, self.alive
        send = self.send[alive]
        taken = (self._gap_s[alive] + self.stops.duration_s[alive]) / self._time_s
        taken = np.maximum(taken, 1 / np.maximum(basket.room[basket.phase[send]], 1))
        taken = np.maximum(taken, basket.cost[send] / max(basket.wallet, 1e-9))
        return np.asarray(self.gain[alive] / taken)


class RouteSearch:
    """Adds sends to a basket, and their stops to the `routes`, in place."""

    def __init__(self, basket: Basket, routes: dict[Asset, Route], deadline: float) -> None:
        self._basket, self._routes, self._deadline = basket, routes, deadline

    def _seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    def fill(self, stops: Mapping[Asset, Stops]) -> None:
        """Add stops one by one, the best bargain of any asset first, until none fits."""
        candidates = {
            k: _Candidates(self._basket, own, self._routes[k]) for k, own in stops.items()
        }
        queue = [(-own.scores().max(), key) for key, own in candidates.items() if len(own.alive)]
        heapify(queue)
        while queue:
            key = heappop(queue)[1]
            self._try_best(key, own := candidates[key])
            if len(own.alive) and own.failures < _FAILURES:
                heappush(queue, (-own.scores().max(), key))

    def _try_best(self, key: Asset, own: _Candidates) -> None:
        best = own.alive[[own.scores().argmax()]]
        if own.gain_now(best)[0] < own.gain[best[0]] - _LEAST_GAIN:
            own.revalue()
            return
        stop, own.alive = own.stops.stop(best[0]), own.alive[own.alive != best[0]]
        if route := self._routes[key].with_stop(stop):
            self._routes[key], own.failures = route, 0
            self._basket.add(own.send[best])
            own.beside(stop)
            return
        if not own.failures:
            own.alive = self._routes[key].might_take(own.stops, own.alive)
        own.failures += 1

    def improve(self, stops: Mapping[Asset, Stops], untimed: Ints, effort: float) -> None:
        """Improve the routes with these stops, and with a share of the usual `effort`.

        `untimed` are the candidates that need no timetable.
        """
        routes, every = self._routes, {}
        for key, route in routes.items():
            if key in stops and len(stops[key]) > _SMALL_STOPS:
                break
            own = map(stops[key].stop, range(len(stops[key]))) if key in stops else ()
            every[key] = [*dict.fromkeys([*self._movable(route), *own])]
        jobs = [{each.row for each in own} for own in every.values()]
        if (
            len(every) == len(routes)
            and max(map(len, jobs)) <= _SMALL_JOBS
            and len(set().union(*jobs)) + len(untimed) <= _SMALL_SENDS
        ):
            self._choose_again(every, untimed, _WHOLE_STEPS // len(every))
            self.fill(stops)
            return

        random, keys = np.random.default_rng(0), sorted(stops)
        candidates = {key: _Candidates(self._basket, stops[key], routes[key]) for key in keys}
        for move in range(min(int(effort * _MOVES), _MOVES_FOR_AN_ASSET * len(keys))):
            if not self._seconds_left():
                break
            key = keys[move % len(keys)]
            self._move(key, candidates[key], random)
        self.fill(stops)

    def _movable(self, route: Route) -> list[Stop]:
        """Return a route's stops that are in the basket. Those of urgent requests may not be."""
        rows = self._basket.rows
        at = np.searchsorted(rows, [each.row for each in route.new]).clip(max=len(rows) - 1)
        return [each for each, n in zip(route.new, at, strict=True) if rows[n] == each.row]

    def _sends(self, stops: Sequence[Stop]) -> Ints:
        return np.searchsorted(self._basket.rows, np.array([s.row for s in stops], np.intp))

    def _move(self, key: Asset, own: _Candidates, random: np.random.Generator) -> None:
        """Choose again among a few neighbouring stops of a route, and some that might fit there."""
        movable = self._movable(route := self._routes[key])
        first = random.integers(max(len(movable) - _FREED, 0) + 1)
        freed = movable[first : first + _FREED]
        rest = route.without({each.row for each in freed})
        self._basket.remove(self._sends(freed))
        own.begin(route if random.random() < 0.5 else rest)
        own.alive = rest.might_take(own.stops, own.alive)
        own.alive = own.alive[~np.isin(own.stops.row[own.alive], [each.row for each in freed])]
        luck = random.lognormal(0, 0.3, len(own.alive))
        best = own.alive[np.argsort(-own.scores() * luck, kind="stable")[: _TRIED - len(freed)]]
        self._basket.add(self._sends(freed))
        if len(best):
            tried = [*freed, *map(own.stops.stop, best)]
            self._choose_again({key: tried}, np.zeros(0, np.intp), _MOVE_STEPS)

    def _choose_again(self, stops: Mapping[Asset, list[Stop]], untimed: Ints, steps: int) -> None:
        """Take these stops and untimed sends out, and put the best of them back if that gains."""
        basket, before = self._basket, {key: self._routes[key] for key in stops}
        bare = {key: before[key].without({s.row for s in own}) for key, own in stops.items()}
        old = [s for key in stops for s in set(before[key].stops) - set(bare[key].stops)]
        if not {s.row for s in old} <= {s.row for own in stops.values() for s in own}:
            return  # Another stop depends on one of them.
        old_sends = np.sort(np.append(self._sends(old), untimed[basket.chosen[untimed]]))
        old_worth = basket.earned.sum() - self._loss(sorted(old))
        basket.remove(old_sends)

        orders = {}
        for key, own in stops.items():
            room = basket.room[np.unique(basket.phase[self._sends(own)])].sum()
            orders[key] = bare[key].extensions(own, room, steps)
        menus = [Menu(own, [*orders[key]]) for key, own in stops.items()]
        if answer := solve(basket, menus, untimed, self._seconds_left()):
            flown = [*zip(stops, answer.stops, strict=True)]
            after = {k: _flying(bare[k], stops[k], orders[k], taken) for k, taken in flown}
            new = [stops[key][n] for key, taken in flown for n in sorted(taken)]
            basket.add(answer.sends)
            gains = basket.earned.sum() - self._loss(new) > old_worth + _LEAST_GAIN
            if gains and all(after.values()):
                self._routes.update({key: route for key, route in after.items() if route})
                return
            basket.remove(answer.sends)
        basket.add(old_sends)

    def _loss(self, stops: Sequence[Stop]) -> float:
        """Return what these stops earn less than their sends were valued at."""
        return float(self._basket.expected[self._sends(stops)] @ [1 - s.share for s in stops])


def _flying(
    bare: Route,
    stops: Sequence[Stop],
    orders: Mapping[frozenset[int], tuple[Stop, ...]],
    taken: frozenset[int],
) -> Route | None:
    """Return a route with the stops at these positions added, if an order was found for them."""
    if not taken:
        return bare
    whole = taken if taken in orders else next(own for own in orders if taken <= own)
    left_out = {stops[n] for n in whole - taken}
    return bare.followed_by(0, (each for each in orders[whole] if each not in left_out))
