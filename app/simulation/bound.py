"""An upper bound on what any policy can expect in a world.

With prices in place of the limits, requests no longer compete. Each is then given more than any
policy has: the true chances, the real sky, and every outcome at once. A first success still closes
it, but only when its report is due, and until then better opportunities may be tried in any order.
"""

import numpy as np

from ..allocation.program import ranks
from ..domain.arrays import Floats, Ints
from ..domain.errors import Invalid
from ..planning.chains import Chains
from .world import World


def upper_bound(world: World, steps: int = 150) -> float:
    """Return the bound on value per request. Subgradient steps look for prices that lower it."""
    if world.own is not None and not all(planner.cycle for planner in world.own.planners):
        raise Invalid("the bound holds only where every planner has a cycle")
    relaxed = _Relaxed(world)
    capacity = np.array([own.capacity for own in world.planners])[world.phases.planner]
    supply = np.append(capacity, world.income * world.iterations)
    prices, before = np.zeros(len(supply)), np.zeros(len(supply))
    stride = np.full(len(supply), 0.06)
    stride[-1] /= max(float(relaxed.fee.max(initial=0)), 1e-9)
    lowest = np.inf
    for step in range(steps):
        earned, demand = relaxed.at(prices)
        lowest = min(lowest, earned + float(prices @ supply))
        excess = (demand - supply) / np.maximum(np.maximum(demand, supply), 1e-9)
        before = (before + excess) / 2
        prices = np.maximum(prices + stride * 0.025 ** (step / steps) * before, 0)
    return lowest / max(1, len(world.requests))


class _Relaxed:
    def __init__(self, world: World) -> None:
        found, truth = world.opportunities, world.truth
        rows = np.flatnonzero(world.in_time & ~truth.cloudy)
        due_at = world.due_at[found.phase[rows]]
        rows = rows[np.lexsort((-world.value[rows], due_at, found.request[rows]))]
        self._phases = len(world.phases)
        self._phase, self.fee, self._value = found.phase[rows], found.fee[rows], world.value[rows]
        self._chance = (truth.p_accept * truth.p_complete)[rows]
        self._chains = Chains(found.request[rows])

        offset = found.request[rows] * (world.result_at.max(initial=0) + 1)
        reported = offset + world.result_at[self._phase]
        count = np.searchsorted(offset + world.due_at[self._phase], reported)
        held: Ints = np.repeat(np.arange(len(rows)), count - np.arange(len(rows)) - 1)
        further = held + 1 + ranks(held)
        better = self._value[further] > self._value[held]
        self._held, self._further = held[better], further[better]

    def at(self, prices: Floats) -> tuple[float, Floats]:
        """Return what all requests earn net of these prices, and demand for phases and money."""
        chance, count = self._chance, len(self._chance)
        charge = prices[self._phase] + prices[-1] * self.fee
        # Weitzman's rule: the best order is by falling value less charge per success.
        rise = (self._value - charge / chance)[self._further] - self._value[self._held]
        pairs = np.flatnonzero(rise > 0)
        pairs = pairs[
            np.argsort(self._held[pairs] - rise[pairs] / (2 * rise.max(initial=1)), kind="stable")
        ]
        held, further = self._held[pairs], self._further[pairs]
        tried = Chains(held).all_missed_before(chance[further])
        value = self._value + np.bincount(held, tried * chance[further] * rise[pairs], count)

        net = chance * value - charge
        after, earned = self._chains.carry_on(net, 1 - chance)
        go = net > chance * after
        sent = go * self._chains.all_missed_before(go * chance)
        sent += np.bincount(further, (sent * chance)[held] * tried, count)
        demand = np.append(np.bincount(self._phase, sent, self._phases), sent @ self.fee)
        return float(earned.sum()), demand
