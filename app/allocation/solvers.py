"""The linear and the integer program over some columns. Solvers are imported on first use.

Both start from a feasible plan, and choose for each row at most one column to swap for its own.
Rows with no column on offer stay as they are, and cost the solver nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from .program import Groups, Market

_PER_SEND = 1e-7
"""Taken off each send's worth, so that ties go to fewer sends."""


@dataclass(frozen=True)
class Swaps:
    """Maximise `gain` . x where the sparse rows times x are at most `upper`, and 0 <= x <= 1.

    The first rows are the market's supplies. The rest allow one swap for each row of the plan.
    """

    gain: Floats
    start: Ints
    column: Ints
    entry: Floats
    upper: Floats


def load_solvers() -> None:
    """Import now what would otherwise be imported in the middle of a solve."""
    import scipy.optimize  # noqa: F401
    from ortools.sat.python import cp_model  # noqa: F401


def swaps_of(market: Market, plan: Groups, offered: Groups) -> Swaps:
    old = plan.take(offered.row)
    count, money = len(offered), len(market.supply) - 1
    new_limit, old_limit = market.limit[offered.members], market.limit[old.members]
    same = new_limit[:, :, None] == old_limit[:, None, :]
    taken = (new_limit < money) & ~same.any(axis=2)
    freed = (old_limit < money) & ~same.any(axis=1)
    spent = market.cost[offered.members].sum(axis=1) - market.cost[old.members].sum(axis=1)
    paid = np.flatnonzero(spent)
    contested = np.bincount(offered.row, minlength=market.rows) > 1
    rivals = np.flatnonzero(contested[offered.row])
    row = np.concatenate(
        [
            new_limit[taken],
            old_limit[freed],
            np.full(len(paid), money),
            money + np.cumsum(contested)[offered.row[rivals]],
        ]
    )
    column = np.concatenate([np.nonzero(taken)[0], np.nonzero(freed)[0], paid, rivals])
    entry = np.concatenate(
        [np.ones(taken.sum()), -np.ones(freed.sum()), spent[paid], np.ones(len(rivals))]
    )
    upper = np.concatenate([market.supply - market.use(plan.members), np.ones(contested.sum())])
    order = np.argsort(row * count + column)
    start = np.searchsorted(row[order], np.arange(len(upper) + 1))
    gain = offered.worth - old.worth - _PER_SEND * (offered.size - old.size)
    return Swaps(gain, start, column[order], entry[order], upper)


def relax(market: Market, swaps: Swaps, seconds: float) -> tuple[Floats, Floats] | None:
    """The share of each swap in the linear optimum, and the prices. None if time ran out."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_matrix

    money = len(market.supply) - 1
    dearest = max(float(market.cost.max()), 1.0)
    entry, upper = swaps.entry.copy(), swaps.upper.copy()
    entry[swaps.start[money] : swaps.start[money + 1]] /= dearest
    upper[money] /= dearest
    matrix = csr_matrix((entry, swaps.column, swaps.start), shape=(len(upper), len(swaps.gain)))
    # The factor lifts the price of a send above the solver's tolerance.
    answer = linprog(
        -100 * swaps.gain,
        A_ub=matrix,
        b_ub=upper,
        bounds=(0, 1),
        method="highs-ds",
        options={"presolve": False, "time_limit": seconds},
    )
    if not answer.success:
        return None
    prices = np.maximum(-answer.ineqlin.marginals[: money + 1] / 100, 0)
    prices[money] /= dearest
    return answer.x, prices


@dataclass(frozen=True)
class Picked:
    swaps: Bools
    bound: float
    """The most that any set of these swaps gains."""


def pick(swaps: Swaps, tolerance: float, effort: float, seconds: float) -> Picked:
    """CP-SAT's best set of swaps, to within `tolerance`; none if it found nothing better.

    `effort` is in the solver's deterministic seconds, which count work and not time.
    """
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    proto: Any = model.proto
    for _ in range(len(swaps.gain)):
        proto.variables.add().domain.extend((0, 1))
    column, entry = swaps.column.tolist(), swaps.entry.astype(np.int64).tolist()
    start = swaps.start.tolist()
    for first, last, upper in zip(start, start[1:], swaps.upper.tolist(), strict=False):
        if first < last:
            linear = proto.constraints.add().linear
            linear.vars.extend(column[first:last])
            linear.coeffs.extend(entry[first:last])
            linear.domain.extend((-(2**62), int(upper)))
    scale = 10 / _PER_SEND
    proto.objective.vars.extend(range(len(swaps.gain)))
    proto.objective.coeffs.extend(np.rint(-scale * swaps.gain).astype(np.int64).tolist())

    solver = cp_model.CpSolver()
    settings = solver.parameters
    settings.num_workers = 1
    settings.catch_sigint_signal = False  # Its handler aborts the process from another thread.
    settings.max_time_in_seconds = seconds
    settings.max_deterministic_time = effort
    settings.absolute_gap_limit = tolerance * scale
    settings.linearization_level = 2
    settings.cp_model_presolve = False
    settings.cp_model_probing_level = 0
    settings.symmetry_level = 0
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Picked(np.zeros(len(swaps.gain), dtype=bool), np.inf)
    chosen = np.array(list(solver.response_proto.solution), dtype=bool)
    better = swaps.gain[chosen].sum() > 0
    return Picked(chosen & better, -solver.best_objective_bound / scale)
