"""How long a paid send can be put off, and how an order's chance falls as its window runs out.

An order's last call is the last moment to place it with about the chance that it has now. Until
then, the request can wait to see what a cheaper provider or a free pass delivers.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....domain.arrays import Bools, Floats
from ....domain.assignments import Assignment
from ....domain.sky import DAY_S
from ....opportunities.row_runs import heads
from ....opportunities.tables import Found
from ....opportunities.tiers import earliest_s, min_window_s
from ...snapshot import InFlight
from ..search import SearchResult

_LOOKS_KEPT = 3
"""Once half the time is gone, an order waits only while it has more days than this to collect."""
_SPARE_ITERATIONS = 2
_SHORT_WINDOW_S = 4 * DAY_S
"""With less than this left, the plan sees enough of a request's passes to weigh each on its own."""
_LONGEST_URGENT_WAIT_S = DAY_S
_LONGEST_PASS_S = 3600
_FEW_PASSES = 2
_LEAST_LEFT = 0.03
"""An order whose window is over keeps this share of it, since its image may be on its way."""


def _begin_s(searched: SearchResult) -> Floats:
    return np.maximum(searched.targets.start_s, searched.backlog.known_s)


def _longest_wait_s(searched: SearchResult) -> Floats:
    backlog = searched.backlog
    return np.minimum(backlog.half_life_s, np.where(backlog.urgent, _LONGEST_URGENT_WAIT_S, np.inf))


def last_calls_s(searched: SearchResult, orders: Found, now_s: float, step_s: float) -> Floats:
    """Return the last call of each of these orders."""
    looks, offers, request = searched.looks, searched.offers, orders.target
    pairs, pair = looks.target * len(offers) + looks.offer, request * len(offers) + orders.offer
    first, last = np.searchsorted(pairs, pair), np.searchsorted(pairs, pair, side="right") - 1
    notice_s = earliest_s(offers, orders) - now_s + _SPARE_ITERATIONS * step_s
    begin_s, end_s = _begin_s(searched)[request], searched.targets.end_s[request]
    all_seen = end_s <= np.array([offer.ahead_s[1] for offer in offers])[orders.offer]
    last_s, early_s = (
        np.where(all_seen, looks.best_s[look] - notice_s, np.inf)
        for look in (last, np.maximum(last + 1 - _LOOKS_KEPT, first))
    )
    last_call_s: Floats = np.min(
        [
            last_s,
            end_s - notice_s - min_window_s(offers, orders),
            np.maximum(early_s, (begin_s + end_s - notice_s) / 2),
            begin_s + _longest_wait_s(searched)[request],
        ],
        axis=0,
    )
    return last_call_s


def last_passes(searched: SearchResult) -> Bools | None:
    """Return the snapshot's `last_pass`, or None if there is no such order."""
    looks, shape = searched.looks, (len(searched.backlog), len(searched.fleet))
    pair = looks.target * shape[1] + looks.offer
    order = np.cumsum(heads(pair)) - 1
    lasting = np.bincount(order, looks.end_s - looks.start_s >= _LONGEST_PASS_S) > 0
    alone = ((np.bincount(order) <= _FEW_PASSES) & ~lasting)[order]
    ahead_s = np.array([offer.ahead_s[1] for offer in searched.offers])
    alone &= searched.targets.end_s[looks.target] <= ahead_s[looks.offer]
    if not alone.any():
        return None
    marked = np.zeros(shape, dtype=bool)
    marked[looks.target[alone], looks.offer[alone]] = True
    return marked


def patient_until_s(searched: SearchResult) -> Floats:
    """Return until when each request can put off a paid send to a planner with a cycle.

    An urgent request can for half of its window, if it has a pass after that.
    """
    backlog, found, begin_s = searched.backlog, searched.found, _begin_s(searched)
    until_s = searched.targets.end_s - _SHORT_WINDOW_S
    if backlog.urgent.any():
        own, last_s = backlog.urgent[found.target], np.full(len(backlog), -np.inf)
        np.maximum.at(last_s, found.target[own], found.start_s[own])
        halfway_s = (begin_s + np.minimum(searched.targets.end_s, last_s)) / 2
        until_s = np.where(backlog.urgent, halfway_s, until_s)
    return np.minimum(until_s, begin_s + _longest_wait_s(searched))


def running_out(
    in_flight: InFlight, flying: Sequence[Assignment], is_order: Bools, clear: Floats, now_s: float
) -> InFlight:
    """Lower the chances of orders that have had some of their window and have not delivered.

    `clear` is each one's chance under a clear sky. An order is taken to have the same chance in
    every hour of its window.
    """
    rows = np.flatnonzero(is_order)
    start_s = np.array([flying[row].window_start.timestamp() for row in rows.tolist()])
    end_s = np.array([flying[row].window_end.timestamp() for row in rows.tolist()])
    # An image that was taken in time may be reported well after the window.
    heard_s = (end_s + [flying[row].report_by.timestamp() for row in rows.tolist()]) / 2
    left = np.clip((heard_s - now_s) / np.maximum(end_s - start_s, 1), _LEAST_LEFT, 1)
    rows, left, cloud = rows[left < 1], left[left < 1], in_flight.cloud.copy()
    chance = clear[rows] * (1 - cloud[rows])
    cloud[rows] = np.clip(1 - (1 - (1 - chance) ** left) / np.maximum(clear[rows], 1e-9), 0, 1)
    return replace(in_flight, cloud=cloud)
