"""The allocator, which chooses the sends of the highest total worth. `program.py` has its words.

There are usually far too many groups to hand to an integer solver, so it works in steps:

1. Put a price on each limit and on money. At fixed prices every row can choose alone, and the rows'
   best net worths plus the price of all supplies bound every plan from above.
2. Find good prices by solving the linear relaxation, adding groups only as the prices show them to
   be useful (column generation).
3. Round the relaxation to a feasible plan.
4. If the plan is still too far below the bound, let CP-SAT choose again for the rows that the
   prices leave nearly undecided.
"""

import time

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from ..domain.sorting import order_by
from .greedy import fill, rough_prices, swapped, top_up, trim
from .groups import all_groups, count_groups, search
from .program import Allocation, Groups, Market, Program, market_of, ranks
from .solvers import pick, relax, swaps_of

_LISTED_GROUPS = 2_000
"""The most columns that a program may have to be listed in full, and solved to optimality."""
_WHOLE_GROUPS = 2_000_000
"""The most columns that are ever handed to CP-SAT, which would run out of memory with more."""
_PRICING_ROUNDS = 30
_CONFLICTS = 400
"""The work that one run of CP-SAT may do. Unlike a time, it gives the same answer every run."""
_GAP = 2e-4
"""The share of the bound that a large program may leave unproved."""


def allocate(program: Program, time_limit_s: float = 60, whole_program: bool = False) -> Allocation:
    """Return the best sends within the limits, with a bound and prices.

    The answer is always feasible. It depends on the clock only if it says that it timed out. With
    `whole_program`, CP-SAT is given every group at once, if there are few enough.
    """
    prices = np.zeros(len(program.room))
    market = market_of(program)
    if market is None:
        none = np.zeros(0, dtype=np.intp)
        return Allocation(none, 0.0, 0.0, prices, 0.0, none)
    solver = _Solver(market, time.monotonic() + time_limit_s)
    count = count_groups(market)
    if whole_program and count <= _WHOLE_GROUPS:
        solver.solve_whole()
    elif count <= _LISTED_GROUPS:
        solver.solve_listed()
    else:
        solver.solve_priced()
    plan = trim(market, solver.plan)
    worth = float(plan.worth.sum())
    prices[market.source_limits] = solver.prices[: market.limits] * market.worth_unit
    return Allocation(
        chosen=np.sort(market.source[plan.members[plan.members >= 0]]),
        worth=worth * market.worth_unit,
        bound=max(solver.bound, worth) * market.worth_unit,
        room_prices=prices,
        money_price=float(solver.prices[-1]) * market.worth_unit / market.cost_unit,
        contenders=np.sort(market.source),
        timed_out=solver.timed_out,
    )


