"""The one rule for sharing a scene: which requests may ride on a send.

The carrier is the request that a send is for, and a rider is another that its scene serves. A scene
is a square of side `swath_km`, centred on its carrier's place. Its orientation is unknown, so only
the circle inside it counts, and the carrier's own outline. `all_riders` gives every ride on some
real sends, and `candidate_riders` enough of them to plan with among very many possible ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.backlog import Backlog
from ..domain.constraints import CONSTRAINTS
from ..domain.geo.extents import directions
from ..domain.limit_columns import WithLimits, none_stated, other_limits_of
from ..domain.money.tariffs import Tariff
from ..domain.planners import Asset, PlannerBody, Sensor
from .fit import EARTH_RADIUS_KM
from .row_runs import batches, heads

_OPEN = -1
"""The sharing group of all who share with other accounts. Each account is a group too."""
_GROUPS_APART_KM = 4 * EARTH_RADIUS_KM
_PAIRS_AT_ONCE = 250_000
_LEADERS = 2
_ROUNDS = 6
_SLIVER_KM = 0.001


@dataclass(frozen=True)
class SharingRequests(WithLimits):
    """Requests, as far as sharing cares. An absent limit is infinite, on the loose side."""

    lon_deg: Floats
    lat_deg: Floats
    radius_km: Floats
    start_s: Floats
    end_s: Floats
    duration_s: Floats
    max_off_nadir_deg: Floats
    min_sun_elevation_deg: Floats
    max_gsd_m: Floats
    max_cloud_percent: Floats
    urgent: Bools
    sharing: Floats
    """Whom the request shares scenes with: 0 nobody, 1 its account, 2 other accounts too."""
    preferences_key: Ints
    """The request's column of `Sensors.quality`."""
    account: Ints
    """The number of the request's account, from 0."""
    parent: Ints
    instructions: Ints
    """A number that is equal for equal instructions, or -1 for none. `parent` works likewise."""
    waiting: Bools
    """Whether it may ride. A closed request whose scene is still in flight only carries."""
    other_limits: Floats = none_stated()

    @classmethod
    def of(
        cls, backlog: Backlog, preferences_key: Ints, waiting: Bools | None = None
    ) -> "SharingRequests":
        own: dict[str, Any] = {
            "preferences_key": preferences_key,
            "account": numbered(backlog.account),
            "parent": numbered(backlog.parent_id),
            "instructions": numbered(backlog.instructions_digest),
            "waiting": np.ones(len(backlog), dtype=bool) if waiting is None else waiting,
        }
        same = {name: getattr(backlog, name) for name in cls.__dataclass_fields__.keys() - own}
        return cls(**same, **own)


@dataclass(frozen=True)
class Sensors(WithLimits):
    """What each sensor guarantees of its scenes. An absent limit is infinite, on the loose side."""

    swath_km: Floats
    """The side of a scene. It is 0 where none is stated, and then no scene is shared."""
    max_off_nadir_deg: Floats
    min_sun_elevation_deg: Floats
    gsd_m: Floats
    needs_clear_sky: Bools
    shareable: Bools
    """Whether its planner's licence lets accounts share a scene."""
    quality: Floats
    """Each sensor's quality by preferences key; NaN if it cannot serve or its planner is barred."""
    other_limits: Floats = none_stated()

    @property
    def max_gsd_m(self) -> Floats:
        return self.gsd_m

    @property
    def max_cloud_percent(self) -> Floats:
        return np.where(self.needs_clear_sky, np.inf, 0)

    @classmethod
    def of(cls, planners: Sequence[PlannerBody], quality: Floats) -> "Sensors":
        """List every sensor of these planners, in order of planner, asset and sensor."""
        listed = [(p, asset, s) for p in planners for asset in p.assets for s in asset.sensors]
        promised = [guarantees(asset, sensor) for _, asset, sensor in listed]

        def column(name: str) -> Floats:
            return np.array([own[name] for own in promised], dtype=float)

        return cls(
            swath_km=np.array([sure_side_km(s, p.tariff_of(s)) for p, _, s in listed], dtype=float),
            max_off_nadir_deg=column("max_off_nadir_deg"),
            min_sun_elevation_deg=column("min_sun_elevation_deg"),
            gsd_m=column("max_gsd_m"),
            needs_clear_sky=np.array([a.needs_clear_sky(s) for _, a, s in listed], dtype=bool),
            shareable=np.array([planner.shareable for planner, *_ in listed], dtype=bool),
            quality=quality,
            other_limits=other_limits_of(promised),
        )


def sure_side_km(sensor: Sensor, tariff: Tariff) -> float:
    """Return the side of the ground that any order brings, or 0 if the sensor states no swath.

    A provider that charges for ground delivers no more of a scene than its minimum pays for.
    """
    paid_km = max(tariff.min_km2**0.5, _SLIVER_KM) if tariff.per_km2 else np.inf
    return min(sensor.swath_km or 0, paid_km)


