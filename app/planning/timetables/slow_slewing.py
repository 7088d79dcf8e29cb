"""A satellite that turns more slowly than the ground passes below it.

For such a satellite sooner is not always better. While it collects, its line of sight moves with
the target, so a later job can leave it nearer to the next. Every second at which a job can begin is
therefore carried along the route.
"""

from collections.abc import Sequence
from math import ceil, degrees, pi, sqrt

import numpy as np

from ...domain.arrays import Bools, Floats, Ints
from ...domain.elements import Elements
from ...domain.geo.earth import MEAN_RADIUS_KM
from ...domain.planners import Satellite
from .motion import Progress, in_order
from .slewing import BLOCK_S, Slewing
from .stops import Stop

_GRAVITY_KM3_S2 = 398_600.4
_LOWEST_KM = 150
_MOST_SECONDS = 1_200
"""Only so many of the seconds at which a stop may begin are tried, from the first."""
_MOST_PAIRS = 20_000


def is_slow(satellite: Satellite, elements: Elements) -> bool:
    """Return whether its line of sight to a place straight below can move faster than it turns."""
    axis_km = (_GRAVITY_KM3_S2 / (elements.mean_motion_rev_day * pi / 43_200) ** 2) ** (1 / 3)
    lowest_km = axis_km * (1 - elements.eccentricity)
    speed_km_s = sqrt(_GRAVITY_KM3_S2 * (1 + elements.eccentricity) / lowest_km)
    sight_deg_s = degrees(speed_km_s / max(lowest_km - MEAN_RADIUS_KM, _LOWEST_KM))
    return satellite.slew_deg_s is not None and satellite.slew_deg_s < 1.1 * sight_deg_s


class SlowSlewing(Slewing):
    """The `Motion` of such a satellite. Bit n of a way's `starts` is n seconds after it opens."""

    def __init__(self, satellite: Satellite, elements: Elements) -> None:
        super().__init__(satellite, elements)
        self._pairs: dict[tuple[Stop, Stop], np.ndarray] = {}
        self._onward: dict[tuple[Stop, int, Stop], int] = {}

    def after(self, ways: Sequence[Progress], last: Stop | None, stop: Stop) -> list[Progress]:
        if last is None:
            return [_progress(stop, (1 << len(_seconds(stop))) - 1, None)]
        found = []
        for way in ways:
            if (key := (last, way.starts, stop)) not in self._onward:
                rows = self._follows(last, stop)[_marks(last, way.starts)]
                self._onward[key] = int.from_bytes(np.bitwise_or.reduce(rows).tobytes(), "little")
            if starts := self._onward[key]:
                found.append(_progress(stop, starts, way))
        return found

    def regardless(self, ways: Sequence[Progress], stop: Stop) -> Progress:
        return super().regardless(ways, stop)._replace(starts=1)

    def times_s(self, stops: Sequence[Stop], way: Progress) -> list[float]:
        times_s: list[float] = []
        following: tuple[Stop, int] | None = None
        for stop, own in reversed([*zip(stops, in_order(way), strict=True)]):
            possible = _marks(stop, own.starts)
            if following is not None:
                byte, bit = divmod(following[1], 8)
                leads_on = possible & (self._follows(stop, following[0])[:, byte] >> bit & 1 > 0)
                possible = leads_on if leads_on.any() else possible
            at_s = _seconds(stop)
            chosen = int(np.where(possible, abs(at_s - stop.best_s), np.inf).argmin())
            following = stop, chosen
            times_s.append(float(at_s[chosen]))
        return times_s[::-1]

    def _follows(self, last: Stop, stop: Stop) -> np.ndarray:
        """Return, for each start of the last stop, the starts of the next as packed bits."""
        if (last, stop) not in self._pairs:
            if len(self._pairs) == _MOST_PAIRS:
                self._pairs.clear()
            ends_s, starts_s = _seconds(last) + ceil(last.duration_s), _seconds(stop)
            spare_deg = (starts_s - ends_s[:, None] - self._settle_s) * (self._rate_deg_s or 0)
            if spare_deg[0, -1] >= 0 and spare_deg[-1, 0] <= 180:
                (old, old_doubt_deg), (new, doubt_deg) = (
                    self._sights_at(last, ends_s),
                    self._sights_at(stop, starts_s),
                )
                cosine = (old.transpose(0, 2, 1) @ new).min(axis=0)
                spare_deg -= np.degrees(np.arccos(np.clip(cosine, -1, 1)))
                spare_deg -= old_doubt_deg[:, None] + doubt_deg
            self._pairs[last, stop] = np.packbits(spare_deg >= 0, axis=1, bitorder="little")
        return self._pairs[last, stop]

    def _sights_at(self, stop: Stop, at_s: Ints) -> tuple[Floats, Floats]:
        first = int(at_s[0]) // BLOCK_S
        blocks = [self._sight(stop, n) for n in range(first, int(at_s[-1]) // BLOCK_S + 1)]
        directions, doubt_deg = (
            np.concatenate(each, axis=-1) for each in zip(*blocks, strict=True)
        )
        return directions[..., at_s - first * BLOCK_S], doubt_deg[at_s - first * BLOCK_S]


def _seconds(stop: Stop) -> Ints:
    first = ceil(stop.open_s)
    return np.arange(first, first + min(max(int(stop.close_s) - first + 1, 1), _MOST_SECONDS))


def _marks(stop: Stop, starts: int) -> Bools:
    count = len(_seconds(stop))
    packed = np.frombuffer(starts.to_bytes(count // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").astype(bool)


def _progress(stop: Stop, starts: int, before: Progress | None) -> Progress:
    first_s = ceil(stop.open_s) + (starts & -starts).bit_length() - 1
    return Progress(first_s + stop.duration_s, before=before, starts=starts)
