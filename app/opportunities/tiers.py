"""The tiers at which each window can be ordered, given the notice and the window that they need."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..domain.arrays import Floats, Ints
from ..domain.money.tariffs import Tariff, Tier
from ..domain.planners import PlannerBody, Satellite
from .fit import approach_s
from .phasing import span_s
from .row_runs import expand
from .tables import Found, Offer, Targets, sensor_rows


class TierTable:
    """A row for each tier of each sensor of some offers. A tariff with no tiers has one row."""

    def __init__(self, offers: Sequence[Offer]) -> None:
        self._offers = offers
        sensors = [(o.planner, tariff) for o in offers for tariff in o.tariffs]
        self._rows = [(p, tariff, tier) for p, tariff in sensors for tier in tariff.tiers or [None]]
        self.counts = np.array([len(tariff.tiers) or 1 for _, tariff in sensors], np.intp)
        """The number of rows of each sensor."""

    def rows(self, windows: Found) -> Ints:
        """Return the row of each window's sensor and tier."""
        first: Ints = np.cumsum(self.counts) - self.counts
        return first[sensor_rows(self._offers, windows)] + windows.tier

    def column(self, value: Callable[[PlannerBody, Tariff, Tier | None], object]) -> Floats:
        """Return a number for each row."""
        return np.array([value(*row) for row in self._rows], dtype=float)

    def terms(self, windows: Found) -> list[tuple[Tariff, Tier | None]]:
        """Return the tariff and the tier of each window."""
        return [self._rows[row][1:] for row in self.rows(windows).tolist()]


def any_tiers(offers: Sequence[Offer]) -> bool:
    return any(offer.has_tiers for offer in offers)


def at_each_tier(targets: Targets, offers: Sequence[Offer], windows: Found) -> tuple[Found, Ints]:
    """Return each window once for every tier, less the part for which that tier is too late.

    Also return the row that each came from.
    """
    counts = TierTable(offers).counts[sensor_rows(offers, windows)]
    row, tier = expand(np.zeros_like(counts), counts)
    windows = replace(windows.take(row), tier=tier.astype(np.int8))
    start_s = np.maximum(windows.start_s, _ready_s(targets, offers, windows))
    is_cut, left_s = start_s > windows.start_s, windows.end_s - start_s
    best_s = np.where(is_cut, start_s + left_s / 2, windows.best_s)
    lasts = (left_s > 0) & (left_s >= targets.duration_s[windows.target])
    kept = ~is_cut | lasts
    return replace(windows, start_s=start_s, best_s=best_s).take(kept), row[kept]


def _ready_s(targets: Targets, offers: Sequence[Offer], windows: Found) -> Floats:
    """Return when each window's asset can begin, if it sets out at its order's earliest start."""
    ready_s = earliest_s(offers, windows)
    for index, offer in enumerate(offers):
        if offer.has_tiers and offer.planner.takes_orders and not offer.planner.finds_its_own:
            for position, asset in enumerate(offer.planner.assets):
                if not isinstance(asset, Satellite):
                    own = np.flatnonzero((windows.offer == index) & (windows.asset == position))
                    ready_s[own] += approach_s(targets, asset)[windows.target[own]]
    return ready_s


def earliest_s(offers: Sequence[Offer], windows: Found) -> Floats:
    """Return the earliest start of an order at each window's tier.

    The search of a provider starts when its quickest tier could, and a slower one waits longer.
    """
    opens_s = np.array([span_s(offer)[0] for offer in offers])[windows.offer]
    if not any_tiers(offers):
        return opens_s
    table = TierTable(offers)
    lead_s = table.column(lambda planner, _, tier: planner.timing_of(tier).lead_s)
    shortest_s = np.array([offer.shortest.lead_s for offer in offers])
    return np.asarray(
        opens_s + np.round(lead_s[table.rows(windows)] - shortest_s[windows.offer], 3)
    )


def min_window_s(offers: Sequence[Offer], windows: Found) -> Floats:
    """Return the shortest window that may be sent at each window's tier."""
    if not any_tiers(offers):
        return np.array([offer.planner.min_window_s for offer in offers], float)[windows.offer]
    table = TierTable(offers)
    least_s = table.column(lambda planner, _, tier: planner.timing_of(tier).min_window_s)
    return least_s[table.rows(windows)]


def markups(offers: Sequence[Offer], windows: Found) -> Floats:
    """Return how many times dearer each window's tier is than the cheapest of its tariff."""
    table = TierTable(offers)
    markup = table.column(lambda _, own, tier: tier.times / own.tiers[0].times if tier else 1)
    return markup[table.rows(windows)]
