"""Shared scenes: who rides on assignments that are made, and who would on those that may be."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.planners import Asset, PlannerBody, Satellite, Sensor
from ...opportunities.scenes import Scenes, Sensors, SharingRequests, all_riders, candidate_riders
from ...opportunities.tables import sensor_rows
from ...opportunities.widening import widened
from ...planning.links import possible_sends
from ...planning.snapshot import Rides
from ...store import requests
from ..context import Service
from .build import BuiltSnapshot, value_of
from .search import SearchResult

_LOOSE = {
    "max_off_nadir_deg": np.inf,
    "min_sun_elevation_deg": -np.inf,
    "max_gsd_m": np.inf,
    "max_cloud_percent": np.inf,
}
_PLACE = ("lon_deg", "lat_deg", "radius_km", "duration_s")


def scene_of(
    planner: PlannerBody, asset: Asset, sensor: Sensor, backlog: Backlog, row: int
) -> dict[str, Any] | None:
    """What is certain of the scene that a send takes, if it may be shared."""
    if sensor.swath_km is None or not backlog.sharing[row]:
        return None
    tilt = asset.max_off_nadir_deg if isinstance(asset, Satellite) else None
    stated: dict[str, tuple[Any, ...]] = {
        "max_off_nadir_deg": (min, sensor.max_off_nadir_deg, tilt),
        "min_sun_elevation_deg": (max, sensor.min_sun_elevation_deg),
        "max_gsd_m": (min, sensor.gsd_m),
        "max_cloud_percent": (min,),
    }
    scene: dict[str, Any] = {"swath_km": sensor.swath_km, "shareable": planner.shareable}
    scene |= {n: float(getattr(backlog, n)[row]) for n in _PLACE}
    for name, (strictest, *limits) in stated.items():
        limit = strictest(x for x in (getattr(backlog, name)[row], *limits) if x is not None)
        scene |= {name: float(limit)} if np.isfinite(limit) else {}
    return scene | {"instructions_digest": backlog.instructions_digest[row]}


@dataclass(frozen=True)
class PossibleRide:
    """A ride that is possible, for as long as neither request changes."""

    carrier: Assignment
    carrier_revision: int
    row: int
    """The rider's, in the backlog."""
    request_id: str
    quality: float
    foreign: bool

    def ride(self, carrier: Assignment | None = None) -> Assignment:
        """The rider's assignment, with no id yet."""
        return (carrier or self.carrier).ride(self.request_id, self.quality, self.foreign)


