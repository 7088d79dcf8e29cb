"""An asset's jobs in order. A route that exists can be flown."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...domain.arrays import Floats, Ints
from .motion import Motion, Progress, apart_km, unbeaten
from .stops import BOOKED, Stop, Stops

_POSITIONS_TRIED = 6
_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Route:
    """Some stops in order, with the ways to do them as far as each."""

    motion: Motion
    stops: tuple[Stop, ...] = ()
    ways: tuple[list[Progress], ...] = ()
    broken: frozenset[Stop] = frozenset()
    """The booked stops that cannot be made even with nothing added, as after a change of speed.

    They stay where they are, and other jobs are fitted around them.
    """

    @classmethod
    def around(cls, motion: Motion, booked: Iterable[Stop]) -> "Route":
        """Return the route of the jobs that an asset has been sent."""
        stops = tuple(sorted(booked, key=lambda each: (each.open_s, each.duration_s)))
        trail: list[list[Progress]] = [[]]
        broken = set()
        for last, stop in zip((None, *stops), stops, strict=False):
            if not (ways := motion.after(trail[-1], last, stop)):
                broken.add(stop)
            trail.append(ways or [motion.regardless(trail[-1], stop)])
        return cls(motion, stops, tuple(trail[1:]), frozenset(broken))

    @property
    def new(self) -> list[Stop]:
        """The stops that are not booked yet."""
        return [each for each in self.stops if each.row != BOOKED]

    def times_s(self) -> list[float]:
        """Return when each stop begins."""
        return self.motion.times_s(self.stops, self.ways[-1][0]) if self.stops else []

    def _after(self, ways: Sequence[Progress], last: Stop | None, stop: Stop) -> list[Progress]:
        if self.broken and stop in self.broken and (last is None or last.row == BOOKED):
            return [self.motion.regardless(ways, stop)]
        return self.motion.after(ways, last, stop)

    def followed_by(self, kept: int, rest: Iterable[Stop]) -> "Route | None":
        """Return its first so many stops and then these, or None if that cannot be flown."""
        stops, trail = [*self.stops[:kept]], [*self.ways[:kept]]
        for stop in rest:
            ways = self._after(trail[-1], stops[-1], stop) if stops else self._after([], None, stop)
            if not ways:
                return None
            stops.append(stop)
            trail.append(ways)
        return replace(self, stops=tuple(stops), ways=tuple(trail))

    def without(self, rows: Collection[int]) -> "Route":
        """Return it without these sends, and any others that cannot be done in their absence."""
        if not any(each.row in rows for each in self.stops):
            return self
        rest = [each for each in self.stops if each.row not in rows]
        if route := self.followed_by(0, rest):
            return route
        route = Route.around(self.motion, (each for each in rest if each.row == BOOKED))
        for stop in (each for each in rest if each.row != BOOKED):
            route = route.with_stop(stop) or route
        return route

    def with_stop(self, stop: Stop) -> "Route | None":
        """Return it with one more stop, where that adds least to the way. None if it cannot."""
        lon_deg, lat_deg, *span = np.array([stop[1:3] + stop[4:7]]).T
        [added_s] = self._added_s(lon_deg, lat_deg, *span)
        # Of equal positions the last comes first, since it moves no other job.
        for position in (len(added_s) - 1 - np.argsort(added_s[::-1], kind="stable"))[
            : min(np.isfinite(added_s).sum(), _POSITIONS_TRIED)
        ].tolist():
            if route := self.followed_by(position, (stop, *self.stops[position:])):
                return route
        return None

    def might_take(self, stops: Stops, some: Ints) -> Ints:
        """Return those of some stops for which there is a gap, if only travel is counted."""
        columns = stops.lon_deg, stops.lat_deg, stops.open_s, stops.close_s, stops.duration_s
        parts = np.array_split(some, 1 + len(some) * len(self.stops) // _CELLS_AT_ONCE)
        added_s = (self._added_s(*(each[part] for each in columns)) for part in parts)
        return some[np.concatenate([np.isfinite(each).any(axis=1) for each in added_s])]

    def _added_s(
        self, lon_deg: Floats, lat_deg: Floats, open_s: Floats, close_s: Floats, duration_s: Floats
    ) -> Floats:
        """Return the detour by stop and position. It is infinite where the gap is too short."""
        if not self.stops:
            return np.zeros((len(lon_deg), 1))
        lon_at, lat_at, end_s, latest_s, legs_s = self._outline
        km = apart_km(lon_deg[:, None], lat_deg[:, None], lon_at, lat_at)
        gap_s, edge = self.motion.least_gap_s(km), np.full((len(km), 1), np.inf)
        start_s = np.maximum(open_s[:, None], np.hstack([-edge, end_s + gap_s]))
        by_s = np.hstack([latest_s - gap_s - duration_s[:, None], edge])
        usual_s, home_s = self.motion.usual_gap_s(km), self.motion.first_gap_s(lon_deg, lat_deg)
        usual_s = np.hstack([home_s[:, None], usual_s, home_s[:, None]])
        fits = start_s <= np.minimum(close_s[:, None], by_s)
        return np.where(fits, usual_s[:, :-1] + usual_s[:, 1:] - legs_s, np.inf)

    @cached_property
    def _outline(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Each stop's place, earliest end and latest start, and the usual time of each leg."""
        lon_deg, lat_deg, close_s, duration_s = np.array([s[1:3] + s[5:7] for s in self.stops]).T
        km = apart_km(lon_deg[:-1], lat_deg[:-1], lon_deg[1:], lat_deg[1:])
        since_first_s = np.append(0, np.cumsum(duration_s[:-1] + self.motion.least_gap_s(km)))
        latest_s = np.minimum.accumulate((close_s - since_first_s)[::-1])[::-1] + since_first_s
        home_s = self.motion.first_gap_s(lon_deg, lat_deg)
        legs_s = np.concatenate([home_s[:1], self.motion.usual_gap_s(km), home_s[-1:]])
        end_s = np.array([ways[0].end_s for ways in self.ways])
        return lon_deg, lat_deg, end_s, close_s if self.broken else latest_s, legs_s

    def extensions(
        self, optional: Sequence[Stop], most: int, steps: int
    ) -> dict[frozenset[int], tuple[Stop, ...]]:
        """Return the sets of up to `most` optional stops that fit among its own, each in an order.

        The sets hold positions in `optional`. All are found, the smaller first, unless that takes
        more than so many `steps`.
        """
        own, found = self.stops, dict[frozenset[int], tuple[Stop, ...]]()
        bit = {row: 1 << n for n, row in enumerate(dict.fromkeys(s.row for s in optional))}
        # What is over before any of them opens has to come first.
        opens_s = min((each.open_s for each in optional), default=np.inf)
        done = max((n + 1 for n, each in enumerate(own) if each.close_s < opens_s), default=0)
        # A state is the optional stops that are done, the count of its own, and the last stop.
        State = tuple[frozenset[int], int, Stop | None]
        level: dict[State, list[Progress]] = {}
        level[frozenset(), done, own[done - 1] if done else None] = (
            self.ways[done - 1] if done else []
        )
        stop_at: dict[int, tuple[Progress, Stop]] = {}

        def go(ways: list[Progress], last: Stop | None, stop: Stop) -> list[Progress]:
            onward = self._after(ways, last, stop)
            stop_at.update((id(way), (way, stop)) for way in onward)
            return onward

        def order_of(way: Progress | None) -> tuple[Stop, ...]:
            later = []
            while way is not None and id(way) in stop_at:
                later.append(stop_at[id(way)][1])
                way = way.before
            return (*own[:done], *later[::-1])

        while level and steps > 0:
            following: dict[State, list[Progress]] = {}
            for (taken, count, last), ways in level.items():
                if count == len(own) and taken not in found:
                    found[taken] = order_of(ways[0] if ways else None)
                moves = [((taken, count + 1, own[count]))] if count < len(own) else []
                used = sum(bit[optional[n].row] for n in taken)
                for n, stop in enumerate(optional if len(taken) < most else ()):
                    if not bit[stop.row] & used and not (ways and ways[0].end_s > stop.close_s):
                        moves.append((taken | {n}, count, stop))
                steps -= len(moves)
                for state in moves if steps > 0 else ():
                    if onward := go(ways, last, state[2]):
                        following.setdefault(state, []).extend(onward)
            level = {state: unbeaten(ways) for state, ways in following.items()}
        return found