class _Solver:
    """One solve in progress: the best plan so far, the lowest bound, and that bound's prices."""

    def __init__(self, market: Market, deadline: float) -> None:
        self.market = market
        self.deadline = deadline
        self.plan = market.nothing()
        self.prices: Floats = np.zeros(len(market.supply))
        self.bound = np.inf
        self.timed_out = False

    def solve_listed(self) -> None:
        """Solve a small program to optimality, from a list of all its groups."""
        groups = all_groups(self.market)
        self._relax_listed(groups)
        self._improve_with_cp_sat(groups, tolerance=1e-6, complete=True)

    def solve_whole(self) -> None:
        """Hand CP-SAT all the groups at once, with no limit on its work but the time."""
        groups = all_groups(self.market)
        # Pricing supplies the prices, and a plan to fall back on; CP-SAT is given neither.
        self._generate_columns()
        if seconds := self._seconds_left():
            nothing = self.market.nothing()
            picked = pick(self.market, swaps_of(self.market, nothing, groups), 1e-6, 2**62, seconds)
            self._keep_if_better(swapped(nothing, groups.take(picked.swaps)), ties=True)
            self.bound = min(self.bound, picked.bound + 2e-7 * self.market.places)
            self._seconds_left()

    def solve_priced(self) -> None:
        """Solve a large program to within `_GAP`, looking only at groups that prices favour."""
        known = self._generate_columns()
        if self._gap() > _GAP * self.bound:
            groups = _distinct(Groups.join([known, _promising_groups(self.market, self.prices)]))
            self._improve_with_cp_sat(groups, tolerance=_GAP * self.bound, complete=False)

    def _relax_listed(self, groups: Groups) -> None:
        """Get prices, a bound and a first plan from the linear relaxation of all the groups."""
        market, nothing = self.market, self.plan
        order = order_by(groups.row, -groups.worth)
        best_groups = groups.take(order[ranks(groups.row[order]) == 0])
        self.bound = float(best_groups.worth.sum())
        # If every row can have its best group, nothing is scarce and that plan is optimal.
        if (market.use(best_groups.members) <= market.supply).all():
            self.plan = best_groups
        elif answer := self._relax(nothing, groups):
            shares, self.prices = answer
            best = np.zeros(market.rows)
            np.maximum.at(best, groups.row, market.net(groups, self.prices))
            self.bound = float(best.sum() + self.prices @ market.supply)
            self._round(nothing, groups, shares)
        else:
            self._keep_if_better(top_up(market, nothing))

    def _generate_columns(self) -> Groups:
        """Solve the relaxation by column generation, round it, and return the groups used."""
        market = self.market
        # Rough prices give a first bound, and a greedy plan from which the relaxation starts.
        prices, blur = rough_prices(market)
        self._tighten_bound(prices, search(market, prices, exact=True).ceiling)
        blurred = market.blurred(blur)
        near = _promising_groups(blurred, prices)
        net = blurred.net(near, prices)
        self._keep_if_better(top_up(market, fill(market, self.plan, near, _falling(net))))
        base = self.plan
        # Offer first the groups that fall least short of their row's best at those prices.
        near, net = Groups.join([market.nothing(), near]), np.append(np.zeros(market.rows), net)
        best = np.zeros(market.rows)
        np.maximum.at(best, near.row, net)
        others = np.flatnonzero(~_in_plan(base, near))
        count = max(300, 10 * len(market.supply), int(market.places) // 10)
        # A row whose greedy column is not its best needs that best on offer, whatever the count.
        missed = (best - blurred.net(base, prices) > 1e-9).sum()
        offered = near.take(others[_falling((net - best[near.row])[others])[: count + 2 * missed]])

        # Each round solves the relaxation, and then adds the groups that would beat all those on
        # offer in their row at its prices.
        solved = None
        for _ in range(_PRICING_ROUNDS):
            if self._gap() <= _GAP * self.bound / 10 or not len(offered):
                break
            if not (answer := self._relax(base, offered)):
                break
            shares, prices = answer
            solved = offered, shares
            found = search(market, prices, exact=True)
            self._tighten_bound(prices, found.ceiling)
            reached = base.worth.sum() + shares @ (offered.worth - base.worth[offered.row])
            if self.bound - reached <= _GAP * self.bound / 10:
                break
            have = market.net(base, prices)
            np.maximum.at(have, offered.row, market.net(offered, prices))
            lacking = found.best - have
            rows = _falling(lacking)[: min((lacking > 1e-6).sum(), count)]
            if not len(rows):
                break
            winners = search(market.blurred(1e-7), prices, exact=True).winners()
            offered = Groups.join([offered, swapped(market.nothing(), winners).take(rows)])
        if solved:
            self._round(base, *solved)
        return Groups.join([base, offered])

    def _relax(self, base: Groups, offered: Groups) -> tuple[Floats, Floats] | None:
        """Return the offered groups' shares in the linear optimum, and its prices, or None."""
        if not (seconds := self._seconds_left()):
            return None
        answer = relax(self.market, swaps_of(self.market, base, offered), seconds)
        if answer is None:
            self._seconds_left()
        return answer

    def _round(self, base: Groups, offered: Groups, shares: Floats) -> None:
        """Make a plan from the linear optimum: keep its whole rows, and fill the rest greedily."""
        market = self.market
        whole = shares > 1 - 1e-6
        split = np.flatnonzero((shares > 1e-6) & ~whole)
        plan = swapped(base, offered.take(whole))
        if len(split):
            rows = np.unique(offered.row[split])
            kept = 1 - np.bincount(offered.row[split], shares[split])[rows]
            parts = Groups.join([offered.take(split), base.take(rows)])
            order = _falling(np.append(shares[split], kept))
            plan = swapped(plan, market.nothing().take(rows))
            plan = fill(market, plan, parts, order[parts.size[order] > 0])
        if (market.use(plan.members) <= market.supply).all():
            self._keep_if_better(plan, ties=True)
        if self._gap() > 1e-5:
            self._keep_if_better(top_up(market, self.plan))

    def _improve_with_cp_sat(self, groups: Groups, tolerance: float, complete: bool) -> None:
        """Let CP-SAT choose again for the closest rows, and for more while the gap is too wide.

        A group's regret is how far its net worth falls short of its row's best. The rows with the
        least regret are the likeliest to change. `complete` says that `groups` are all there are,
        so that CP-SAT's bound can hold for the whole program.
        """
        market = self.market
        if self._gap() <= tolerance * (1 + complete * market.places):
            return
        groups = Groups.join([market.nothing(), groups])
        net = market.net(groups, self.prices)
        best = np.zeros(market.rows)
        np.maximum.at(best, groups.row, net)
        regret = best[groups.row] - net
        rows = max(60, 4 * (market.limits + 1))
        for _ in range(3):
            if not (seconds := self._seconds_left()):
                return
            # A column that gives up more than the gap at these prices is in no better plan.
            useful = np.flatnonzero((regret <= self._gap() + 1e-6) & ~_in_plan(self.plan, groups))
            useful = useful[_falling(-regret[useful])]
            seen, first = np.unique(groups.row[useful], return_index=True)
            core = useful[np.isin(groups.row[useful], seen[np.argsort(first)[:rows]])][: 8 * rows]
            before = float(self.plan.worth.sum())
            offered = groups.take(core)
            picked = pick(
                market, swaps_of(market, self.plan, offered), tolerance, _CONFLICTS, seconds
            )
            self._keep_if_better(swapped(self.plan, offered.take(picked.swaps)), ties=True)
            self._seconds_left()
            if len(core) == len(useful):
                if complete:
                    self.bound = min(self.bound, before + picked.bound + tolerance)
                return
            if not complete and self._gap() <= 4 * tolerance:
                return
            rows *= 3

    def _keep_if_better(self, plan: Groups, ties: bool = False) -> None:
        """Take this plan if it is worth more than the best so far or, with `ties`, as much."""
        if plan.worth.sum() > self.plan.worth.sum() - ties * 1e-9:
            self.plan = plan

    def _tighten_bound(self, prices: Floats, ceiling: Floats) -> None:
        """Keep these prices if they give a bound as low. `ceiling` is each row's top net worth."""
        bound = float(ceiling.sum() + prices @ self.market.supply)
        if bound <= self.bound:
            self.bound, self.prices = bound, prices

    def _gap(self) -> float:
        return self.bound - float(self.plan.worth.sum())

    def _seconds_left(self) -> float:
        """Return the time that is left, and note a time-out if there is none."""
        left = max(0.0, self.deadline - time.monotonic())
        self.timed_out = self.timed_out or not left
        return left


def _promising_groups(market: Market, prices: Floats) -> Groups:
    """Return all single sends, and groups that are best at these prices or slightly lower ones."""
    seen = [search(market, prices * share, exact=share == 1).seen for share in (1, 0.95)]
    larger = _distinct(Groups.join([groups.take(groups.size > 1) for groups in seen]))
    return Groups.join([market.singles(np.arange(len(market.row))), larger])


def _falling(score: Floats) -> Ints:
    """Return positions by falling score. Ties are spread evenly, so that they crowd no limit."""
    spread = np.arange(len(score)) * 0.6180339887498949 % 1
    return np.argsort(1e-10 * spread - score)


def _in_plan(plan: Groups, groups: Groups) -> Bools:
    """Return whether each group is the one that the plan has for its row."""
    held = np.abs(groups.worth - plan.worth[groups.row]) < 1e-12
    lines = np.flatnonzero(held)
    own = np.sort(plan.members[groups.row[lines]], axis=1)
    held[lines] = (np.sort(groups.members[lines], axis=1) == own).all(axis=1)
    return held


def _distinct(groups: Groups) -> Groups:
    """Return the groups that are not empty, once each."""
    members = np.sort(groups.members, axis=1)
    order = np.lexsort(members.T)
    fresh = (np.diff(members[order], axis=0, prepend=-1) != 0).any(axis=1)
    return groups.take(order[fresh])
