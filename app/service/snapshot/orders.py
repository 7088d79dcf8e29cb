"""Orders for a whole window: when one may be placed again, and the sky that it faces."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

import numpy as np

from ...allocation.program import ranks
from ...domain.arrays import Bools, Floats, Ints
from ...domain.assignments import Assignment
from ...domain.reports import CALLED_OFF
from ...domain.statuses import AssignmentStatus
from ...domain.values import time_text
from ...opportunities.row_runs import heads
from ...opportunities.tables import Found
from .sky import Sky

RESTS = (timedelta(hours=6), timedelta(hours=24))
"""The wait after a first order that came to nothing, and after a second. There is no fourth."""
_ATTEMPTS = 3
"""A provider is trusted to try on this many days, the clearest, if cloud is in the way."""


def held_back(orders: Iterable[Assignment], now: datetime) -> dict[tuple[str, str], str]:
    """By request and planner id, why no new order may be placed."""
    earlier = defaultdict(list)
    for order in orders:
        if _was_tried(order) and (order.is_open or order.phase_end > now):
            earlier[order.request_id, order.planner_id].append(order)
    return {pair: why for pair, own in earlier.items() if (why := _objection(own, now))}


def _was_tried(order: Assignment) -> bool:
    """What was for an older version of the request, or never reached anyone, proves nothing."""
    unseen = order.never_arrived and order.status is not AssignmentStatus.REJECTED
    taken_back = order.withdrawn and order.reason != CALLED_OFF
    return (order.meets_request or order.clouded) and not (unseen or taken_back)


def _objection(orders: Sequence[Assignment], now: datetime) -> str | None:
    if any(order.is_open for order in orders):
        return "it has an open order for this"
    if len(orders) > len(RESTS):
        return f"{len(orders)} orders for this came to nothing, so it is not asked again"
    until = max(order.updated_at for order in orders) + RESTS[len(orders) - 1]
    if now < until:
        return (
            f"its last order for this came to nothing, so it is left alone until {time_text(until)}"
        )
    return None


class OrderSky:
    """The sky over all of an order's looks, where a single collection has that of one moment."""

    def __init__(self, sky: Sky, looks: Found, needs_clear_sky: Bools, planners: int) -> None:
        cloud, cell, over_limit = sky.over(looks.target, looks.best_s, needs_clear_sky)
        pair = looks.target * planners + looks.offer
        first = np.flatnonzero(heads(pair))
        cloud = cloud[np.lexsort((cloud, pair))]
        self._planners, self._pairs = planners, pair[first]
        self._cloud = np.multiply.reduceat(np.where(ranks(pair) < _ATTEMPTS, cloud, 1), first)
        self._cell = np.where(np.diff(first, append=len(pair)) > 1, -1, cell[first])
        self._over_limit = np.logical_and.reduceat(over_limit, first)

    def over(
        self, request: Ints, planner: Ints, alone: tuple[Floats, Ints, Bools]
    ) -> tuple[Floats, Ints, Bools]:
        """What `Sky.over` said of these collections, corrected for those that are orders."""
        if not len(self._pairs):
            return alone
        pair = request * self._planners + planner
        at = np.minimum(np.searchsorted(self._pairs, pair), len(self._pairs) - 1)
        is_order = self._pairs[at] == pair
        return (
            np.where(is_order, self._cloud[at], alone[0]),
            np.where(is_order, self._cell[at], alone[1]),
            np.where(is_order, self._over_limit[at], alone[2]),
        )
