"""The opportunities of satellites: their passes over targets, shared out among phases.

An offer is a planner with the phases to search. A target is a request's place, window and limits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Floats
from ..domain.elements import Elements
from ..domain.planners import Satellite
from .fit import sensor_kind, sensor_quality
from .hours import in_hours
from .phasing import Cycles, by_phase, long_enough, span_s
from .search import search
from .sites import Sites
from .swaths import look_of, off_nadir_deg
from .tables import Found, Notice, Offer, Quality, Targets
from .tracks import health

FULL_PASS_S = 15 * 60
"""A window of this length or more has a coverage of 1."""

_LOW_ORBIT_REV_DAY = 11
_LONGEST_OVERHANG_S = 2 * 86_400
_JUDGED_S = 2 * 86_400
"""How far ahead the elements of a planner with no cycle are judged for warnings.

Its search runs so far ahead that even fresh elements would count as old.
"""
_UNBOUNDED = "it states no swath_km and no angle, so it is taken to image all that it can see"


@dataclass(frozen=True)
class Flight:
    """A satellite of an offer, and the span in which to search it."""

    offer: int
    asset: int
    satellite: Satellite
    elements: Elements
    start_s: float
    end_s: float


def flights(targets: Targets, offers: Sequence[Offer]) -> tuple[list[Flight], list[Notice]]:
    """Return the satellites that can be searched, and notices about any that give trouble.

    Each is searched in the time that the targets and its phases share, and a little beyond, so that
    a pass on the edge of a phase is seen whole.
    """
    usable, notices = [], []
    earliest_s, latest_s = float(targets.start_s.min()), float(targets.end_s.max())
    for number, offer in enumerate(offers):
        start_s, end_s = span_s(offer)
        start_s, end_s = max(start_s, earliest_s), min(end_s, latest_s)
        if start_s >= end_s:
            continue
        for position, asset in enumerate(offer.planner.assets):
            elements = offer.elements.get(asset.name)
            if not isinstance(asset, Satellite) or elements is None:
                continue
            overhang_s = min(offer.phase_s + 1, _longest_pass_s(elements))
            low, high = max(start_s - overhang_s, earliest_s), min(end_s + overhang_s, latest_s)
            wide = state = health(elements, low, high)
            if wide.failure or wide.warning:
                state = health(elements, start_s, end_s)
            near = state
            if offer.planner.cycle is None and (state.failure or state.warning):
                near = health(elements, start_s, min(end_s, start_s + _JUDGED_S))
            if detail := near.failure or near.warning:
                notices.append(Notice(number, asset.name, detail))
            if offer.planner.is_systematic and _is_unbounded(asset):
                notices.append(Notice(number, asset.name, _UNBOUNDED))
            if state.usable and wide.usable:
                usable.append(Flight(number, position, asset, elements, wide.start_s, wide.end_s))
    return usable, notices


def _is_unbounded(satellite: Satellite) -> bool:
    """Return whether the satellite has a sensor that no angle and no swath limits."""
    limited = satellite.max_off_nadir_deg or satellite.min_elevation_deg
    return not all(limited or s.max_off_nadir_deg or s.swath_km for s in satellite.sensors)


def swath_edge_deg(elements: Elements, swath_km: float) -> float:
    """Return the off-nadir angle of the edge of a swath about the track, from the mean height."""
    return off_nadir_deg(elements, swath_km / 2)


def _longest_pass_s(elements: Elements) -> float:
    """Return how far past the phases to search, to see which side holds more of a pass."""
    if elements.mean_motion_rev_day > _LOW_ORBIT_REV_DAY:
        return 86_400 / elements.mean_motion_rev_day / 2
    return _LONGEST_OVERHANG_S


def satellite_windows(
    targets: Targets,
    quality: Quality,
    offers: Sequence[Offer],
    served: Sequence[Bools],
    fleet: Sequence[Flight],
) -> Iterator[Found]:
    """Yield every window of every sensor. `served` says which targets each offer takes."""
    # Make a look for each sensor, at the targets that it suits. Sensors of one kind share their
    # qualities.
    looks, owners = [], []
    kinds: dict[object, int] = {}
    qualities: list[Floats] = []
    for flight in fleet:
        for position, sensor in enumerate(flight.satellite.sensors):
            kind = kinds.setdefault(sensor_kind(sensor), len(kinds))
            if kind == len(qualities):
                qualities.append(sensor_quality(targets, quality, sensor))
            (rows,) = (served[flight.offer] & ~np.isnan(qualities[kind])).nonzero()
            if len(rows):
                systematic = offers[flight.offer].planner.is_systematic
                span = flight.start_s, flight.end_s
                looks.append(
                    look_of(flight.elements, flight.satellite, sensor, systematic, rows, span)
                )
                owners.append((flight.offer, flight.asset, position, kind))
    if not looks:
        return
    offer_of, asset_of, sensor_of, kind_of = np.array(owners, dtype=np.intp).T
    cycles, quality_of = Cycles.of(offers).take(offer_of), np.array(qualities)
    most_deg = np.minimum(targets.limit("max_incidence_deg"), 90)
    sites = Sites.at(
        targets.lon_deg,
        targets.lat_deg,
        targets.altitude_m,
        targets.start_s,
        targets.end_s,
        targets.max_off_nadir_deg,
        targets.min_sun_elevation_deg,
        90 - most_deg if (most_deg < 90).any() else None,
    )
    for passes in search(looks, sites):
        # Give each pass to its phase, cut it to working hours, and drop it if it is too short.
        parts, phase = by_phase(cycles.take(passes.look), passes.start_s, passes.end_s, True)
        parts, phase = in_hours(parts, phase, offer_of[passes.look], offers)
        parts, kept = long_enough(parts, targets.duration_s[passes.site[parts.row]])
        look, target, views = passes.look[parts.row], passes.site[parts.row], passes.during(parts)
        yield Found(
            target=target,
            offer=offer_of[look],
            phase=phase[kept],
            asset=asset_of[look],
            sensor=sensor_of[look],
            start_s=parts.low,
            end_s=parts.high,
            best_s=np.clip(views.closest_s(), parts.low, parts.high),
            quality=quality_of[kind_of[look], target],
            difficulty=np.minimum(1 - views.highest()[1] / 90, 1),
            coverage=np.minimum((parts.high - parts.low) / FULL_PASS_S, 1),
        )
