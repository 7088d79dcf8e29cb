"""The calls of the linear and the integer solver. `program.py` defines the words.

Both start from a feasible plan, and choose for each row at most one offered group to swap for the
plan's own. Rows with no group on offer stay as they are, and cost the solver nothing. The solvers
are slow to load, and so are imported on first use.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from .program import Groups, Market

_PER_SEND = 1e-7
"""The worth that is taken off each send, so that ties go to fewer sends."""
_SMALL_COLUMNS = 2_000
"""The most columns given to GLOP, which solves so few before scipy has even called HiGHS."""
_WHOLE = 1e8
"""CP-SAT takes worths as whole numbers, multiplied by this."""


@dataclass(frozen=True)
class Swaps:
    """A program with a variable for each swap, its matrix in compressed sparse rows.

    It maximises `gain` . x where the matrix times x is at most `upper`, and 0 <= x <= 1. The
    matrix's first rows are the market's supplies. The rest allow one swap for each row of the plan.
    """

    gain: Floats
    start: Ints
    column: Ints
    entry: Floats
    upper: Floats


def load_solvers() -> None:
    """Import now what would otherwise be imported in the middle of a solve."""
    import scipy.optimize  # noqa: F401
    from ortools.linear_solver.python import model_builder_helper  # noqa: F401
    from ortools.sat.python import cp_model  # noqa: F401


def swaps_of(market: Market, plan: Groups, offered: Groups) -> Swaps:
    """Return the program of swapping offered groups for those that the plan has in their rows."""
    old = plan.take(offered.row)
    count, money = len(offered), len(market.supply) - 1
    new_limit, old_limit = market.limit[offered.members], market.limit[old.members]
    # A swap takes a place in each limit that only the new group uses, and frees one in each that
    # only the old group uses.
    same = new_limit[:, :, None] == old_limit[:, None, :]
    taken = (new_limit < money) & ~same.any(axis=2)
    freed = (old_limit < money) & ~same.any(axis=1)
    spent = market.cost[offered.members].sum(axis=1) - market.cost[old.members].sum(axis=1)
    paid = np.flatnonzero(spent)
    # Only a row with several groups on offer needs a constraint to take at most one.
    contested = np.bincount(offered.row, minlength=market.rows) > 1
    rivals = np.flatnonzero(contested[offered.row])
    purse, payer, drawn = _draws(market, offered, old)
    row = np.concatenate(
        [
            purse,
            new_limit[taken],
            old_limit[freed],
            np.full(len(paid), money),
            money + np.cumsum(contested)[offered.row[rivals]],
        ]
    )
    column = np.concatenate([payer, np.nonzero(taken)[0], np.nonzero(freed)[0], paid, rivals])
    entry = np.concatenate(
        [drawn, np.ones(taken.sum()), -np.ones(freed.sum()), spent[paid], np.ones(len(rivals))]
    )
    upper = np.concatenate([market.supply - market.use(plan.members), np.ones(contested.sum())])
    order = np.argsort(row * count + column)
    start = np.searchsorted(row[order], np.arange(len(upper) + 1))
    gain = offered.worth - old.worth - _PER_SEND * (offered.size - old.size)
    return Swaps(gain, start, column[order], entry[order], upper)


def _draws(market: Market, new: Groups, old: Groups) -> tuple[Ints, Ints, Floats]:
    """Return each purse and swap where the swap changes what is drawn, and by how much."""
    if not market.purses.size:
        return new.row[:0], new.row[:0], np.zeros(0)
    members = np.hstack([new.members, old.members])
    signed = market.cost[members] * np.repeat([1, -1], market.max_group)
    purses = market.purses[members]
    swap, member, place = np.nonzero(purses < len(market.supply) - 1)
    keys, key = np.unique(purses[swap, member, place] * len(new) + swap, return_inverse=True)
    change = np.bincount(key, signed[swap, member], len(keys))
    purse, swap = np.divmod(keys[change != 0], max(len(new), 1))
    return purse, swap, change[change != 0]


def relax(market: Market, swaps: Swaps, seconds: float) -> tuple[Floats, Floats] | None:
    """Return each swap's share in the linear optimum, and the prices, or None if time ran out."""
    from scipy.sparse import csr_matrix

    money = len(market.supply) - 1
    # Scale the rows of money to the size of the others, for the solver's accuracy.
    dearest = max(float(market.cost.max()), 1.0)
    entry, upper = swaps.entry.copy(), swaps.upper.copy()
    entry[swaps.start[market.limits] : swaps.start[money + 1]] /= dearest
    upper[market.limits : money + 1] /= dearest
    indices = swaps.column.astype(np.int32), swaps.start.astype(np.int32)
    matrix = csr_matrix((entry, *indices), shape=(len(upper), len(swaps.gain)))
    # The factor lifts the price of a send above the solvers' tolerance.
    solver = _glop if len(swaps.gain) <= _SMALL_COLUMNS else _highs
    if not (answer := solver(100 * swaps.gain, matrix, upper, seconds)):
        return None
    shares, duals = answer
    prices = np.maximum(duals[: money + 1] / 100, 0)
    prices[market.limits :] /= dearest
    return shares, prices


