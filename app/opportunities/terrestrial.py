"""The opportunities of aircraft and other assets, which go to a target when they are sent."""

from collections.abc import Iterator

import numpy as np

from ..domain.arrays import Bools, Ints
from ..domain.planners import Aircraft, Asset, Satellite
from . import sun
from .fit import approach_s, distance_km, range_km, sensor_quality, travel_s, under_ceiling
from .hours import in_hours, spell_around
from .phasing import Cycles, by_phase, long_enough
from .roots import Spans
from .row_runs import batches
from .tables import Found, Offer, Quality, Targets

_BATCH_STEPS = 50_000


def terrestrial_windows(
    targets: Targets, quality: Quality, offer: Offer, offer_index: int, served: Bools
) -> Iterator[Found]:
    """Yield every window of every sensor that is not on a satellite, for the `served` targets."""
    for asset_index, asset in enumerate(offer.planner.assets):
        if isinstance(asset, Satellite):
            continue
        within, difficulty = served, np.zeros(len(targets))
        if isinstance(asset, Aircraft):
            distance = distance_km(targets, asset)
            within = served & (distance <= range_km(targets, asset)) & under_ceiling(targets, asset)
            difficulty = distance / (asset.speed_kmh * asset.endurance_h / 2)
        for sensor_index, sensor in enumerate(asset.sensors):
            fit = sensor_quality(targets, quality, sensor)
            rows = np.flatnonzero(within & ~np.isnan(fit))
            sun_deg = -90 if sensor.min_sun_elevation_deg is None else sensor.min_sun_elevation_deg
            for parts, phase in _overlaps(targets.take(rows), offer, asset, sun_deg):
                target = rows[parts.row]
                yield Found(
                    target=target,
                    offer=np.full(len(target), offer_index),
                    phase=phase,
                    asset=np.full(len(target), asset_index),
                    sensor=np.full(len(target), sensor_index),
                    start_s=parts.low,
                    end_s=parts.high,
                    best_s=(parts.low + parts.high) / 2,
                    quality=fit[target],
                    difficulty=difficulty[target],
                    coverage=np.minimum((parts.high - parts.low) / offer.phase_s, 1),
                )


def _overlaps(
    targets: Targets, offer: Offer, asset: Asset, min_sun_elevation_deg: float
) -> Iterator[tuple[Spans, Ints]]:
    """Yield the sunlit parts of each phase in which the asset can be at work, and those phases."""
    cycles = Cycles.of([offer]).take(np.zeros(len(targets), dtype=np.intp))
    _, phases = cycles.touched(targets.start_s, targets.end_s)
    sun_steps = int(offer.phase_s // sun.STEP_S) + 1
    for batch in batches(phases * sun_steps, _BATCH_STEPS):
        parts, phase = by_phase(
            cycles.take(batch), targets.start_s[batch], targets.end_s[batch], False
        )
        parts, phase = in_hours(parts, phase, np.zeros_like(phases[batch]), [offer])
        parts, phase = _within_reach(targets.take(batch), offer, asset, parts, phase)
        row = parts.row + batch.start
        lit = sun.sunlit(
            Spans(np.arange(len(row)), parts.low, parts.high),
            targets.lon_deg[row],
            targets.lat_deg[row],
            np.maximum(targets.min_sun_elevation_deg[row], min_sun_elevation_deg),
        )
        lit, _ = long_enough(lit, targets.duration_s[row[lit.row]])
        yield Spans(row[lit.row], lit.low, lit.high), phase[lit.row]


def _within_reach(
    targets: Targets, offer: Offer, asset: Asset, parts: Spans, phase: Ints
) -> tuple[Spans, Ints]:
    """Cut from these working parts of phases the time in which the asset cannot yet be there.

    It sets out in working hours, and no sooner than the cut-off, by which it knows of the job. With
    a timetable it sets out in the phase, and is back before it goes off duty.
    """
    lead_s, planner = approach_s(targets, asset)[parts.row], offer.planner
    if not lead_s.any():
        return parts, phase
    notice_s = planner.cycle.upload_s if planner.cycle and not planner.schedule else 0
    opens_s, closes_s = spell_around(
        planner.availability, (parts.low + parts.high) / 2, offer.phase_s + lead_s.max()
    )
    set_out_s = np.maximum(Cycles.of([offer]).start_s(phase) - notice_s, opens_s)
    low, high = np.maximum(parts.low, set_out_s + lead_s), parts.high
    if planner.schedule:
        high = np.minimum(high, closes_s - np.ceil(travel_s(targets, asset))[parts.row])
    return Spans(parts.row, low, high).take(low < high), phase[low < high]