def guarantees(asset: Asset, sensor: Sensor) -> dict[str, float]:
    """Return the limit that every scene of a sensor keeps to, for each constraint."""
    return {name: c.number(c.guaranteed(asset, sensor)) for name, c in CONSTRAINTS.items()}


@dataclass(frozen=True)
class Scenes(Columns):
    """The scenes of sends, made or possible."""

    carrier: Ints
    """The request that the send is for, as a row of `SharingRequests`."""
    sensor: Ints
    start_s: Floats
    end_s: Floats


@dataclass(frozen=True)
class Riders(Columns):
    """Rides, sorted by scene and then rider."""

    scene: Ints
    rider: Ints
    """The rider, as a row of `SharingRequests`. It is never the scene's carrier."""
    quality: Floats
    """The quality of the scene's sensor for the rider."""


def all_riders(sharers: SharingRequests, sensors: Sensors, scenes: Scenes) -> Riders:
    """Return every ride on these scenes. The work grows with the number of requests in each."""
    rows = _shared(sharers, sensors, scenes)
    return _in_order(list(_Index(sharers, sensors, scenes).riders(rows)) if len(rows) else [])


def candidate_riders(
    sharers: SharingRequests, sensors: Sensors, scenes: Scenes, phase: Ints
) -> Riders:
    """Return every ride on enough of these possible scenes to show what each `phase` can share.

    Where more than two carriers of a phase lie close together, the two with the strictest terms
    lead, since they can carry the most. Those whom no leader carries choose leaders in turn, a few
    times over. So n requests on one spot give about 2n rides in a phase, and not n squared.
    """
    rows = _shared(sharers, sensors, scenes)
    if not len(rows):
        return _in_order([])
    index = _Index(sharers, sensors, scenes)
    rows = rows[index.has_company(rows)]
    carrier, sensor = scenes.carrier[rows], scenes.sensor[rows]
    cell = np.floor(index.place_km[carrier] / (sensors.swath_km[sensor, None] / 2)).astype(np.int64)
    group = np.where(index.is_open(rows), _OPEN, sharers.account[carrier])
    crowd = _mixed(phase[rows], sensor, group, sharers.urgent[carrier], *cell.T)
    order = np.argsort(_strictness(sharers)[carrier], kind="stable")
    order = order[np.argsort(crowd[order], kind="stable")]
    rows, crowd = rows[order], crowd[order]

    found: list[Riders] = []
    for _ in range(_ROUNDS):
        position = np.arange(len(rows))
        leads = position - np.maximum.accumulate(position * heads(crowd)) < _LEADERS
        new = _in_order(list(index.riders(rows[leads])))
        found.append(new)
        # An urgent request cannot count on a send that is decided after its own.
        sure = new.take(sharers.urgent[scenes.carrier[new.scene]] | ~sharers.urgent[new.rider])
        carried = phase[sure.scene] * len(sharers) + sure.rider
        rows, crowd = rows[~leads], crowd[~leads]
        left = ~np.isin(phase[rows] * len(sharers) + scenes.carrier[rows], carried)
        rows, crowd = rows[left], crowd[left]
        if not len(rows):
            break
    return _in_order(found)


