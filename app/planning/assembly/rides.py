"""Shared scenes: who can ride on assignments that are made, and on those that may be made."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.constraints import CONSTRAINTS
from ...domain.limit_columns import OWN_COLUMNS, other_limits_of
from ...domain.planners import Asset, PlannerBody, Sensor
from ...opportunities.scenes import (
    Scenes,
    Sensors,
    SharingRequests,
    all_riders,
    candidate_riders,
    guarantees,
    sure_side_km,
)
from ...opportunities.tables import sensor_rows
from ...opportunities.widening import widened
from ..links import possible_sends
from ..snapshot import Rides
from .build import BuiltSnapshot, value_of
from .scenes.ordered_ground import BY_GROUND, holds_boxes, polygon_radius_km
from .search import SearchResult
from .sent import ORDERED_FOR

_PLACE = ("lon_deg", "lat_deg", "radius_km", "duration_s")


def scene_of(
    planner: PlannerBody, asset: Asset, sensor: Sensor, backlog: Backlog, row: int
) -> dict[str, Any] | None:
    """Return what is certain of the scene that a send takes, or None if it is not shared."""
    if sensor.swath_km is None or not backlog.sharing[row]:
        return None
    scene: dict[str, Any] = {
        "swath_km": sure_side_km(sensor, planner.tariff_of(sensor)),
        "shareable": planner.shareable,
    }
    scene |= {BY_GROUND: True} if planner.tariff_of(sensor).per_km2 else {}
    scene |= {name: float(getattr(backlog, name)[row]) for name in _PLACE}
    for name, guaranteed in guarantees(asset, sensor).items():
        limit = CONSTRAINTS[name].stricter(backlog.limit(name)[row], guaranteed)
        scene |= {name: float(limit)} if np.isfinite(limit) else {}
    return scene | {"instructions_digest": backlog.instructions_digest[row]}


@dataclass(frozen=True)
class PossibleRide:
    """A ride that is possible, for as long as neither request changes."""

    carrier: Assignment
    carrier_revision: int
    row: int
    """The rider's row in the backlog."""
    request_id: str
    quality: float
    foreign: bool
    """Whether the rider and the carrier belong to different accounts."""
    ordered: bool = False
    """Whether the order was placed for the rider too."""
    if_held: bool = False
    """Whether it stands only if the carrier's polygon, which a draft lacks, holds the rider."""

    def ride(self, carrier: Assignment | None = None) -> Assignment:
        """Return the rider's assignment, with no id yet."""
        ride = (carrier or self.carrier).ride(self.request_id, self.quality, self.foreign)
        ride.scene = (ride.scene or {}) | ({ORDERED_FOR: True} if self.ordered else {})
        return ride


