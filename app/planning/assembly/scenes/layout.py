"""The scenes that each planner could take of requests that lie close together, and their prices.

A scene is ordered on its carrier's terms, so it holds only the requests that those satisfy. They
are all of one account, or for an area that shares with nobody, its own parts.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import hypot

import numpy as np

from ....domain.arrays import Bools, Ints
from ....domain.constraints import CONSTRAINTS
from ....domain.planners import PlannerBody
from ....opportunities.placement import Boxes, clusters, placements
from ....opportunities.scenes import guarantees, numbered, sure_side_km
from ....opportunities.tiers import min_window_s
from ....opportunities.widening import widened
from ...candidates import allowance, dearest_payable
from ...cover import Scene
from ...snapshot import Snapshot
from ..build import BuiltSnapshot
from ..search import SearchResult
from .modes import Mode, SceneOfAsset, stand_ins
from .neighbours import sharing_groups
from .outlines import POINT_SIDE_KM

_LEEWAY = 0.25, 0.45
"""The shares of an order's window that may be cut from its start and its end, for a neighbour."""
_CARRIERS_TRIED = 3
_HOUR_S = 3600
_GSD = "max_gsd_m"
_NEAR_A_POLE_DEG = 85


class SceneLayout:
    """The `Layout` of some of a snapshot's opportunities."""

    def __init__(
        self, searched: SearchResult, built: BuiltSnapshot, snapshot: Snapshot, rows: Ints
    ) -> None:
        self._searched, self._built, self._snapshot, self._rows = searched, built, snapshot, rows
        self._request = snapshot.opportunities.request[rows]
        self._modes: dict[tuple[int, Mode], list[Mode]] = {}

    @cached_property
    def cluster(self) -> Ints:
        backlog, opportunities = self._searched.backlog, self._snapshot.opportunities
        request, planner = self._request, opportunities.planner[self._rows]
        group = sharing_groups(backlog)[request] * 2 + (opportunities.fee[self._rows] > 0)
        group = group * len(self._snapshot.phases) + opportunities.phase[self._rows]
        numbers = np.arange(len(request))
        for index in np.unique(planner).tolist():
            own = np.flatnonzero(
                (planner == index) & (abs(backlog.lat_deg[request]) < _NEAR_A_POLE_DEG)
            )
            if len(own) > 1 and (sizes := _sizes(self._searched.fleet[index].body)):
                place = backlog.lon_deg[request[own]], backlog.lat_deg[request[own]]
                reach_km = max(hypot(width, height) for _, width, height in sizes)
                numbers[own] = own[clusters(*place, group[own], reach_km)]
        return numbers

    @cached_property
    def _terms(self) -> "_Terms":
        return _Terms(self._searched, self._built, self._snapshot, self._rows)

    def scenes(self, rows: Ints, needy: Bools) -> list[Scene]:
        own, planner = (
            np.searchsorted(self._rows, rows),
            self._snapshot.opportunities.planner[rows[0]],
        )
        boxes, found = self._terms.boxes.take(own).side_by_side(), {}
        for swath_km, width_km, height_km in _sizes(self._searched.fleet[planner].body):
            long_km = max(width_km, height_km)
            for inside in placements(boxes, needy, width_km, height_km):
                for scene in self._scenes_in(own[inside], needy[inside], swath_km, long_km):
                    asset = scene.asset if isinstance(scene, SceneOfAsset) else None
                    found[asset, scene.sensor, scene.rows.tobytes()] = scene
        return [*found.values()]

    def _scenes_in(
        self, own: Ints, needy: Bools, swath_km: float, long_km: float
    ) -> Iterator[Scene]:
        """Yield the scenes over these opportunities. The needy with the strictest terms carry."""
        terms, waiting = self._terms, needy.copy()
        for _ in range(_CARRIERS_TRIED):
            if len(own) < 2 or not waiting.any():
                return
            place = int(np.flatnonzero(waiting)[terms.strictness[own[waiting]].argmin()])
            carrier, waiting[place] = int(own[place]), False
            for mode in self._modes_of(carrier):
                sensor = mode.sensor(terms.body(carrier))
                if sensor.swath_km != swath_km or long_km > max(sensor.strip_km or 0, swath_km):
                    continue
                if not (served := terms.served(carrier, mode, own))[place]:
                    continue
                choices = [served]
                if terms.body(carrier).tariff_of(sensor).per_km2:
                    family = terms.parent[own] == terms.parent[carrier]
                    choices += [served & needy, served & family]
                for chosen in choices:
                    members = np.append(carrier, own[chosen & (own != carrier)])
                    scene = self._scene(members, mode)
                    if len(members) > 1 and scene.fee <= terms.most[carrier]:
                        waiting &= ~chosen
                        yield scene

    def narrowed(self, scene: Scene, rows: Ints) -> Scene:
        if scene.sensor is None or not isinstance(scene, SceneOfAsset):
            return replace(scene, rows=rows)
        return self._scene(np.searchsorted(self._rows, rows), Mode(scene.asset, scene.sensor))

    def _modes_of(self, carrier: int) -> list[Mode]:
        """Return the sensors that could collect in a send's window."""
        key = int(self._terms.windows.offer[carrier]), self._terms.mode(carrier)
        if key not in self._modes:
            self._modes[key] = stand_ins(self._terms.body(carrier), key[1])
        return self._modes[key]

    def _scene(self, members: Ints, mode: Mode) -> Scene:
        """Return the scene of one sensor over these opportunities, the carrier's first."""
        terms, carrier, rows = self._terms, int(members[0]), self._rows[members]
        windows, body = terms.windows, terms.body(carrier)
        sensor = mode.sensor(body)
        tariff, boxes = body.tariff_of(sensor), terms.boxes.take(members).side_by_side()
        sent_s = float(windows.start_s[carrier]), float(windows.end_s[carrier])
        window_s = (
            max(sent_s[0], terms.start_s[members].max()),
            min(sent_s[1], terms.end_s[members].min()),
        )
        akin = (terms.parent[members] == terms.parent[carrier]) & (terms.parent[carrier] >= 0)
        if mode == terms.mode(carrier) and window_s == sent_s and not akin[1:].any():
            radius_km = terms.radius_km[members]
            if not np.ptp([boxes.west, boxes.east, boxes.south, boxes.north, radius_km], 1).any():
                return Scene(rows, float(self._snapshot.opportunities.fee[rows[0]]))
        area_km2 = 0.0
        if tariff.per_km2:
            area_km2 = float(terms.area_km2[members].sum()) if akin.all() else boxes.outline_km2()
        fee = tariff.price(area_km2, tariff.tier(windows.tier[carrier]))
        return SceneOfAsset(rows, float(fee), mode.position, area_km2, window_s, asset=mode.asset)


