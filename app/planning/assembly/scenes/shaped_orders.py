"""The assignments for a scene that a plan has placed over several requests."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ....domain.assignments import Assignment
from ....domain.records import Request
from ....opportunities.tables import Found
from ...cover import Scene
from ...plan import Plan
from ..plan_input import PlanInput
from ..rides import PossibleRide
from .modes import SceneOfAsset
from .ordered_ground import OUTLINE_RADIUS
from .outlines import outline_of


def windows_as_ordered(plan_input: PlanInput, plan: Plan) -> Found:
    """Return the windows of a plan's sends, each with its scene's or its timetable's asset."""
    windows = plan_input.built.windows(plan.sends)
    sensor, start_s, end_s = windows.sensor.copy(), windows.start_s.copy(), windows.end_s.copy()
    asset = windows.asset.copy()
    for place, row in enumerate(plan.sends.tolist()):
        if isinstance(scene := plan.scenes.get(row), SceneOfAsset) and scene.sensor is not None:
            asset[place], sensor[place] = scene.asset, scene.sensor
            if plan_input.searched.fleet[windows.offer[place]].body.takes_orders:
                start_s[place], end_s[place] = scene.window_s
    ordered = replace(windows, asset=asset, sensor=sensor, start_s=start_s, end_s=end_s)
    searched, quality = plan_input.searched, windows.quality.copy()
    for place in np.flatnonzero((asset != windows.asset) | (sensor != windows.sensor)).tolist():
        own = searched.fleet[windows.offer[place]].body.assets[asset[place]].sensors[sensor[place]]
        preferences = searched.targets.preferences_key[windows.target[place]]
        quality[place] = searched.quality[own.key][preferences]
    ordered, visits = replace(ordered, quality=quality), plan.timetable.visits
    if not visits or plan_input.scheduled is None:
        return ordered
    timed = np.isin(plan.sends, [*visits])
    flown = plan_input.scheduled.windows_of([visits[row] for row in plan.sends[timed].tolist()])
    places = np.append(np.flatnonzero(~timed), np.flatnonzero(timed))
    return Found.join([ordered.take(~timed), flown]).take(np.argsort(places))


@dataclass(frozen=True)
class PlacedScene:
    """A scene of a plan, with the draft of its carrier's assignment."""

    plan_input: PlanInput
    scene: Scene
    drafted: Assignment

    def rides(self) -> list[PossibleRide]:
        """Return the rides of the requests that it is ordered for, beside its carrier."""
        searched = self.plan_input.searched
        backlog, quality = searched.backlog, searched.quality[self.drafted.sensor.casefold()]
        carrier, *riders = self.plan_input.built.snapshot.opportunities.request[self.scene.rows]
        return [
            PossibleRide(
                self.drafted,
                int(backlog.revision[carrier]),
                int(row),
                backlog.id[row],
                float(quality[searched.targets.preferences_key[row]]),
                foreign=False,
                ordered=True,
            )
            for row in riders
        ]

    def shaped(
        self, requests: Mapping[str, Request], still_wanted: Callable[[int, str], bool]
    ) -> Assignment:
        """Return the draft with the outline, and the price, of the requests that still want it."""
        drafted, searched = self.drafted, self.plan_input.searched
        rows = self.plan_input.built.snapshot.opportunities.request[self.scene.rows].tolist()
        held = [
            requests[searched.backlog.id[n]] for n in rows if still_wanted(n, drafted.planner_id)
        ]
        if not isinstance(self.scene, SceneOfAsset) or self.scene.sensor is None or not held:
            return drafted
        window = self.plan_input.built.windows(self.scene.rows[:1])
        body = searched.fleet[window.offer[0]].body
        sensor = body.assets[self.scene.asset].sensors[self.scene.sensor]
        tariff = body.tariff_of(sensor)
        outline = outline_of(held, by_ground=bool(tariff.per_km2))
        priority = max(each.body["priority"] for each in held)
        terms = requests[drafted.request_id].terms
        # No request has this very outline, which a negative radius says.
        place = {
            "lon_deg": outline.extent.lon_deg,
            "lat_deg": outline.extent.lat_deg,
            "radius_km": -1,
            OUTLINE_RADIUS: outline.extent.radius_km,
        }
        return replace(
            drafted,
            terms=terms | {"geometry": outline.model_dump(mode="json"), "priority": priority},
            area_km2=outline.area_km2,
            fee=tariff.price(outline.area_km2, tariff.tier(window.tier[0])),
            scene=drafted.scene and drafted.scene | place,
        )
