"""Every way in which a planner with a timetable could do a send.

The search keeps one window for each request and phase. A timetable may use any other of that phase,
on any of the planner's assets, if it costs no more and is no more at the mercy of cloud.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....domain.arrays import Bools, Floats, Ints
from ....domain.planners import Satellite
from ....opportunities.finder import every_window
from ....opportunities.hours import spell_around
from ....opportunities.pricing import prices
from ....opportunities.tables import Found, sensor_rows
from ....opportunities.tiers import TierTable, at_each_tier, earliest_s
from ....opportunities.widening import can_widen
from ...cover import Scene
from ...timetables.motion import apart_km
from ...timetables.routes import Route
from ...timetables.stops import Stop, Stops
from ..build import BuiltSnapshot
from ..facts import Facts
from ..scenes.modes import SceneOfAsset
from ..scenes.outlines import POINT_SIDE_KM
from ..search import SearchResult
from .booked import Bookings, memory_s

_FOR_DIFFICULTY = 1e-3
"""The share of a send's value by which the easiest window is preferred to the hardest."""


class ScheduledFleet:
    """The `Fleet` of a snapshot."""

    def __init__(self, facts: Facts, searched: SearchResult, built: BuiltSnapshot) -> None:
        self._searched, self._built, self._windows = searched, built, list[Found]()
        self._bookings = Bookings(searched, [*facts.booked, *facts.sent], facts.now)
        self.scheduled: Bools = np.array([each.body.schedule for each in searched.fleet], bool)

    def route(self, planner: int, asset: int) -> Route:
        return self._bookings.route(planner, asset)

    def windows_of(self, visits: Sequence[Stop]) -> Found:
        """Return the windows in which these stops are ordered, each at its best as it opens."""
        every = Found.join([Found.empty(), *self._windows])
        own = every.take(np.array([each.window for each in visits], np.intp))
        return replace(own, best_s=np.array([each.open_s for each in visits], float))

    def stops(self, rows: Ints, scenes: Mapping[int, Scene]) -> Stops:
        found = self._built.windows(rows)
        own = (np.flatnonzero(found.offer == index) for index in np.unique(found.offer))
        return Stops.join([self._stops(rows[each], found.take(each), scenes) for each in own])

    def _stops(self, rows: Ints, found: Found, scenes: Mapping[int, Scene]) -> Stops:
        """Return the stops of one planner's opportunities, given the windows that were `found`."""
        targets, body = self._searched.targets, self._searched.fleet[found.offer[0]].body
        job, windows = self._other_windows(found)
        low_s, high_s, spread_km, is_like = self._of_scenes(rows, found, scenes, job, windows)
        if body.takes_orders:
            low_s, high_s = np.maximum(low_s, found.start_s), np.minimum(high_s, found.end_s)
        job, windows = job[is_like], windows.take(is_like)
        windows = replace(
            windows,
            start_s=np.maximum(windows.start_s, low_s[job]),
            end_s=np.minimum(windows.end_s, high_s[job]),
        )
        own, open_s, close_s = self._starts(windows, spread_km[job])
        job, windows = job[own], windows.take(own)
        found, duration_s = found.take(job), np.ceil(targets.duration_s[windows.target])

        told_s, first = earliest_s(self._searched.offers, windows), sum(map(len, self._windows))
        if body.takes_orders:
            whole = replace(found, start_s=low_s[job], end_s=high_s[job], tier=windows.tier)
            self._windows.append(
                replace(whole, asset=windows.asset, sensor=windows.sensor, quality=windows.quality)
            )
        else:
            snapshot = self._built.snapshot
            told_s = snapshot.phases.cutoff_s[snapshot.opportunities.phase[rows[job]]]
            self._windows.append(windows)
        share = np.minimum(windows.quality / np.maximum(found.quality, 1e-12), 1)
        share *= 1 - _FOR_DIFFICULTY * np.maximum(windows.difficulty - found.difficulty, 0)
        return Stops(
            row=rows[job],
            lon_deg=targets.lon_deg[windows.target],
            lat_deg=targets.lat_deg[windows.target],
            altitude_m=targets.altitude_m[windows.target],
            open_s=open_s,
            close_s=close_s,
            duration_s=duration_s,
            known_s=np.maximum(told_s, spell_around(body.availability, open_s, memory_s(body))[0]),
            best_s=np.rint(windows.best_s - duration_s / 2),
            spread_km=spread_km[job],
            share=share,
            planner=windows.offer,
            asset=windows.asset,
            window=first + np.arange(len(job)),
        )

    def _starts(self, windows: Found, spread_km: Floats) -> tuple[Ints, Floats, Floats]:
        """Return the calm spans in which each of one planner's windows could begin, by position."""
        assets = self._searched.fleet[windows.offer[0]].body.assets if len(windows) else []

        def of_assets(name: str, absent: float) -> Floats:
            return np.array([getattr(a, name, None) or absent for a in assets])[windows.asset]

        # A scene's middle may lie further from the base than its carrier does.
        late_s = np.ceil(3600 * spread_km / of_assets("speed_kmh", np.inf))
        setup_s, limit_kmh = of_assets("setup_s", 0), of_assets("max_wind_kmh", np.inf)
        start_s, end_s, wind = windows.start_s + late_s, windows.end_s - late_s, self._built.wind
        assert wind is not None
        calm = wind.calm(windows.target, start_s - setup_s, end_s, limit_kmh)
        duration_s = np.ceil(self._searched.targets.duration_s[windows.target[calm.row]])
        open_s, close_s = np.ceil(calm.low + setup_s[calm.row]), np.floor(calm.high - duration_s)
        lasts = open_s <= close_s
        return calm.row[lasts], open_s[lasts], close_s[lasts]

    def _other_windows(self, found: Found) -> tuple[Ints, Found]:
        """Return all windows that could stand for those found, each with the position of that."""
        searched, index = self._searched, int(found.offer[0])
        offer, request = searched.offers[index], np.unique(found.target)
        phases = range(found.phase.min(), found.phase.max() + 1)
        offers, targets = [replace(offer, phases=phases)], searched.targets.take(request)
        windows = every_window(targets, searched.quality, offers)
        if offer.has_tiers:
            windows, _ = at_each_tier(targets, offers, windows)
        windows = windows.take(can_widen(targets, offers, windows))
        windows = replace(windows, target=request[windows.target])

        key, wanted = (each.target * phases.stop + each.phase for each in (found, windows))
        order = np.argsort(key)
        job = order[np.searchsorted(key, wanted, sorter=order).clip(max=len(key) - 1)]
        found = replace(found, offer=found.offer - index).take(job)
        table, body = TierTable(offers), offer.planner
        names = [None, *(tier.name for tariff in offer.tariffs for tier in tariff.tiers)]
        tier = table.column(lambda _, __, tier: names.index(tier.name if tier else None))
        optical = np.array([a.needs_clear_sky(s) for a in body.assets for s in a.sensors])
        will_do = (
            (key[job] == wanted)
            & (tier[table.rows(windows)] == tier[table.rows(found)])
            & (optical[sensor_rows(offers, windows)] <= optical[sensor_rows(offers, found)])
            & (prices(searched.targets, offers, windows) <= prices(searched.targets, offers, found))
        )
        return job[will_do], replace(windows, offer=windows.offer + index).take(will_do)

    def _of_scenes(
        self, rows: Ints, found: Found, scenes: Mapping[int, Scene], job: Ints, windows: Found
    ) -> tuple[Floats, Floats, Floats, Bools]:
        """Return what each job's scene asks: the time that suits all in it, and its spread in km.

        Last comes whether each window is of a sensor just like the one that its scene is priced at.
        """
        searched, request = self._searched, self._built.snapshot.opportunities.request
        targets, assets = searched.targets, searched.fleet[found.offer[0]].body.assets
        sensors = [sensor for asset in assets for sensor in asset.sensors]
        kind = np.array([sensors.index(each) for each in sensors])
        first = np.cumsum([0, *(len(asset.sensors) for asset in assets)])
        low_s, high_s = targets.start_s[found.target], targets.end_s[found.target]
        spread_km, needed = np.zeros(len(rows)), np.full(len(rows), -1)
        for n in np.flatnonzero(np.isin(rows, [*scenes])).tolist():
            scene = scenes[int(rows[n])]
            held, asset, sensor = request[scene.rows], found.asset[n], found.sensor[n]
            low_s[n], high_s[n] = targets.start_s[held].max(), targets.end_s[held].min()
            if isinstance(scene, SceneOfAsset) and scene.sensor is not None:
                asset, sensor = scene.asset, scene.sensor
                lon_deg, lat_deg = targets.lon_deg[held], targets.lat_deg[held]
                km = apart_km(lon_deg, lat_deg, lon_deg[0], lat_deg[0])
                spread_km[n] = (km + searched.backlog.radius_km[held]).max() + POINT_SIDE_KM
                if isinstance(assets[asset], Satellite):
                    spread_km[n] += abs(targets.altitude_m[held]).max() / 1000
            if len(held) > 1 or scene.sensor is not None:
                needed[n] = kind[first[asset] + sensor]
        is_like = (needed[job] < 0) | (needed[job] == kind[first[windows.asset] + windows.sensor])
        return low_s, high_s, spread_km, is_like