class _Index:
    """The waiting requests by place, once for each sharing group that they are in."""

    def __init__(self, sharers: SharingRequests, sensors: Sensors, scenes: Scenes) -> None:
        from scipy.spatial import KDTree

        self._sharers, self._sensors, self._scenes = sharers, sensors, scenes
        self.place_km = EARTH_RADIUS_KM * directions(sharers.lon_deg, sharers.lat_deg)
        own, anyone = (np.flatnonzero(sharers.waiting & (sharers.sharing >= n)) for n in (1, 2))
        self._member = np.concatenate([own, anyone])
        group = np.concatenate([sharers.account[own], np.full(len(anyone), _OPEN)])
        self._tree = KDTree(self._points(self._member, group))

    def is_open(self, rows: Ints) -> Bools:
        """Return whether these scenes may carry other accounts' requests."""
        willing = self._sharers.sharing[self._scenes.carrier[rows]] >= 2
        return np.asarray(willing & self._sensors.shareable[self._scenes.sensor[rows]])

    def has_company(self, rows: Ints) -> Bools:
        """Return false for the scenes that surely hold nobody but their carrier."""
        sharers, carrier = self._sharers, self._scenes.carrier[rows]
        everyone = np.flatnonzero(np.bincount(carrier))
        nearest_km = np.full((2, len(sharers)), np.inf)
        reach_km = self._reach_km(rows)
        for n, some in enumerate((everyone, everyone[sharers.sharing[everyone] >= 2])):
            points = self._points(some, np.full(len(some), _OPEN) if n else sharers.account[some])
            # A crowd on one spot is a single leaf of the tree, so it is looked into only once.
            points, inverse = np.unique(points, axis=0, return_inverse=True)
            two_km, _ = self._tree.query(points, k=2, distance_upper_bound=1.01 * reach_km.max())
            nearest_km[n, some] = two_km[inverse.ravel(), sharers.waiting[some].astype(np.intp)]
        near = nearest_km[:, carrier] <= reach_km
        return np.asarray(near[0] | (near[1] & self.is_open(rows)))

    def riders(self, rows: Ints) -> Iterator[Riders]:
        account, carrier = self._sharers.account, self._scenes.carrier
        for scene, rider in self._near(rows, account[carrier[rows]]):
            yield self._fitting(scene, rider)
        rows = rows[self.is_open(rows)]
        for scene, rider in self._near(rows, np.full(len(rows), _OPEN)):
            stranger = account[rider] != account[carrier[scene]]
            yield self._fitting(scene[stranger], rider[stranger])

    def _points(self, sharer: Ints, group: Ints) -> Floats:
        return np.column_stack([self.place_km[sharer], group * _GROUPS_APART_KM])

    def _reach_km(self, rows: Ints) -> Floats:
        """Return a radius that finds all within half the swath, as no chord exceeds its arc."""
        return np.asarray(self._sensors.swath_km[self._scenes.sensor[rows]] / 2 + 1e-6)

    def _near(self, rows: Ints, group: Ints) -> Iterator[tuple[Ints, Ints]]:
        points, reach_km = self._points(self._scenes.carrier[rows], group), self._reach_km(rows)
        counts = self._tree.query_ball_point(points, reach_km, return_length=True)
        for part in batches(counts, _PAIRS_AT_ONCE):
            lists = self._tree.query_ball_point(points[part], reach_km[part], return_sorted=False)
            members = np.fromiter(chain.from_iterable(lists), np.intp, counts[part].sum())
            yield np.repeat(rows[part], counts[part]), self._member[members]

    def _fitting(self, scene: Ints, rider: Ints) -> Riders:
        """Return those of these pairs, all allowed to share, whose scene satisfies its rider."""
        sharers, sensors, scenes = self._sharers, self._sensors, self._scenes
        carrier, sensor = scenes.carrier[scene], scenes.sensor[scene]
        chord_km = np.linalg.norm(self.place_km[rider] - self.place_km[carrier], axis=1)
        distance_km = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord_km / 2 / EARTH_RADIUS_KM, 1))
        quality, instructed = (
            sensors.quality[sensor, sharers.preferences_key[rider]],
            sharers.instructions[rider],
        )
        # Only equal outlines have the very same middle and radius.
        same_outline = (chord_km == 0) & (sharers.radius_km[rider] == sharers.radius_km[carrier])
        fits = (
            (rider != carrier)
            & (
                same_outline
                | (distance_km + sharers.radius_km[rider] <= sensors.swath_km[sensor] / 2)
            )
            & (sharers.start_s[rider] <= scenes.start_s[scene])
            & (sharers.end_s[rider] >= scenes.end_s[scene])
            & (sharers.duration_s[rider] <= sharers.duration_s[carrier])
            & ~np.isnan(quality)
            & ((instructed < 0) | (instructed == sharers.instructions[carrier]))
            & ((sharers.parent[rider] < 0) | (sharers.parent[rider] != sharers.parent[carrier]))
        )
        for name, constraint in CONSTRAINTS.items():
            asked = sharers.limit(name)
            kept = constraint.stricter(asked[carrier], sensors.limit(name)[sensor])
            fits &= constraint.satisfies(kept, asked[rider])
        return Riders(scene, rider, quality).take(fits)


def _shared(sharers: SharingRequests, sensors: Sensors, scenes: Scenes) -> Ints:
    """Return the scenes that may carry anyone."""
    wide = sensors.swath_km[scenes.sensor] > 0
    return np.flatnonzero(wide & (sharers.sharing[scenes.carrier] >= 1))


def _strictness(sharers: SharingRequests) -> Ints:
    """Rank the requests so that none can carry an earlier one whose terms differ."""
    keys = (
        sharers.end_s - sharers.start_s,
        sharers.instructions < 0,
        *(
            np.sign(c.unstated) * sharers.limit(name)
            for name, c in reversed([*CONSTRAINTS.items()])
        ),
        -sharers.duration_s,
    )
    return np.argsort(np.lexsort(keys))


def _mixed(*keys: Ints | Bools) -> Ints:
    """Hash each combination of keys. A collision only makes two crowds share their leaders."""
    mixed = np.zeros(len(keys[0]), dtype=np.uint64)
    for key in keys:
        mixed = (mixed + key.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed.view(np.int64)


def _in_order(parts: list[Riders]) -> Riders:
    none = np.zeros(0, dtype=np.intp)
    riders = Riders.join([Riders(none, none, np.zeros(0)), *parts])
    key = riders.scene * (riders.rider.max(initial=0) + 1) + riders.rider
    return riders.take(np.argsort(key, kind="stable"))


def numbered(names: NDArray[np.object_]) -> Ints:
    """Return a number from 0 for each distinct name, and -1 for none."""
    numbers: dict[str | None, int] = {None: -1}
    return np.array([numbers.setdefault(name, len(numbers) - 1) for name in names], dtype=np.intp)
