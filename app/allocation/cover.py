"""The cheapest scenes that cover some ground, as an integer program."""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Floats, Ints

_NODES = 200
_GAP = 0.005


@dataclass(frozen=True)
class CoverProgram:
    """Scenes to choose from, the places that each holds, and the limits that each draws on."""

    cost: Floats
    scene: Ints
    place: Ints
    """With `scene`, a pair for each place that a scene holds."""
    left_out: Floats
    """What it costs to leave each place uncovered."""
    limits: Ints
    """For each scene, the entries of `room` from which it takes one, in a line padded with -1."""
    room: Ints


def cheapest_cover(program: CoverProgram, time_limit_s: float) -> Ints:
    """Return the scenes for which their cost, and that of the places left out, is least.

    Work is limited by a count, so the answer depends on the clock only if the time runs out.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    scenes, places = len(program.cost), len(program.left_out)
    # The variables are one for each scene, and then one for each place that is left out.
    limited, column = np.nonzero(program.limits >= 0)
    rows = np.concatenate(
        [program.place, np.arange(places), places + program.limits[limited, column]]
    )
    columns = np.concatenate([program.scene, scenes + np.arange(places), limited])
    shape = places + len(program.room), scenes + places
    low = np.append(np.ones(places), np.zeros(len(program.room)))
    high = np.append(np.full(places, np.inf), program.room)
    costs = np.append(program.cost, program.left_out)
    answer = milp(
        costs / np.median(program.cost),
        constraints=LinearConstraint(
            coo_array((np.ones(len(rows)), (rows, columns)), shape), low, high
        ),
        integrality=np.arange(len(costs)) < scenes,
        bounds=Bounds(0, 1),
        options={"node_limit": _NODES, "mip_rel_gap": _GAP, "time_limit": time_limit_s},
    )
    return np.zeros(0, np.intp) if answer.x is None else np.flatnonzero(answer.x[:scenes] > 0.5)
