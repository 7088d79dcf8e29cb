"""How a satellite turns from one target to the next.

The turn is the angle from its line of sight at the end of one collection to that at the start of
the next. That is measured against the stars and in the frame of its orbit, since agility is quoted
in either, and the larger counts.
"""

from collections.abc import Sequence
from math import ceil, degrees

import numpy as np

from ...domain.arrays import Floats, Ints
from ...domain.elements import Elements
from ...domain.planners import Satellite
from ...opportunities.sites import Sites
from ...opportunities.tracks import track
from .motion import Progress, in_order
from .stops import Stop

_EARTH_RAD_S = 7.292115e-5
BLOCK_S = 256
"""Lines of sight are worked out for so many seconds at a time."""
_MARGIN_DEG = 0.02
"""Added to each turn, for the difference between one model of the Earth's rotation and another."""
_USUAL_RANGE_KM = 600
_USUAL_TURN_KM = 300


class Slewing:
    """The `Motion` of a satellite."""

    def __init__(self, satellite: Satellite, elements: Elements | None) -> None:
        """With no rate of turning, or no `elements`, it needs only to settle between two jobs."""
        self._elements, self._settle_s = elements, satellite.settle_s or 0
        self._rate_deg_s = satellite.slew_deg_s if elements else None
        self._sights: dict[tuple[float, float, float, float, int], tuple[Floats, Floats]] = {}
        self._starts: dict[tuple[Stop, float, Stop], float | None] = {}

    def after(self, ways: Sequence[Progress], last: Stop | None, stop: Stop) -> list[Progress]:
        if last is None:
            return [Progress(stop.open_s + stop.duration_s)]
        if (key := (last, ways[0].end_s, stop)) not in self._starts:
            self._starts[key] = self._earliest_s(*key)
        start_s = self._starts[key]
        return [] if start_s is None else [Progress(start_s + stop.duration_s, before=ways[0])]

    def regardless(self, ways: Sequence[Progress], stop: Stop) -> Progress:
        return Progress(max(stop.open_s + stop.duration_s, ways[0].end_s), before=ways[0])

    def times_s(self, stops: Sequence[Stop], way: Progress) -> list[float]:
        """Return times as near to each closest approach as the others allow."""
        ends_s = [each.end_s for each in in_order(way)]
        earliest = [min(e - s.duration_s, s.close_s) for e, s in zip(ends_s, stops, strict=True)]
        times_s = earliest.copy()
        for n, stop in reversed([*enumerate(stops)]):
            wanted_s = max(min(stop.best_s, stop.close_s), earliest[n])
            if n + 1 < len(stops):
                wanted_s = min(wanted_s, times_s[n + 1] - stop.duration_s - ceil(self._settle_s))
            # A later start stands only if the turns before and after it can both be made.
            for start_s in range(int(wanted_s), int(earliest[n]), -1):
                into = n == 0 or self._can_turn(stops[n - 1], ends_s[n - 1], stop, start_s)
                end_s = start_s + stop.duration_s
                if into and (
                    n + 1 == len(stops) or self._can_turn(stop, end_s, stops[n + 1], times_s[n + 1])
                ):
                    times_s[n] = start_s
                    break
        return times_s

    def least_gap_s(self, apart_km: Floats) -> Floats:
        return np.zeros_like(apart_km) + self._settle_s

    def usual_gap_s(self, apart_km: Floats) -> Floats:
        turn_deg = degrees(1) * np.minimum(apart_km, _USUAL_TURN_KM) / _USUAL_RANGE_KM
        return self._settle_s + turn_deg / (self._rate_deg_s or np.inf)

    def first_gap_s(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        return self.usual_gap_s(np.full(len(lon_deg), _USUAL_TURN_KM))

    def _can_turn(self, last: Stop, end_s: float, stop: Stop, start_s: float) -> bool:
        fixed = stop._replace(open_s=start_s, close_s=start_s)
        return self._earliest_s(last, end_s, fixed) is not None

    def _earliest_s(self, last: Stop, end_s: float, stop: Stop) -> float | None:
        """Return the first second at which a stop can begin after the last, if there is one."""
        free_s = end_s + self._settle_s
        first, final = ceil(max(stop.open_s, free_s)), int(stop.close_s)
        if first > final:
            return None
        if self._rate_deg_s is None or (first - free_s) * self._rate_deg_s > 180:
            return first
        block, second = divmod(int(end_s), BLOCK_S)
        old, old_doubt_deg = (each[..., second] for each in self._sight(last, block))
        for block in range(first // BLOCK_S, final // BLOCK_S + 1):
            at_s = np.arange(max(first, block * BLOCK_S), min(final + 1, (block + 1) * BLOCK_S))
            new, doubt_deg = (each[..., at_s % BLOCK_S] for each in self._sight(stop, block))
            cosine = np.einsum("fi,fit->ft", old, new).min(axis=0)
            turn_deg = np.degrees(np.arccos(np.clip(cosine, -1, 1))) + old_doubt_deg + doubt_deg
            if (ready := turn_deg <= (at_s - free_s) * self._rate_deg_s).any():
                return int(at_s[ready.argmax()])
        return None

    def _sight(self, stop: Stop, block: int) -> tuple[Floats, Floats]:
        """Return a stop's direction by frame, axis and second, and how far off that may be."""
        key = stop.lon_deg, stop.lat_deg, stop.altitude_m, stop.spread_km, block
        if key not in self._sights:
            assert self._elements is not None
            place = Sites.at(*np.array(key[:3])[:, None]).frame[:3]
            at_s = block * BLOCK_S + np.arange(BLOCK_S)
            directions, range_km = _lines_of_sight(self._elements, place, at_s)
            doubt_deg = np.degrees(np.arcsin(np.minimum(stop.spread_km / range_km, 1)))
            self._sights[key] = directions, doubt_deg + _MARGIN_DEG / 2
        return self._sights[key]


def _lines_of_sight(elements: Elements, place_km: Floats, at_s: Ints) -> tuple[Floats, Floats]:
    """Return the directions to a place against the stars and in the orbit's frame, and ranges."""
    path = track(elements, float(at_s[0]), float(at_s[-1] + 1))
    step, within_s = np.divmod(at_s - path.start_s, path.step_s)
    (a, b, c, d), part = path.terms[:12, step].reshape(4, 3, -1), within_s / path.step_s
    position = a + part * (b + part * (c + part * d))
    velocity = (b + part * (2 * c + 3 * part * d)) / path.step_s
    velocity[:2] += _EARTH_RAD_S * np.array([-position[1], position[0]])

    range_km = np.linalg.norm(place_km - position, axis=0)
    sight = (place_km - position) / range_km
    (x, y, z), turned = sight, _EARTH_RAD_S * at_s
    starry = [x * np.cos(turned) - y * np.sin(turned), x * np.sin(turned) + y * np.cos(turned), z]
    up, across = position, np.cross(position, velocity, axis=0)
    up, across = up / np.linalg.norm(up, axis=0), across / np.linalg.norm(across, axis=0)
    orbital = [(axis * sight).sum(axis=0) for axis in (up, across, np.cross(across, up, axis=0))]
    return np.array([starry, orbital]), range_km
