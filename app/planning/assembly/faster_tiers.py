"""When an order is placed at a dearer tier, although a cheaper one could meet its window.

That takes a tier which can collect sooner, and a request that gains by it. An urgent request takes
the soonest. One whose value fades takes the tier that buys the most value for the money. Neither
does if the money would then not reach for the other requests that are in as much of a hurry.
"""

from dataclasses import replace

import numpy as np

from ...domain.arrays import Bools, Floats, Ints
from ...domain.money.credits import Funds
from ...domain.records import Budget
from ...opportunities.orders import with_orders
from ...opportunities.pricing import prices
from ...opportunities.tables import Found
from ..snapshot import Purses, Queue
from .search import SearchResult


def with_faster_tiers(
    searched: SearchResult, budget: Budget, queue: Queue, purses: Purses | None
) -> SearchResult:
    """Return the search's result, with orders moved to a faster tier where that is worth it."""
    if (every := searched.every_tier) is None:
        return searched
    backlog, targets, offers = searched.backlog, searched.targets, searched.offers
    has_choice = np.array([o.planner.takes_orders and o.planner.has_tiers for o in offers])
    in_a_hurry = backlog.urgent | np.isfinite(backlog.half_life_s)
    rows = np.flatnonzero(has_choice[every.offer] & in_a_hurry[every.target])
    if not len(rows):
        return searched

    def pairs(windows: Found) -> Ints:
        return windows.target * len(offers) + windows.offer

    def priced(windows: Found) -> tuple[Found, Floats, Floats]:
        """Return the orders that some windows make, with the price and the first look of each."""
        orders, looks = with_orders(targets, offers, windows)
        first_s = np.minimum.reduceat(looks.start_s, np.searchsorted(pairs(looks), pairs(orders)))
        return orders, prices(targets, offers, orders), first_s

    own = every.take(rows)
    cheapest, least, latest_s = priced(own)
    funds = Funds(budget.spendable, budget.credits)
    money = np.array([float(funds.left_for(planner.id)) for planner in searched.fleet])
    above_reserve = np.minimum(money, float(budget.spendable - budget.reserve))
    urgent, half_life_s = backlog.urgent[cheapest.target], backlog.half_life_s[cheapest.target]
    chosen, best = np.full(len(cheapest), -1), np.zeros(len(cheapest))
    for tier in np.unique(own.tier).tolist():
        orders, price, first_s = priced(own.take(own.tier == tier))
        at = np.searchsorted(pairs(cheapest), pairs(orders))
        saved_s = latest_s[at] - first_s
        dearer = np.log2(np.maximum(price, 1e-9) / np.maximum(least[at], 1e-9))
        gain = np.where(urgent[at], saved_s, saved_s / half_life_s[at] - dearer)
        better = (gain > best[at]) & (saved_s > 0) & (orders.quality >= cheapest.quality[at])
        cost = least.copy()
        cost[at[better]] = price[better]
        better &= _affordable(cheapest, cost, money, queue, purses)[at]
        if budget.reserve:
            better &= (urgent | _affordable(cheapest, cost, above_reserve, queue, None))[at]
        chosen[at[better]], best[at[better]] = tier, gain[better]

    wanted = chosen[np.searchsorted(pairs(cheapest), pairs(own))]
    kept = np.ones(len(every), dtype=bool)
    kept[rows] = (wanted < 0) | (own.tier == wanted)
    found, looks = with_orders(targets, offers, every.take(kept))
    return replace(searched, found=found, looks=looks)


def _affordable(
    orders: Found, cost: Floats, money: Floats, queue: Queue, purses: Purses | None
) -> Bools:
    """Mark the orders whose planner's money, and whose caps, would pay for all such orders."""
    slack = 1 + 1e-12
    able = (np.bincount(orders.offer, cost, len(money)) <= money * slack)[orders.offer]
    if purses is not None and queue.purses is not None:
        left = np.append(purses.left, np.inf)
        for purse in queue.purses[orders.target].T:
            _, group = np.unique(purse * len(money) + orders.offer, return_inverse=True)
            able &= np.bincount(group, cost)[group] <= left[purse] * slack
    return np.asarray(able)
