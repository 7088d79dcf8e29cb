"""The opportunities of aircraft and other assets, which can go to a target at any time."""

from collections.abc import Iterator

import numpy as np

from ..domain.arrays import Bools, Ints
from ..domain.planners import Aircraft, Satellite
from . import sun
from .fit import distance_km, range_km, sensor_quality, under_ceiling
from .hours import in_hours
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
            for parts, phase in _overlaps(targets.take(rows), offer, sun_deg):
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
    targets: Targets, offer: Offer, min_sun_elevation_deg: float
) -> Iterator[tuple[Spans, Ints]]:
    """Yield the sunlit working parts of each target's window in each phase, and those phases."""
    cycles = Cycles.of([offer]).take(np.zeros(len(targets), dtype=np.intp))
    _, phases = cycles.touched(targets.start_s, targets.end_s)
    sun_steps = int(offer.phase_s // sun.STEP_S) + 1
    for batch in batches(phases * sun_steps, _BATCH_STEPS):
        parts, phase = by_phase(
            cycles.take(batch), targets.start_s[batch], targets.end_s[batch], False
        )
        parts, phase = in_hours(parts, phase, np.zeros_like(phases[batch]), [offer])
        row = parts.row + batch.start
        lit = sun.sunlit(
            Spans(np.arange(len(row)), parts.low, parts.high),
            targets.lon_deg[row],
            targets.lat_deg[row],
            np.maximum(targets.min_sun_elevation_deg[row], min_sun_elevation_deg),
        )
        lit, _ = long_enough(lit, targets.duration_s[row[lit.row]])
        yield Spans(row[lit.row], lit.low, lit.high), phase[lit.row]
