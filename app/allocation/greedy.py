"""Quick feasible plans, and rough prices to guide them. `program.py` defines the words."""

import numpy as np

from ..domain.arrays import Floats, Ints
from .groups import search
from .program import Groups, Market, ranks

_PRICE_STEPS = 60
_BLUR = (0.2, 0.004)
"""The surcharge that breaks ties in the first and the last step, as shares of a typical price."""


def swapped(plan: Groups, groups: Groups) -> Groups:
    """Return the plan with these groups in place of their rows' own."""
    members, worth = plan.members.copy(), plan.worth.copy()
    members[groups.row], worth[groups.row] = groups.members, groups.worth
    return Groups(plan.row, members, worth)


def fill(market: Market, plan: Groups, offered: Groups, order: Ints) -> Groups:
    """Give each empty row of the plan the first of its groups in `order` that still fits."""
    left = market.supply - market.use(plan.members)
    money, room = float(left[-1]), [*left[:-1].tolist(), np.inf]
    free = plan.members[:, 0] < 0
    taken = []
    drawing = np.asarray((market.purses < len(left) - 1).any(axis=1))
    # Batches let numpy discard most of what no longer fits before Python looks at it.
    for first in range(0, len(order), 4096):
        batch = order[first : first + 4096]
        batch = batch[free[offered.row[batch]]]
        members = offered.members[batch]
        limits, costs = market.limit[members], market.cost[members].sum(axis=1)
        fits = (np.array(room)[limits] > 0).all(axis=1) & (costs <= money)
        batch, capped = batch[fits], drawing[members[fits]].any(axis=1)
        lines = (batch, offered.row[batch], limits[fits], costs[fits], capped)
        for group, row, needs, cost, draws in zip(*(x.tolist() for x in lines), strict=True):
            if free[row] and cost <= money and all(room[limit] > 0 for limit in needs):
                if draws and not _try_to_draw(market, offered.members[group], left):
                    continue
                free[row] = False
                money -= cost
                for limit in needs:
                    room[limit] -= 1
                taken.append(group)
    return swapped(plan, offered.take(np.array(taken, dtype=np.intp)))


def top_up(market: Market, plan: Groups) -> Groups:
    """Spend the room and money that a plan leaves on single additions to any row, best first."""
    for _ in range(market.max_group):
        left = market.supply - market.use(plan.members)
        # Find the choices that still fit, in rows with space, and are not in the plan yet.
        fits = (left[market.limit[:-1]] > 0) & (market.cost[:-1] <= left[-1])
        choice = np.flatnonzero(fits & (plan.members[market.row, -1] < 0))
        choice = choice[(plan.members[market.row[choice]] != choice[:, None]).all(axis=1)]
        if not len(choice):
            break
        # Work out what each would add to the group that its row has.
        grown = plan.take(market.row[choice])
        size, added = grown.size, -grown.worth
        grown.members[np.arange(len(choice)), size] = choice
        for count in np.unique(size):
            lines = size == count
            grown.worth[lines] = market.worth(grown.members[lines, : count + 1])
        added += grown.worth
        # Take them while they fit, but one to a row, since a second would add less than it seems.
        money, used, taken = left[-1], set(), []
        for line in np.argsort(-added, kind="stable")[: (added > 1e-7).sum()].tolist():
            own = choice[line]
            row, limit, cost = market.row[own], market.limit[own], market.cost[own]
            if left[limit] > 0 and cost <= money and row not in used:
                if market.purses.size and not _try_to_draw(market, choice[line : line + 1], left):
                    continue
                left[limit] -= 1
                money -= cost
                used.add(row)
                taken.append(line)
        if not taken:
            break
        plan = swapped(plan, grown.take(np.array(taken)))
    return plan


def _try_to_draw(market: Market, members: Ints, left: Floats) -> bool:
    """Take a group's costs from what is `left` in its purses. Return False if one cannot pay."""
    draws = market.draws(members)
    if any(left[purse] < cost for purse, cost in draws):
        return False
    for purse, cost in draws:
        left[purse] -= cost
    return True


def trim(market: Market, plan: Groups) -> Groups:
    """Return the plan without the sends that add nothing to their group."""
    for size in range(market.max_group, 1, -1):
        for place in range(size):
            groups = plan.take(plan.size == size)
            if not len(groups):
                break
            rest = groups.members[:, [other for other in range(size) if other != place]]
            worth = market.worth(rest)
            spare = worth >= groups.worth - 1e-12
            if spare.any():
                plan = swapped(plan, Groups(groups.row, market.padded(rest), worth).take(spare))
    return plan


def rough_prices(market: Market) -> tuple[Floats, float]:
    """Return prices at which demand roughly meets supply, and the blur that they were found with.

    They start as the prices at which single sends would just fill each limit. Each subgradient step
    then raises the price of what is overbooked and lowers that of what is spare. The market is
    blurred, less with each step, so that tied rows do not all move at once.
    """
    limit, supply = market.limit[:-1], market.supply
    order = np.argsort(limit - market.single / 2)
    first_out = order[ranks(limit[order]) == supply[limit[order]]]
    prices = np.zeros(len(supply))
    prices[limit[first_out]] = market.single[first_out]
    typical = max(float(prices.max()), float(market.single.mean()))
    steps = np.full(len(supply), 0.1 * typical)
    steps[market.limits :] /= max(float(market.cost.mean()), 1e-9)
    longest, before = 2 * steps, np.zeros(len(supply))
    for blur in (typical * np.geomspace(*_BLUR, _PRICE_STEPS)).tolist():
        demand = market.use(search(market.blurred(blur), prices, exact=False).winners().members)
        excess = (demand - supply) / np.maximum(np.maximum(demand, supply), 1)
        # A price that overshot takes shorter steps; one that keeps its direction, longer ones.
        steps = np.minimum(steps * np.where(excess * before < 0, 0.5, 1.15), longest)
        prices = np.maximum(prices + steps * np.clip(2 * excess, -1, 1), 0)
        before = excess
    return prices, blur
