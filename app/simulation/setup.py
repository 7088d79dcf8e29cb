"""A world's planners and requests, as the records that the service would hold for them."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domain.arrays import Ints
from ..domain.backlog import Backlog
from ..domain.elements import Elements
from ..domain.geo.geometry import Point
from ..domain.planners import PlannerBody
from ..domain.records import Planner, Request
from ..domain.requests import RequestBody, Window
from ..domain.sorting import pair_keys
from ..domain.statuses import RequestStatus
from ..domain.values import instant, time_text
from ..planning.assembly.facts import QualityTable
from .overlaps import SWATH_KM
from .world import World

ACCOUNT = "simulation"


@dataclass(frozen=True)
class Setup:
    """What a service would be given in order to work in a world."""

    fleet: Sequence[Planner]
    orbits: Mapping[str, Mapping[str, Elements]]
    quality_table: QualityTable
    requests: Sequence[Request]
    """The requests that are planned, row for row with the world's."""
    parents: Sequence[Request]
    """The areas and series of which some of those are parts."""
    backlog: Backlog
    """The same requests as columns."""
    asset: Ints
    sensor: Ints
    """With `asset`, the position within its planner of each opportunity's sensor."""


def planner_record(body: PlannerBody, created_s: float) -> Planner:
    """Return a planner as the service would store it. Its id is its name."""
    created_at, document = instant(created_s), body.model_dump(mode="json")
    return Planner(body.name, body.name, document, 0, {}, created_at, created_at, None, None)


def setup_of(world: World) -> Setup:
    """Describe a world in the service's terms. Each call gives records of its own to change."""
    if world.own is None:
        bodies, asset, sensor = _invented_planners(world)
        made = _invented_requests(world)
    else:
        bodies, asset, sensor = world.own.planners, world.own.asset, world.own.sensor
        made = [(copy(request), body) for request, body in world.own.requests]
    fleet = [
        planner_record(body.model_copy(update={"capacity": planner.capacity}), world.start_s)
        for body, planner in zip(bodies, world.planners, strict=True)
    ]
    planned = [(request, body) for request, body in made if request.kind is None]
    return Setup(
        fleet=fleet,
        orbits={} if world.own is None else world.own.orbits,
        quality_table=_quality_table(world) if world.own is None else {},
        requests=_with_wishes(world, [request for request, _ in planned]),
        parents=[request for request, _ in made if request.kind is not None],
        backlog=replace(
            backlog_of(planned),
            known_s=world.requests.known_s,
            priority=world.requests.priority,
            urgent=world.requests.urgent,
            half_life_s=world.requests.value_half_life_h * 3600,
        ),
        asset=asset,
        sensor=sensor,
    )


def backlog_of(planned: Sequence[tuple[Request, RequestBody]]) -> Backlog:
    """Return requests that have no parts as the columns that the service would read."""
    records = [request for request, _ in planned]
    return replace(
        Backlog.of_bodies([body for _, body in planned], instant(0)),
        id=np.array([each.id for each in records], dtype=object),
        account=np.array([each.account for each in records], dtype=object),
        parent_id=np.array([each.parent_id for each in records], dtype=object),
        weight=np.array([each.weight or 1 for each in records], dtype=float),
    )


def _with_wishes(world: World, records: list[Request]) -> list[Request]:
    """Give records the priority, urgency and half-life that `World.with_requests` may have set."""
    own = world.requests
    wishes = zip(
        own.priority.tolist(), own.urgent.tolist(), own.value_half_life_h.tolist(), strict=True
    )
    for record, (priority, urgent, half_life_h) in zip(records, wishes, strict=True):
        record.body = record.body | {
            "priority": priority,
            "urgent": urgent,
            "value_half_life_h": None if half_life_h == np.inf else half_life_h,
        }
    return records


def _invented_planners(world: World) -> tuple[Sequence[PlannerBody], Ints, Ints]:
    """Return bodies for planners that have only opportunities, and each one's asset and sensor.

    A planner has one asset, whose sensors bear its name: one for each fee and each need of the sky.
    """
    found, phases, bodies = world.opportunities, world.phases, []
    sensor = np.zeros(len(found), dtype=np.intp)
    for index, planner in enumerate(world.planners):
        own = found.planner == index
        kind = pair_keys(found.fee[own], (found.sky_cell[own] < 0).astype(float))
        _, first, sensor[own] = np.unique(kind, return_index=True, return_inverse=True)
        sensors: list[dict[str, Any]] = [
            {"fee": f"{found.fee[row]:.6f}", "sees_through_cloud": bool(found.sky_cell[row] < 0)}
            for row in np.flatnonzero(own)[first]
        ]
        shared = {"type": planner.name, "swath_km": None if world.rides is None else SWATH_KM}
        notice_s = (phases.start_s - phases.cutoff_s)[phases.planner == index].max(initial=0)
        document = {
            "name": planner.name,
            "capacity": planner.capacity,
            "cancellable": False,
            "cycle": {
                "first_phase": time_text(instant(planner.first_phase_s)),
                "phase_s": planner.phase_s,
                "upload_s": float(notice_s),
            },
            "adapter": {"kind": "poll"},
            "assets": [
                {
                    "kind": "other",
                    "name": planner.name,
                    "sensors": [shared | each for each in sensors or [{}]],
                }
            ],
        }
        bodies.append(PlannerBody.model_validate(document))
    return bodies, np.zeros_like(sensor), sensor


def _invented_requests(world: World) -> list[tuple[Request, RequestBody]]:
    """Return records for requests that are only columns. Some could never be served in time."""
    own, made = world.requests, []
    place = Point(type="Point", coordinates=[0, 0])
    template = RequestBody(geometry=place, window=Window(end=instant(world.start_s)))
    for row in range(len(own)):
        known_at, end = instant(own.known_s[row]), instant(own.end_s[row])
        span = {"start": instant(own.start_s[row]), "end": end}
        body = template.model_copy(
            update={
                "geometry": Point(type="Point", coordinates=[own.lon_deg[row], own.lat_deg[row]]),
                "window": template.window.model_copy(update=span),
                "duration_s": float(own.duration_s[row]),
                "target_type": str(own.target_type[row]),
            }
        )
        written = body.model_dump(mode="json")
        record = Request(str(row), ACCOUNT, RequestStatus.QUEUED, written, end, known_at, known_at)
        made.append((record, body))
    return made


def _quality_table(world: World) -> QualityTable:
    """Return the table that gives every opportunity its quality."""
    found, planners = world.opportunities, len(world.planners)
    target_type = world.requests.target_type[found.request]
    table: dict[str, dict[str, float]] = {str(each): {} for each in set(world.requests.target_type)}
    for row in np.unique(target_type * planners + found.planner, return_index=True)[1]:
        name = world.planners[found.planner[row]].name
        table[str(target_type[row])][name] = float(found.quality[row])
    return table
