"""What crews and satellites can fly, by the rules in docs/timetables.md and none of our code.

Times are whole seconds from the test clock's start. A job is a request's body, or an assignment.
"""

from dataclasses import dataclass
from datetime import datetime
from functools import cache
from math import acos, ceil, cos, inf, radians, sin

import numpy as np
from shapely.geometry import shape
from skyfield.api import EarthSatellite, wgs84

from tests.opportunities.oracle import TIMESCALE, sun_elevation_deg, times, unit
from tests.support.service import START

START_S, HOUR = START.timestamp(), 3600


def second(text):
    return datetime.fromisoformat(text).timestamp() - START_S


def place(job):
    geometry = shape(job["geometry"])
    return geometry.centroid.x, geometry.centroid.y


def km(one, other):
    (lon, lat), (to_lon, to_lat) = map(radians, one), map(radians, other)
    return 6371 * acos(min(sin(lat) * sin(to_lat) + cos(lat) * cos(to_lat) * cos(lon - to_lon), 1))


def throughout(holds, at_s, before_s, after_s):
    """Mark the seconds around which something holds, from so long before until so long after."""
    failures, n = np.append(0, np.cumsum(~holds)), np.arange(len(at_s))
    first, beyond = np.maximum(n - before_s, 0), np.minimum(n + after_s + 1, len(n))
    return (failures[beyond] == failures[first]) & (n + after_s < len(n))


def in_window(job, at_s):
    opens_s, closes_s = (second(job["window"][edge]) for edge in ("start", "end"))
    return (at_s >= opens_s) & (at_s + job["duration_s"] <= closes_s)