class RideFinder:
    """Finds the rides that a search's requests could take.

    A request may have one open assignment, its own or a ride, in each phase of a planner. That one
    place is called its seat.
    """

    def __init__(
        self,
        searched: SearchResult,
        sent: Iterable[Assignment],
        owners: Backlog,
        by_polygon: bool = True,
    ) -> None:
        """`owners` are the requests outside the search for which scenes in `sent` were ordered.

        Without `by_polygon`, only the circle about a scene's middle says who may ride.
        """
        self._by_polygon = by_polygon
        self._searched, self._owners = searched, owners
        self._cyclic = {planner.id for planner in searched.fleet if planner.body.cycle}
        self._seated = {self.seat(a.request_id, a) for a in sent if a.is_open and a.meets_request}

    def seat(self, request_id: str, carrier: Assignment) -> tuple[str, str, datetime | None]:
        phase = carrier.phase_start if carrier.planner_id in self._cyclic else None
        return request_id, carrier.planner_id, phase

    def take_seat(self, request_id: str, carrier: Assignment) -> bool:
        """Take the request's seat in the carrier's phase. Return False if it is taken already."""
        seat = self.seat(request_id, carrier)
        free = seat not in self._seated
        self._seated.add(seat)
        return free

    @cached_property
    def _waiting(self) -> Backlog:
        return self._searched.narrowed_backlog

    def new_rides(self, sends: Iterable[Assignment]) -> list[PossibleRide]:
        """Return every ride on the open ones of these sends, the surest carriers first."""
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
        asked = self._requests_of(carriers)
        owners = _scenes_as_requests(carriers, asked)
        found = self._fitting(carriers, waiting, owners, [_kind(each) for each in carriers])
        strict = {
            n for n in {scene for scene, _ in found} if self._is_just_its_polygon(carriers[n])
        }
        found = {
            (scene, row): quality
            for (scene, row), quality in found.items()
            if scene not in strict
            or not carriers[scene].terms
            or _place(waiting, row) == _place(owners, scene)
        }
        found |= self._in_polygons(carriers, asked, owners)
        return [
            PossibleRide(
                carriers[scene],
                int(owners.revision[scene]),
                row,
                waiting.id[row],
                quality,
                foreign=waiting.account[row] != owners.account[scene],
                if_held=scene in strict and not carriers[scene].terms,
            )
            for (scene, row), quality in sorted(found.items())
        ]

    def _requests_of(self, carriers: Sequence[Assignment]) -> Backlog:
        everyone = Backlog.join([self._searched.backlog, self._owners])
        return everyone.in_order([each.request_id for each in carriers])

    def _fitting(
        self,
        carriers: Sequence[Assignment],
        waiting: Backlog,
        owners: Backlog,
        kinds: Sequence[tuple[Any, ...]],
    ) -> dict[tuple[int, int], float]:
        """Return, by carrier and row, the quality of each ride in a circle whose seat is free."""
        everyone = Backlog.join([waiting, owners])
        preferences_key = np.append(
            self._searched.targets.preferences_key, np.zeros(len(owners), np.intp)
        )
        sharers = SharingRequests.of(
            everyone, preferences_key, np.arange(len(everyone)) < len(waiting)
        )
        numbers: dict[tuple[Any, ...], int] = {}
        scenes = Scenes(
            carrier=len(waiting) + np.arange(len(owners)),
            sensor=np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds]),
            start_s=np.array([each.window_start.timestamp() for each in carriers]),
            end_s=np.array([each.window_end.timestamp() for each in carriers]),
        )
        riders = all_riders(sharers, self._sensors_of(list(numbers)), scenes)
        found = zip(
            riders.scene.tolist(), riders.rider.tolist(), riders.quality.tolist(), strict=True
        )
        return {
            (scene, row): quality
            for scene, row, quality in found
            if waiting.id[row] != owners.id[scene]
            and self.seat(waiting.id[row], carriers[scene]) not in self._seated
        }

    def _in_polygons(
        self, carriers: Sequence[Assignment], asked: Backlog, owners: Backlog
    ) -> dict[tuple[int, int], float]:
        """Return the same for the requests that lie in the polygons that were ordered."""
        radius_km = np.array([polygon_radius_km(each) for each in carriers])
        if not (self._by_polygon and len(areas := np.flatnonzero(radius_km))):
            return {}
        # Only those whose middles lie in a circle around the polygon are tested against it.
        waiting, orders = self._waiting, [carriers[n] for n in areas.tolist()]
        middles = replace(
            waiting, radius_km=np.zeros(len(waiting)), parent_id=np.full(len(waiting), None)
        )
        kinds = [_kind(carriers[n], np.ceil(2.02 * radius_km[n])) for n in areas.tolist()]
        near = self._fitting(orders, middles, owners.take(areas), kinds)
        found = {}
        for order, pairs in groupby(near, key=lambda pair: pair[0]):
            scene, rows = int(areas[order]), np.array([row for _, row in pairs])
            for row in rows[holds_boxes(orders[order], waiting.take(rows))].tolist():
                # Parts of one area may share an image, but occurrences of one series may not.
                akin = waiting.parent_id[row] and waiting.parent_id[row] == asked.parent_id[scene]
                if not (akin and _place(waiting, row) == _place(asked, scene)):
                    found[scene, row] = near[order, row]
        return found

    def _is_just_its_polygon(self, order: Assignment) -> bool:
        """Return whether an order is for an area that is priced by the km², so brings no more."""
        scene, searched = order.scene or {}, self._searched
        if not (self._by_polygon and scene["radius_km"]):
            return False
        body = searched.fleet[searched.open_phases.position[order.planner_id]].body
        return bool(scene.get(BY_GROUND)) or any(
            body.tariff_of(sensor).per_km2
            for asset in body.assets
            for sensor in asset.sensors
            if (asset.name, sensor.type, sensor.mode) == (order.asset, order.sensor, order.mode)
        )

    def _sensors_of(self, kinds: Sequence[tuple[Any, ...]]) -> Sensors:
        """Describe the sensors of sent scenes. They guarantee only what those scenes state."""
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
        """Return a line of qualities by preferences, for each planner position and sensor key."""
        searched, lines = self._searched, []
        unknown = np.full(searched.targets.preferences_key.max() + 1, np.nan)
        for planner, key in sensors:
            line, barred = searched.quality.get(key, unknown), searched.offers[planner].barred
            lines.append(line if barred is None else np.where(barred, np.nan, line))
        return np.array(lines)

    def possible_rides(self, built: BuiltSnapshot) -> Rides | None:
        """Return the rides on the sends that a plan chooses among, so that it sees their worth."""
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


def _scenes_as_requests(carriers: Sequence[Assignment], owners: Backlog) -> Backlog:
    """Return each scene as its owner's request, with the place and limits that were sent."""
    scenes = [each.scene or {} for each in carriers]
    absent = {name: CONSTRAINTS[name].unstated for name in OWN_COLUMNS}
    sent: dict[str, Any] = {
        name: np.array([scene.get(name, default) for scene in scenes], dtype=float)
        for name, default in (absent | dict.fromkeys(_PLACE, 0)).items()
    }
    sent["other_limits"] = other_limits_of(scenes)
    sent["instructions_digest"] = np.array([s["instructions_digest"] for s in scenes], object)
    return replace(owners, **sent)


def _place(requests: Backlog, row: int) -> tuple[float, float, float]:
    """Return a middle and a radius, which only equal outlines have in common."""
    return requests.lon_deg[row], requests.lat_deg[row], requests.radius_km[row]


def _kind(carrier: Assignment, side_km: float | None = None) -> tuple[Any, ...]:
    scene, key = carrier.scene or {}, carrier.sensor.casefold()
    side_km = side_km or scene["swath_km"]
    return carrier.planner_id, key, side_km, carrier.needs_clear_sky, scene["shareable"]
