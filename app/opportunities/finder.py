"""The opportunities of targets with planners: the best window of each phase."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from ..domain.arrays import Bools
from ..domain.planners import Satellite
from .fit import leaves_min_window, sensor_kind, sensor_quality, takes
from .hours import ever_works, in_hours
from .orders import as_looks
from .phasing import Cycles, by_phase, long_enough
from .pricing import prices
from .row_runs import least
from .satellites import FULL_PASS_S, Flight, flights, satellite_windows
from .swaths import passes_to_fill
from .tables import Found, Notice, Offer, Quality, Targets, sensor_rows
from .terrestrial import terrestrial_windows
from .tiers import any_tiers, at_each_tier, markups
from .viewing import as_asked
from .widening import can_widen

_TASK_TARGETS = 4096
_PENDING_ROWS = 1_000_000


def find_opportunities(
    targets: Targets, quality: Quality, offers: Sequence[Offer], executor: Executor | None = None
) -> tuple[Found, list[Notice]]:
    """Return the best window for each target, offer and phase that has one, sorted by those three.

    A planner with no cycle has a row for each look: the best window of a day at each tier, or a
    systematic pass. `orders.with_orders` takes those further. A target's rows do not depend on the
    other targets, nor on the executor.
    """
    if not len(targets) or not offers:
        return Found.empty(), []
    fleet, notices = flights(targets, offers)
    task = partial(_find, quality, list(offers), fleet)
    offsets = range(0, len(targets), _TASK_TARGETS)
    shares = [targets.take(slice(offset, offset + _TASK_TARGETS)) for offset in offsets]
    parts = executor.map(task, shares, offsets) if executor else map(task, shares, offsets)
    return Found.empty().followed_by(parts), notices


def every_window(targets: Targets, quality: Quality, offers: Sequence[Offer]) -> Found:
    """Return the windows among which `find_opportunities` chooses, for a caller to keep."""
    return Found.join(
        [Found.empty(), *_windows(quality, offers, flights(targets, offers)[0], targets)]
    )


def best_windows(targets: Targets, offers: Sequence[Offer], windows: Found) -> Found:
    """Choose among such windows as `find_opportunities` does. They must lie in the phases."""
    return _fillable(targets, offers, _best(targets, offers, _sendable(targets, offers)(windows)))


def may_serve(targets: Targets, quality: Quality, offer: Offer) -> Bools:
    """Mark the targets that a sensor fits and the planner takes, at a time at which it works."""
    sensors = {sensor_kind(s): s for asset in offer.planner.assets for s in asset.sensors}
    fits = np.zeros(len(targets), dtype=bool)
    for sensor in sensors.values():
        fits |= ~np.isnan(sensor_quality(targets, quality, sensor))
    in_time = leaves_min_window(targets, offer) & ever_works(targets, offer)
    return fits & takes(targets, offer) & in_time


def from_finder(
    targets: Targets, quality: Quality, offer: Offer, offer_index: int, windows: Found
) -> Found:
    """Return the opportunities in windows that a planner found itself, by target and phase.

    It reads `target`, `asset`, `sensor`, `start_s`, `end_s`, `difficulty` and `coverage`. A NaN
    coverage is computed and a NaN difficulty is 0.5. Rows that name nothing known are dropped.
    """
    assets = offer.planner.assets
    known = (windows.target >= 0) & (windows.target < len(targets))
    windows = windows.take(known & (windows.start_s < windows.end_s))
    wanted = targets.take(windows.target)
    fit = np.full(len(windows), np.nan)
    for asset_index, asset in enumerate(assets):
        on_asset = np.flatnonzero(windows.asset == asset_index)
        for sensor_index, sensor in enumerate(asset.sensors):
            rows = on_asset[windows.sensor[on_asset] == sensor_index]
            fit[rows] = sensor_quality(wanted.take(rows), quality, sensor)
    usable = ~np.isnan(fit) & takes(wanted, offer)
    windows, wanted = replace(windows, quality=fit).take(usable), wanted.take(usable)

    is_pass = np.array([isinstance(asset, Satellite) for asset in assets])[windows.asset]
    parts, phase = by_phase(
        Cycles.of([offer]).take(np.zeros(len(windows), dtype=np.intp)),
        np.maximum(windows.start_s, wanted.start_s),
        np.minimum(windows.end_s, wanted.end_s),
        is_pass,
    )
    parts, phase = in_hours(parts, phase, np.zeros_like(windows.target), [offer])
    parts, kept = long_enough(parts, wanted.duration_s[parts.row])
    windows = windows.take(parts.row)
    full_s = np.where(is_pass[parts.row], FULL_PASS_S, offer.phase_s)
    share = (parts.high - parts.low) / full_s
    found = replace(
        windows,
        offer=np.zeros(len(parts), dtype=np.intp),
        phase=phase[kept],
        start_s=parts.low,
        end_s=parts.high,
        best_s=(parts.low + parts.high) / 2,
        difficulty=np.clip(np.nan_to_num(windows.difficulty, nan=0.5), 0, 1),
        coverage=np.clip(np.where(np.isnan(windows.coverage), share, windows.coverage), 0, 1),
    )
    found = _best(targets, [offer], _sendable(targets, [offer])(found))
    return replace(found, offer=found.offer + offer_index)


def _find(
    quality: Quality, offers: list[Offer], fleet: list[Flight], targets: Targets, offset: int
) -> Found:
    pending, rows, limit = [Found.empty()], 0, _PENDING_ROWS
    for looks in map(_sendable(targets, offers), _windows(quality, offers, fleet, targets)):
        pending.append(looks)
        rows += len(pending[-1])
        if rows > limit:
            pending = [_best(targets, offers, Found.join(pending))]
            rows = len(pending[0])
            limit = max(limit, 2 * rows)
    found = _fillable(targets, offers, _best(targets, offers, Found.join(pending)))
    return replace(found, target=found.target + offset)


def _windows(
    quality: Quality, offers: Sequence[Offer], fleet: list[Flight], targets: Targets
) -> Iterator[Found]:
    served = [takes(targets, offer) for offer in offers]
    yield from satellite_windows(targets, quality, offers, served, fleet)
    for index, offer in enumerate(offers):
        yield from terrestrial_windows(targets, quality, offer, index, served[index])


def _fillable(targets: Targets, offers: Sequence[Offer], found: Found) -> Found:
    """Drop the free passes that miss some of an area which no other pass could image."""
    if targets.side_km.any() and any(offer.planner.is_systematic for offer in offers):
        to_fill = passes_to_fill(targets, offers, found.target, found.offer, found.best_s)
        return found.take(to_fill > 0)
    return found


def _sendable(targets: Targets, offers: Sequence[Offer]) -> Callable[[Found], Found]:
    """Return a function that makes looks of some windows, at each tier that could be sent them."""
    tiered = any_tiers(offers)
    has_minimum = any(offer.planner.longest.min_window_s for offer in offers)

    def looks(windows: Found) -> Found:
        windows = as_asked(targets, offers, windows)
        if tiered:
            windows, _ = at_each_tier(targets, offers, windows)
        if has_minimum:
            windows = windows.take(can_widen(targets, offers, windows))
        return as_looks(targets, offers, windows)

    return looks


def _best(targets: Targets, offers: Sequence[Offer], windows: Found) -> Found:
    """Return the best window of each target, offer and phase, in that order.

    Best is of the lowest tier, then highest in quality, then cheapest, easiest, longest and
    earliest. A provider with no cycle keeps the best of each tier.
    """
    if not len(windows):
        return Found.empty()
    offer = windows.offer
    phase = windows.phase - np.array([each.phases.start for each in offers])[offer]
    group = (windows.target * len(offers) + offer) * (phase.max() + 1) + phase
    markup = []
    if any_tiers(offers):
        by_tier = np.array([each.planner.takes_orders for each in offers])[offer]
        group = group * (int(windows.tier.max()) + 1) + windows.tier * by_tier
        markup = [markups(offers, windows)]
    order = np.argsort(group, kind="stable")

    keys = (
        *markup,
        -windows.quality,
        prices(targets, offers, windows),
        windows.difficulty,
        windows.start_s - windows.end_s,
        windows.start_s,
        sensor_rows(offers, windows).astype(float),
    )
    return windows.take(order[least(group[order], *(key[order] for key in keys))])