class _Terms:
    """What each of some opportunities would order, and what its request asks."""

    def __init__(
        self, searched: SearchResult, built: BuiltSnapshot, snapshot: Snapshot, rows: Ints
    ) -> None:
        self._searched, targets = searched, searched.targets
        self.windows = windows = widened(targets, searched.offers, built.windows(rows))
        self._asked = asked = searched.backlog.take(windows.target)
        self._preferences = targets.preferences_key[windows.target]
        self.start_s, self.end_s = targets.start_s[windows.target], targets.end_s[windows.target]
        self._least_s = np.maximum(min_window_s(searched.offers, windows), asked.duration_s)
        self.radius_km, self.area_km2 = asked.radius_km, asked.area_km2
        self.parent, self._instructions = map(
            numbered, (asked.parent_id, asked.instructions_digest)
        )
        side_km = np.maximum(asked.side_km, POINT_SIDE_KM)
        self.boxes = Boxes.of(asked.lon_deg, asked.lat_deg, side_km, asked.aspect)
        payable = dearest_payable(snapshot)[snapshot.opportunities.phase[rows]]
        self.most = np.minimum(payable, allowance(snapshot, rows, in_all=False))
        """The most that each could pay for a scene that it carries."""
        # A sensor settles the resolution, whatever its carrier asks.
        self._limits = {name: asked.limit(name) for name in CONSTRAINTS}
        keys = [np.sign(c.unstated) * self._limits[n] for n, c in CONSTRAINTS.items() if n != _GSD]
        keys = [self.end_s - self.start_s, self._instructions < 0, *keys, -asked.duration_s]
        self.strictness = np.argsort(np.lexsort(keys))
        """A rank, by which an earlier one can carry more."""

    def body(self, carrier: int) -> PlannerBody:
        return self._searched.fleet[int(self.windows.offer[carrier])].body

    def mode(self, carrier: int) -> Mode:
        return Mode(int(self.windows.asset[carrier]), int(self.windows.sensor[carrier]))

    def served(self, carrier: int, mode: Mode, others: Ints) -> Bools:
        """Mark the others that an order on the carrier's terms, with this sensor, would serve."""
        windows, body, instructed = self.windows, self.body(carrier), self._instructions[others]
        start_s, end_s = windows.start_s[carrier], windows.end_s[carrier]
        if body.takes_orders:
            # What is left must hold the day on which it is most likely to be collected.
            span_s, best_s = end_s - start_s, windows.best_s[carrier]
            spare_s = max(span_s - self._least_s[carrier] - _HOUR_S, 0) / 2
            later_s, sooner_s = (min(share * span_s, spare_s) for share in _LEEWAY)
            start_s = max(min(start_s + later_s, best_s - _HOUR_S), start_s)
            end_s = min(max(end_s - sooner_s, best_s + _HOUR_S), end_s)
        # A scene is valued by the windows that were found, so another type must be no worse.
        sensor, found = mode.sensor(body), self.mode(carrier).sensor(body)
        quality, as_found = (
            self._searched.quality[each.key][self._preferences[others]] for each in (sensor, found)
        )
        served = (
            (self.start_s[others] <= start_s)
            & (self.end_s[others] >= end_s)
            & (self._asked.duration_s[others] <= self._asked.duration_s[carrier])
            & ((instructed < 0) | (instructed == self._instructions[carrier]))
            & (quality >= as_found)
        )
        for name, kept in guarantees(body.assets[mode.asset], sensor).items():
            constraint, asked = CONSTRAINTS[name], self._limits[name]
            kept = kept if name == _GSD else constraint.stricter(asked[carrier], kept)
            served &= constraint.satisfies(kept, asked[others])
        return np.asarray(served)


def _sizes(body: PlannerBody) -> list[tuple[float, float, float]]:
    """Return the scenes that a planner takes, each as its sensor's swath, a width and a height.

    Where ground is charged for, a smaller scene that just fills the minimum order is one too.
    """
    sizes = set()
    for sensor in (each for asset in body.assets for each in asset.sensors):
        if swath := sensor.swath_km:
            long = max(sensor.strip_km or 0, swath)
            sizes |= {(swath, swath, long), (swath, long, swath)}
            if (tariff := body.tariff_of(sensor)).per_km2 and tariff.min_km2:
                sizes.add((swath, side := sure_side_km(sensor, tariff), side))
    return sorted(sizes)
