"""The windows of planners with no cycle.

Such a planner either takes an order for a request's whole window, or is systematic and images on
its own plan. A look is one chance to collect: the best window of a day for an order, or one pass of
a systematic planner.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from .phasing import span_s
from .pricing import prices
from .row_runs import expand, heads, least
from .tables import Found, Offer, Targets
from .tiers import any_tiers, earliest_s, markups, min_window_s

_DAY_S = 86_400
_PASS_S = 900
"""Windows whose best moments share a step of this length are one pass."""


def as_looks(targets: Targets, offers: Sequence[Offer], windows: Found) -> Found:
    """Number the windows of planners with no cycle so that the best of each number is one look.

    `phase` then counts the target's solar days, or a systematic planner's passes. A window of more
    than a day is a look on each day.
    """
    no_cycle = np.array([offer.planner.cycle is None for offer in offers])
    if not no_cycle.any():
        return windows
    phased, own = windows.take(~no_cycle[windows.offer]), windows.take(no_cycle[windows.offer])
    noon_s = np.rint(targets.lon_deg[own.target] * (_DAY_S / 360))
    first = np.floor((own.start_s + noon_s) / _DAY_S).astype(np.intp)
    days = np.ceil((own.end_s + noon_s) / _DAY_S).astype(np.intp) - first
    long = own.end_s - own.start_s > _DAY_S
    row, day = expand(first, np.where(long, days, 1))
    own, long, noon_s = own.take(row), long[row], noon_s[row]
    start_s = np.where(long, np.maximum(own.start_s, day * _DAY_S - noon_s), own.start_s)
    end_s = np.where(long, np.minimum(own.end_s, (day + 1) * _DAY_S - noon_s), own.end_s)
    best_s = np.where(long, (start_s + end_s) / 2, own.best_s)

    step_s = np.array([_PASS_S if o.planner.is_systematic else _DAY_S for o in offers])[own.offer]
    origin_s = np.array([span_s(offer)[0] - _DAY_S for offer in offers])[own.offer]
    number = ((best_s + noon_s) // step_s - origin_s // step_s).astype(np.intp)
    return Found.join(
        [phased, replace(own, phase=number, start_s=start_s, end_s=end_s, best_s=best_s)]
    )


def with_orders(targets: Targets, offers: Sequence[Offer], found: Found) -> tuple[Found, Found]:
    """Return the opportunities with each order's looks merged, and the looks that it counts on.

    An order is for the whole window, at the cheapest tier that has a look, and for the best sensor,
    the cheapest of equals. Its best moment is its middle look, its difficulty that of its easiest,
    and its coverage 1 - 1 / looks. Both tables are sorted by target and offer, as `found` is. A
    planner with no cycle has only phase 0.

    An order ends by its provider's `latest_s`, unless it is too soon to place it at all.
    """
    no_cycle = np.array([offer.planner.cycle is None for offer in offers], dtype=bool)
    if not no_cycle.any():
        return found, Found.empty()
    found = replace(found, phase=np.where(no_cycle[found.offer], 0, found.phase))
    ordered = np.array([offer.planner.takes_orders for offer in offers])[found.offer]
    rows = np.flatnonzero(ordered)
    if not len(rows):
        return found, Found.empty()
    looks = found.take(rows)
    order, fee = _runs(looks, len(offers)), prices(targets, offers, looks)
    end_s = _ends_s(targets, offers, looks)
    keys = [-looks.quality, fee, end_s]
    if any_tiers(offers):
        keys = [markups(offers, looks), *keys, earliest_s(offers, looks), looks.tier.astype(float)]
    best = least(order, *keys)[order]
    alike = np.all([key == key[best] for key in keys], axis=0)
    rows, looks, end_s = rows[alike], looks.take(alike), end_s[alike]

    first = np.flatnonzero(heads(order[alike]))
    count = np.diff(first, append=len(looks))
    middle = first + (count - 1) // 2
    orders = looks.take(middle)
    orders = replace(
        orders,
        start_s=np.maximum(targets.start_s[orders.target], earliest_s(offers, orders)),
        end_s=end_s[middle],
        best_s=np.minimum(orders.best_s, end_s[middle]),
        difficulty=np.minimum.reduceat(looks.difficulty, first),
        coverage=1 - 1 / count,
    )
    place = np.concatenate([np.flatnonzero(~ordered), rows[middle]])
    return Found.join([found.take(~ordered), orders]).take(np.argsort(place)), looks


def too_soon(offers: Sequence[Offer], orders: Found) -> Bools:
    """Mark the orders that must be placed later, since their providers do not plan so far ahead."""
    return np.asarray(orders.end_s > np.array([offer.latest_s for offer in offers])[orders.offer])


def _ends_s(targets: Targets, offers: Sequence[Offer], looks: Found) -> Floats:
    """Return the end of the window of an order for each look.

    It is cut short only if it then holds the look, and is at least half as long as orders may be.
    """
    end_s = targets.end_s[looks.target]
    latest_s = np.array([offer.latest_s for offer in offers])[looks.offer]
    if (end_s <= latest_s).all():
        return end_s
    opens_s, duration_s = earliest_s(offers, looks), targets.duration_s[looks.target]
    least_s = np.max([min_window_s(offers, looks), duration_s, (latest_s - opens_s) / 2], axis=0)
    is_long = np.maximum(targets.start_s[looks.target], opens_s) + least_s <= latest_s
    holds = np.minimum(looks.end_s, looks.start_s + np.maximum(duration_s, _PASS_S)) <= latest_s
    return np.where(is_long & holds, np.minimum(end_s, latest_s), end_s)


def _runs(windows: Found, offers: int) -> Ints:
    """Return, for each row, the number of its run of rows with one target and offer."""
    return np.cumsum(heads(windows.target * offers + windows.offer)) - 1
