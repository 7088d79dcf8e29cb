"""How a pass views a place: the incidence, the side and the direction of the orbit.

A radar images to its side, so all three are taken at the moment when the satellite is nearest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.constraints import RADAR_LIMITS
from ..domain.elements import Elements
from ..domain.planners import Aircraft, Asset
from .sites import Sites
from .tables import Found, Offer, Targets, sensor_rows
from .tracks import Track, track

_LONGEST_MOVE_S = 300
_MOVES = 5
"""Newton's method takes this many steps, of at most that length, towards the nearest moment."""


@dataclass(frozen=True)
class Viewing(Columns):
    """The geometry of some passes. A side or a direction is its position among the choices."""

    incidence_deg: Floats
    look_side: Ints
    orbit_direction: Ints

    def measure(self, name: str) -> Floats:
        """Return what the constraint of this name limits."""
        return np.asarray(getattr(self, name, self.incidence_deg), dtype=float)


def viewing(elements: Elements, targets: Targets, at_s: Floats) -> Viewing:
    """Return the geometry of the pass over each target that is under way at each time."""
    frame = Sites.at(targets.lon_deg, targets.lat_deg, targets.altitude_m).frame
    place, up, reach_s = frame[:3], frame[3:6], _MOVES * _LONGEST_MOVE_S + 1
    path = track(elements, at_s.min() - reach_s, at_s.max() + reach_s)
    for _ in range(_MOVES):
        position, velocity, acceleration = _motion(path, at_s)
        sight = position - place
        bend = np.maximum((velocity**2 + sight * acceleration).sum(0), 1e-9)
        at_s = at_s - np.clip((sight * velocity).sum(0) / bend, -_LONGEST_MOVE_S, _LONGEST_MOVE_S)
    position, velocity, _ = _motion(path, at_s)
    sight = position - place
    cosine = (sight * up).sum(0) / np.linalg.norm(sight, axis=0)
    to_the_left = (np.cross(position, velocity, axis=0) * place).sum(0)
    northwards = velocity[2] * (position**2).sum(0) - position[2] * (position * velocity).sum(0)
    return Viewing(
        np.degrees(np.arccos(np.clip(cosine, -1, 1))),
        (to_the_left < 0).astype(np.intp),
        (northwards < 0).astype(np.intp),
    )


def _motion(path: Track, at_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the position, velocity and acceleration at each time, in kilometres and seconds."""
    step, time = np.divmod((at_s - path.start_s) / path.step_s, 1)
    a, b, c, d = path.terms[:12, step.astype(np.intp)].reshape(4, 3, -1)
    return (
        a + time * (b + time * (c + time * d)),
        (b + time * (2 * c + 3 * time * d)) / path.step_s,
        (2 * c + 6 * time * d) / path.step_s**2,
    )


def as_asked(targets: Targets, offers: Sequence[Offer], windows: Found) -> Found:
    """Keep the windows that view their targets as those ask.

    An asset whose orbit is not known is taken on trust, since the limits go out with the order.
    """
    asks = np.any([np.isfinite(targets.limit(name)) for name in RADAR_LIMITS], axis=0)
    rows = np.flatnonzero((asks | (targets.track > 0))[windows.target])
    if not len(rows):
        return windows
    kept, sensor = np.ones(len(windows), dtype=bool), sensor_rows(offers, windows.take(rows))
    for own in (rows[sensor == each] for each in np.unique(sensor)):
        some = windows.take(own)
        kept[own] = _keeps(targets.take(some.target), offers[some.offer[0]], some)
    return windows.take(kept)


def _keeps(targets: Targets, offer: Offer, windows: Found) -> Bools:
    """Judge the windows of one sensor. `targets` has a row for each."""
    assets: Sequence[Asset] = offer.planner.assets
    asset, kept = assets[windows.asset[0]], np.ones(len(windows), dtype=bool)
    if offer.on_track is not None:
        before = sum(len(each.sensors) for each in assets[: windows.asset[0]])
        kept &= offer.on_track[targets.track, before + windows.sensor[0]]
    if isinstance(asset, Aircraft):
        kept &= ~np.isfinite(targets.limit("orbit_direction"))
    if side := asset.sensors[windows.sensor[0]].look_side:
        constraint = RADAR_LIMITS["look_side"]
        kept &= constraint.satisfies(constraint.number(side), targets.limit("look_side"))
    if elements := offer.elements.get(asset.name):
        seen = viewing(elements, targets, windows.best_s)
        for name, each in RADAR_LIMITS.items():
            kept &= each.satisfies(seen.measure(name), targets.limit(name))
    return kept