def _highs(
    gain: Floats, matrix: Any, upper: Floats, seconds: float
) -> tuple[Floats, Floats] | None:
    """Return the optimum and its dual values by HiGHS, or None if it found none."""
    from scipy.optimize import linprog

    options = {"presolve": False, "time_limit": seconds}
    answer = linprog(-gain, matrix, upper, bounds=(0, 1), method="highs-ds", options=options)
    return (answer.x, -answer.ineqlin.marginals) if answer.success else None


def _glop(gain: Floats, matrix: Any, upper: Floats, seconds: float) -> tuple[Floats, Floats] | None:
    """Return the optimum and its dual values by GLOP, falling back on HiGHS."""
    from ortools.linear_solver.python import model_builder_helper as glop

    model: Any = glop.ModelBuilderHelper()
    bounds = np.zeros(len(gain)), np.ones(len(gain))
    model.fill_model_from_sparse_data(*bounds, gain, np.full(len(upper), -np.inf), upper, matrix)
    model.set_maximize(True)
    solver: Any = glop.ModelSolverHelper("glop")
    solver.set_solver_specific_parameters(
        "use_preprocessing:false use_scaling:false initial_basis:NONE"
    )
    solver.set_time_limit_in_seconds(seconds)
    solver.solve(model)
    if solver.status() != glop.SolveStatus.OPTIMAL:
        return _highs(gain, matrix, upper, seconds)
    return solver.variable_values(), solver.dual_values()


@dataclass(frozen=True)
class Picked:
    """The swaps that CP-SAT chose, as a mask."""

    swaps: Bools
    bound: float
    """The most that any set of the offered swaps gains."""


def pick(market: Market, swaps: Swaps, tolerance: float, conflicts: int, seconds: float) -> Picked:
    """Return CP-SAT's best set of swaps to within `tolerance`, or no swap if none gains.

    The search ends after so many `conflicts`, which count work and not time.
    """
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    _write_model(model.proto, market, swaps)
    solver = cp_model.CpSolver()
    settings = solver.parameters
    settings.num_workers = 1
    settings.catch_sigint_signal = False  # Its handler aborts the process from another thread.
    settings.max_time_in_seconds = seconds
    settings.max_number_of_conflicts = conflicts
    settings.absolute_gap_limit = tolerance * _WHOLE
    settings.linearization_level = 2
    settings.cp_model_presolve = False
    settings.cp_model_probing_level = 0
    settings.symmetry_level = 0
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Picked(np.zeros(len(swaps.gain), dtype=bool), np.inf)
    chosen = np.array(list(solver.response_proto.solution)[: len(swaps.gain)], dtype=bool)
    better = swaps.gain[chosen].sum() > 0
    return Picked(chosen & better, -solver.best_objective_bound / _WHOLE)


def _write_model(proto: Any, market: Market, swaps: Swaps) -> None:
    """Write the swaps into a CP-SAT model, with a variable for the change in each limit's load.

    The budget is stated over those loads. Branching on them settles at once what would take
    thousands of branches on sends that all cost the same.
    """
    count, money = len(swaps.gain), len(market.supply) - 1
    column, entry = swaps.column.tolist(), swaps.entry.astype(np.int64).tolist()
    start, upper = swaps.start.tolist(), swaps.upper.astype(np.int64).tolist()

    def require(variables: list[int], factors: list[int], low: int, high: int) -> None:
        linear = proto.constraints.add().linear
        linear.vars.extend(variables)
        linear.coeffs.extend(factors)
        linear.domain.extend((low, high))

    for _ in range(count):
        proto.variables.add().domain.extend((0, 1))
    fee = np.zeros(money + 1, dtype=np.int64)
    fee[market.limit] = market.cost
    spent = np.zeros(count, dtype=np.int64)
    spent[column[start[money] : start[money + 1]]] = entry[start[money] : start[money + 1]]
    loads: list[int] = []
    fees: list[int] = []
    for row, (first, last) in enumerate(pairwise(start)):
        variables, factors = column[first:last], entry[first:last]
        if row == money or not variables:
            continue
        if row < money and fee[row]:
            spent[variables] -= fee[row] * np.array(factors)
            loads.append(count + len(loads))
            fees.append(int(fee[row]))
            proto.variables.add().domain.extend((upper[row] - int(market.supply[row]), upper[row]))
            require([*variables, loads[-1]], [*factors, -1], 0, 0)
        else:
            require(variables, factors, -(2**62), upper[row])
    rest = np.flatnonzero(spent)
    require([*rest.tolist(), *loads], [*spent[rest].tolist(), *fees], -(2**62), upper[money])
    proto.objective.vars.extend(range(count))
    proto.objective.coeffs.extend(np.rint(-_WHOLE * swaps.gain).astype(np.int64).tolist())