class RideFinder:
    """The requests of a search, as riders. Each has at most one seat in a planner's phase."""

    def __init__(
        self, service: Service, searched: SearchResult, sent: Iterable[Assignment]
    ) -> None:
        self._service, self._searched = service, searched
        self._cyclic = {planner.id for planner in searched.fleet if planner.body.cycle}
        self._seated = {self.seat(a.request_id, a) for a in sent if a.is_open and a.meets_request}

    def seat(self, request_id: str, carrier: Assignment) -> tuple[str, str, datetime | None]:
        phase = carrier.phase_start if carrier.planner_id in self._cyclic else None
        return request_id, carrier.planner_id, phase

    def take_seat(self, request_id: str, carrier: Assignment) -> bool:
        """False if it has one in that phase."""
        seat = self.seat(request_id, carrier)
        free = seat not in self._seated
        self._seated.add(seat)
        return free

    @cached_property
    def _waiting(self) -> Backlog:
        targets = self._searched.targets
        return replace(self._searched.backlog, start_s=targets.start_s, end_s=targets.end_s)

    def new_rides(self, sends: Iterable[Assignment]) -> list[PossibleRide]:
        """Every ride on those of these that are open, the accepted and the likeliest first."""
        searched, waiting = self._searched, self._waiting
        carriers = [
            each
            for each in sends
            if each.scene and each.is_open and not each.rides_on
            if each.planner_id in searched.open_phases.position
        ]
        if not carriers or not waiting.sharing.any():
            return []
        carriers.sort(key=lambda each: (not each.accepted, -each.probability))
        hosts = self._hosts(carriers)
        everyone = Backlog.join([waiting, hosts])
        preferences_key = np.append(searched.targets.preferences_key, np.zeros(len(hosts), np.intp))
        sharers = SharingRequests.of(
            everyone, preferences_key, np.arange(len(everyone)) < len(waiting)
        )
        kinds: dict[tuple[Any, ...], int] = {}
        scenes = Scenes(
            carrier=len(waiting) + np.arange(len(hosts)),
            sensor=np.array([kinds.setdefault(_kind(a), len(kinds)) for a in carriers]),
            start_s=np.array([each.window_start.timestamp() for each in carriers]),
            end_s=np.array([each.window_end.timestamp() for each in carriers]),
        )
        riders = all_riders(sharers, self._sensors_of(list(kinds)), scenes)
        found = zip(
            riders.scene.tolist(), riders.rider.tolist(), riders.quality.tolist(), strict=True
        )
        return [
            PossibleRide(
                carriers[scene],
                int(hosts.revision[scene]),
                row,
                waiting.id[row],
                quality,
                foreign=waiting.account[row] != hosts.account[scene],
            )
            for scene, row, quality in found
            if waiting.id[row] != hosts.id[scene]
            and self.seat(waiting.id[row], carriers[scene]) not in self._seated
        ]

    def _hosts(self, carriers: Sequence[Assignment]) -> Backlog:
        """Each scene as a request: its owner's as it stands, with the terms that were sent."""
        ids = [each.request_id for each in carriers]
        with self._service.database.read() as db:
            owners = requests.backlog_of(db, list(set(ids))).in_order(ids)
        scenes = [each.scene or {} for each in carriers]
        sent: dict[str, Any] = {
            name: np.array([scene.get(name, loose) for scene in scenes], dtype=float)
            for name, loose in (_LOOSE | dict.fromkeys(_PLACE, 0)).items()
        }
        told = np.array([scene["instructions_digest"] for scene in scenes], dtype=object)
        return replace(owners, **sent, instructions_digest=told)

    def _sensors_of(self, kinds: Sequence[tuple[Any, ...]]) -> Sensors:
        """They guarantee nothing beyond what their scenes state."""
        searched, loose = self._searched, np.full(len(kinds), np.inf)
        planner_ids, keys, swath_km, optical, shareable = zip(*kinds, strict=True)
        planners = [searched.open_phases.position[key] for key in planner_ids]
        licensed = np.array([searched.fleet[index].body.shareable for index in planners])
        quality = self._quality(zip(planners, keys, strict=True))
        return Sensors(
            np.array(swath_km),
            loose,
            -loose,
            loose,
            np.array(optical),
            licensed & shareable,
            quality,
        )

    def _quality(self, sensors: Iterable[tuple[int, str]]) -> Any:
        """By taste, for sensors given by planner position and key."""
        searched, lines = self._searched, []
        unknown = np.full(searched.targets.preferences_key.max() + 1, np.nan)
        for planner, key in sensors:
            line, barred = searched.quality.get(key, unknown), searched.offers[planner].barred
            lines.append(line if barred is None else np.where(barred, np.nan, line))
        return np.array(lines)

    def possible_rides(self, built: BuiltSnapshot) -> Rides | None:
        """Rides on the sends that a plan chooses among, so that it sees their joint value."""
        searched, snapshot, waiting = self._searched, built.snapshot, self._waiting
        bodies = [planner.body for planner in searched.fleet]
        listed = [(n, s) for n, body in enumerate(bodies) for a in body.assets for s in a.sensors]
        if not any(sensor.swath_km for _, sensor in listed) or not waiting.sharing.any():
            return None
        rows = possible_sends(snapshot)
        windows = widened(searched.targets, searched.offers, built.windows(rows))
        sensor, phase = sensor_rows(searched.offers, windows), snapshot.opportunities.phase[rows]
        riders = candidate_riders(
            SharingRequests.of(waiting, searched.targets.preferences_key),
            Sensors.of(bodies, self._quality((n, own.key) for n, own in listed)),
            Scenes(windows.target, sensor, windows.start_s, windows.end_s),
            phase,
        )
        riders = riders.take(~built.is_seated(riders.rider, phase[riders.scene]))
        at_s = windows.best_s[riders.scene]
        value = value_of(searched.backlog, riders.rider, riders.quality, at_s)
        return Rides(rows[riders.scene], riders.rider, value)


def _kind(carrier: Assignment) -> tuple[Any, ...]:
    scene, key = carrier.scene or {}, carrier.sensor.casefold()
    return carrier.planner_id, key, scene["swath_km"], carrier.needs_clear_sky, scene["shareable"]
