"""How an aircraft or a crew gets from job to job.

It makes trips from its base, each within its endurance, and time spent waiting away from the base
counts too. An asset with no base needs only its set-up between two jobs.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, inf

from ...domain.arrays import Floats
from ...domain.planners import Aircraft, OtherAsset
from .motion import Progress, apart_km, in_order, unbeaten
from .stops import Stop


@lru_cache(maxsize=2**16)
def _leg_km(lon_deg: float, lat_deg: float, to_lon_deg: float, to_lat_deg: float) -> float:
    return float(apart_km(lon_deg, lat_deg, to_lon_deg, to_lat_deg))


class Travel:
    """The `Motion` of an asset that is no satellite. Each leg is rounded up to a second."""

    def __init__(self, asset: Aircraft | OtherAsset) -> None:
        self._setup_s = ceil(asset.setup_s or 0)
        self._base, self._s_per_km, self._endurance_s, self._turnaround_s = (0.0, 0.0), 0.0, inf, 0
        if isinstance(asset, Aircraft):
            self._base = asset.base.lon_deg, asset.base.lat_deg
            self._s_per_km, self._endurance_s = 3600 / asset.speed_kmh, 3600 * asset.endurance_h
            self._turnaround_s = ceil(asset.turnaround_s or 0)

    def home_s(self, stop: Stop) -> int:
        """Return the time between a stop and the base."""
        km = _leg_km(stop.lon_deg, stop.lat_deg, *self._base)
        return ceil((km + stop.spread_km) * self._s_per_km)

    def _hop_s(self, last: Stop, stop: Stop) -> int:
        km = _leg_km(last.lon_deg, last.lat_deg, stop.lon_deg, stop.lat_deg)
        return ceil((km + last.spread_km + stop.spread_km) * self._s_per_km) + self._setup_s

    def after(self, ways: Sequence[Progress], last: Stop | None, stop: Stop) -> list[Progress]:
        home_s, work_s = self.home_s(stop), stop.duration_s
        lead_s, left_s = home_s + self._setup_s, self._endurance_s - home_s
        if lead_s + work_s > left_s:
            return []
        if last is None:
            return [Progress(stop.open_s + work_s, stop.close_s - lead_s, lead_s + work_s)]

        found = []
        ready_s = ways[0].end_s + self.home_s(last) + self._turnaround_s
        if (start_s := max(stop.open_s, ready_s + lead_s)) <= stop.close_s:
            found.append(
                Progress(start_s + work_s, stop.close_s - lead_s, lead_s + work_s, ways[0])
            )
        hop_s = self._hop_s(last, stop)
        for way in ways:
            start_s = max(stop.open_s, way.end_s + hop_s)
            if start_s <= stop.close_s and way.end_s >= stop.known_s:
                leave_by_s = min(way.leave_by_s, stop.close_s - hop_s - way.busy_s)
                end_s, busy_s = start_s + work_s, way.busy_s + hop_s + work_s
                if max(busy_s, end_s - leave_by_s) <= left_s:
                    found.append(Progress(end_s, leave_by_s, busy_s, way, from_base=False))
        return unbeaten(found) if len(found) > 1 else found

    def regardless(self, ways: Sequence[Progress], stop: Stop) -> Progress:
        lead_s, before = self.home_s(stop) + self._setup_s, ways[0] if ways else None
        end_s = max(stop.open_s + stop.duration_s, before.end_s if before else -inf)
        return Progress(end_s, stop.open_s - lead_s, lead_s + stop.duration_s, before)

    def times_s(self, stops: Sequence[Stop], way: Progress) -> list[float]:
        """Return the times at which each trip ends soonest, and waits least on the way."""
        trail, times_s = in_order(way), list[float]()
        firsts = [n for n, each in enumerate(trail) if each.from_base]
        for first, beyond in zip(firsts, [*firsts[1:], len(stops)], strict=True):
            end = trail[beyond - 1]
            ready_s = min(end.leave_by_s, end.end_s - end.busy_s)
            ready_s += self.home_s(stops[first]) + self._setup_s
            for n in range(first, beyond):
                if n > first:
                    last = stops[n - 1]
                    ready_s = times_s[-1] + last.duration_s + self._hop_s(last, stops[n])
                times_s.append(max(stops[n].open_s, ready_s))
        return times_s

    def departures_s(self, stops: Sequence[Stop]) -> list[float | None]:
        """Return when to leave the base for each of some timed stops; None to go straight on.

        It goes back between two jobs whenever there is the time, which only shortens its trips.
        """
        found, ready_s = list[float | None](), -inf
        for stop in stops:
            leave_s = stop.open_s - self._setup_s - self.home_s(stop)
            found.append(leave_s if leave_s >= ready_s else None)
            ready_s = stop.open_s + stop.duration_s + self.home_s(stop) + self._turnaround_s
        return found

    def least_gap_s(self, apart_km: Floats) -> Floats:
        return apart_km * self._s_per_km + self._setup_s

    usual_gap_s = least_gap_s

    def first_gap_s(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        return self.least_gap_s(apart_km(lon_deg, lat_deg, *self._base))