@dataclass
class Crew:
    asset: dict
    shifts: list
    """When it goes on and off duty."""
    wind: object
    """Gives the forecast in km/h for a longitude of the grid and a Unix time."""

    def leg_s(self, one, other=None):
        other = other or self.asset["base"]["coordinates"]
        return HOUR * km(one, other) / self.asset["speed_kmh"]

    def starts(self, job, at_s, slack_deg=0):
        """Mark the seconds at which the window, the Sun and the wind allow a job to begin."""
        (lon, lat), duration_s = place(job), int(job["duration_s"])
        least_deg = self.asset["sensors"][0].get("min_sun_elevation_deg", -90) - slack_deg
        minutes_s = np.arange(at_s[0], at_s[-1] + 60, 60)
        sun_deg = np.interp(at_s, minutes_s, sun_elevation_deg(lon, lat, START_S + minutes_s))
        hours = range(int(at_s[-1]) // HOUR + 2)
        kmh = np.array([self.wind(round(2 * lon) / 2, START_S + HOUR * n) for n in hours])
        calm_hour = np.maximum(kmh[:-1], kmh[1:]) <= self.asset.get("max_wind_kmh", inf)
        # Each element stands for the second that follows it.
        calm = throughout(calm_hour[at_s // HOUR], at_s, self.asset["setup_s"], duration_s - 1)
        return in_window(job, at_s) & throughout(sun_deg >= least_deg, at_s, 0, duration_s) & calm

    def faults(self, jobs):
        """Follow it through its jobs. It goes home whenever it has the time, which never hurts."""
        asset, found = self.asset, []
        jobs = sorted(jobs, key=lambda job: job["planned_at"])
        left_s, last, end_s = None, None, -inf
        for job in jobs:
            begin_s, told_s = int(second(job["planned_at"])), second(job["created_at"])
            at_s = np.arange(begin_s - asset["setup_s"], begin_s + int(job["duration_s"]) + 1)
            if not self.starts(job, at_s, slack_deg=0.02)[asset["setup_s"]]:
                found.append(("outside its window, in the dark or in the wind", job))
            leave_s = begin_s - asset["setup_s"] - self.leg_s(place(job))
            if last is None or end_s + self.leg_s(last) + asset["turnaround_s"] <= leave_s:
                left_s = leave_s
                if leave_s < told_s:
                    found.append(("leaves before it is told", job))
            elif max(end_s, told_s) + self.leg_s(last, place(job)) + asset["setup_s"] > begin_s:
                found.append(("cannot get there from the job before", job))
            last, end_s = place(job), begin_s + job["duration_s"]
            home_s = end_s + self.leg_s(last)
            if home_s - left_s > HOUR * asset["endurance_h"] + 1e-3:
                found.append(("is out for too long", job))
            if not any(on_s <= left_s and home_s <= off_s for on_s, off_s in self.shifts):
                found.append(("is out while off duty", job))
        return found

    def flyable(self, jobs, from_s, until_s):
        """Return every set of these jobs that it can do in a phase, trying all orders and trips."""
        asset, at_s = self.asset, np.arange(from_s, until_s + 1)
        starts = [at_s[self.starts(job, at_s)] for job in jobs]
        found, soonest_s = {frozenset()}, {}

        def back_s(trip, leave_s):
            now_s, here = leave_s, None
            for n in trip:
                now_s += self.leg_s(place(jobs[n]), here) + asset["setup_s"]
                if (next_one := np.searchsorted(starts[n], now_s)) == len(starts[n]):
                    return inf
                now_s, here = starts[n][next_one] + jobs[n]["duration_s"], place(jobs[n])
            return now_s + self.leg_s(here)

        def soonest_back_s(trip, ready_s):
            for on_s, off_s in self.shifts:
                leave_s = max(ready_s, on_s)
                while (home_s := back_s(trip, leave_s)) <= off_s:
                    if home_s - leave_s <= HOUR * asset["endurance_h"]:
                        return home_s
                    leave_s = max(ceil(home_s - HOUR * asset["endurance_h"]), leave_s + 60)
            return inf

        def go(done, trip, ready_s):
            for n in set(range(len(jobs))) - done - set(trip):
                if (home_s := soonest_back_s((*trip, n), ready_s)) < inf:
                    found.add(after := done | {*trip, n})
                    go(done, (*trip, n), ready_s)
                    if home_s < soonest_s.get(after, inf):
                        soonest_s[after] = home_s
                        go(after, (), home_s + asset["turnaround_s"])

        go(frozenset(), (), from_s)
        return found


class Spacecraft:
    def __init__(self, asset):
        self.asset = asset
        self.orbit = EarthSatellite(*asset["elements"].splitlines()[-2:], ts=TIMESCALE)

    def below(self, at_s):
        point = wgs84.subpoint_of(self.orbit.at(times(np.array([START_S + at_s]))))
        return point.longitude.degrees[0], point.latitude.degrees[0]

    def sights(self, job, at_s):
        """Return the off-nadir angles, and the directions by frame: the stars' and the orbit's."""
        moments, (lon, lat) = times(START_S + np.asarray(at_s, float)), place(job)
        state = self.orbit.at(moments)
        sight = unit(wgs84.latlon(lat, lon).at(moments).position.km - state.position.km)
        up = unit(state.position.km)
        across = unit(np.cross(up, state.velocity.km_per_s, axis=0))
        orbital = [(axis * sight).sum(0) for axis in (up, across, np.cross(across, up, axis=0))]
        return np.degrees(np.arccos(np.clip(-orbital[0], -1, 1))), np.array([sight, orbital])

    def turn_s(self, old, new):
        """Return the time from each of some directions to each of some others."""
        cosine = np.einsum("fit,fiu->ftu", old, new).min(axis=0)
        turn_deg = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        return turn_deg / self.asset["slew_deg_s"] + self.asset["settle_s"]

    def faults(self, jobs):
        found, old, end_s = [], None, None
        for job in sorted(jobs, key=lambda job: job["planned_at"]):
            begin_s = second(job["planned_at"])
            off_nadir_deg, sights = self.sights(job, [begin_s, begin_s + job["duration_s"]])
            if off_nadir_deg.max() > self.asset["max_off_nadir_deg"] + 0.01:
                found.append(("is too far off nadir", job))
            if not in_window(job, begin_s):
                found.append(("is outside its window", job))
            if old is not None and self.turn_s(old, sights[..., :1]).item() > begin_s - end_s:
                found.append(("cannot turn in time", job))
            old, end_s = sights[..., 1:], begin_s + job["duration_s"]
        return found

    def flyable(self, jobs, from_s, until_s):
        """Return every set of these jobs that it can do, trying all orders and all seconds."""
        at_s, starts, first, last = np.arange(from_s, until_s), [], [], []
        for job in jobs:
            (off_nadir_deg, sights), length = self.sights(job, at_s), int(job["duration_s"])
            seen = throughout(off_nadir_deg <= self.asset["max_off_nadir_deg"], at_s, 0, length)
            own = np.flatnonzero(seen & in_window(job, at_s))
            starts.append(at_s[own])
            first.append(sights[..., own]), last.append(sights[..., own + length])

        @cache
        def follows(m, n):
            gap_s = starts[n] - (starts[m][:, None] + jobs[m]["duration_s"])
            return self.turn_s(last[m], first[n]) <= gap_s

        @cache
        def begins(done, n):
            """Mark the seconds at which job n can begin, after those that are `done`."""
            ways = [follows(m, n)[begins(done - {m}, m)].any(axis=0) for m in done]
            return np.any(ways, axis=0) if done else np.ones(len(starts[n]), dtype=bool)

        found = level = {frozenset()}
        while level:
            rest = ((done, n) for done in level for n in set(range(len(jobs))) - done)
            level = {done | {n} for done, n in rest if begins(done, n).any()}
            found = found | level
        return found


def best_worth(worths, flyable_by_asset, capacity):
    """Return the most that assets can earn together, each with one of the sets that it can fly."""
    together = {frozenset()}
    for sets in flyable_by_asset:
        together = {some | more for some in together for more in sets}
    return max(sum(worths[n] for n in each) for each in together if len(each) <= capacity)
