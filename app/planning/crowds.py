"""Finds future phases with at least three times more demand than room, so that odds fall at once.

Such a phase is overrun, and its crowd is the requests that want it. Prices, and the record of what
past sends needed to get in, would show this only later. Only the odds use it.

A request is taken to need one send, from any of its opportunities. An opportunity's worth is its
expected value, and opportunities of nearly equal worth form a band.
"""

import numpy as np

from ..domain.arrays import Floats, Ints
from .candidates import ClearSkyChances
from .snapshot import Snapshot
from .state import State, phase_keys

_OVERRUN = 3.0
"""The demand, as a multiple of the room, from which a phase counts as overrun."""
_BAND = 0.05
"""Worths within about this share of each other tie."""
_BANDS = 150
_LUCK = 0.25
"""A request below the last place still gets this share of an even chance."""
_BLOCK = 1_000_000


def _bands(snapshot: Snapshot, clear_sky: ClearSkyChances, rows: Ints | slice) -> Ints:
    """Return the band of each of these opportunities, counting from 0 for the highest worths."""
    opportunities = snapshot.opportunities
    worth = (
        clear_sky.opportunities[rows] * (1 - opportunities.cloud[rows]) * opportunities.value[rows]
    )
    return np.clip(-np.log(np.maximum(worth, 1e-9)) / _BAND, 0, _BANDS - 1).astype(np.intp)


def with_crowds(snapshot: Snapshot, state: State, clear_sky: ClearSkyChances) -> State:
    """Return the state with the crowd of each overrun phase.

    A crowd is stored as the band that gets the phase's last place, the chance of a place in that
    band, and the chance of one below it.
    """
    opportunities, phases = snapshot.opportunities, snapshot.phases
    count = np.ones(len(snapshot.queue))
    if snapshot.sample is not None:
        count = snapshot.sample.gathered(count)
    share = count / np.maximum(np.bincount(opportunities.request, minlength=len(count)), 1)
    rivals, demand = np.zeros((2, len(phases) * _BANDS))
    for first in range(0, len(opportunities), _BLOCK):
        rows = slice(first, first + _BLOCK)
        cell = opportunities.phase[rows] * _BANDS + _bands(snapshot, clear_sky, rows)
        rivals += np.bincount(cell, count[opportunities.request[rows]], len(rivals))
        demand += np.bincount(cell, share[opportunities.request[rows]], len(rivals))
    rivals, demand = rivals.reshape(-1, _BANDS), demand.reshape(-1, _BANDS)
    overrun = ~phases.due & (phases.room > 0) & (demand.sum(axis=1) >= _OVERRUN * phases.room)
    keys, crowds = list(phase_keys(snapshot)), {}
    for phase in np.flatnonzero(overrun):
        room, filled = phases.room[phase], np.cumsum(demand[phase])
        last = int(np.searchsorted(filled, room))
        tied = min(1.0, (room - filled[last] + demand[phase, last]) / rivals[phase, last])
        below = min(tied, _LUCK * room / rivals[phase].sum())
        planner, start = keys[phase]
        crowds[f"{snapshot.planners[planner].key} {start}"] = [last, float(tied), float(below)]
    return {**state, "crowds": crowds}


def most_likely(snapshot: Snapshot, state: State, clear_sky: ClearSkyChances, rows: Ints) -> Floats:
    """Return the highest chance of a send that its phase's crowd leaves each opportunity."""
    if not (crowds := state.get("crowds")):
        return np.ones(len(rows))
    keys = (f"{snapshot.planners[planner].key} {start}" for planner, start in phase_keys(snapshot))
    table = np.array([crowds.get(key, (_BANDS, 1, 1)) for key in keys], dtype=float)
    last, tied, below = table[snapshot.opportunities.phase[rows]].T
    band = _bands(snapshot, clear_sky, rows)
    return np.select([band < last, band == last], [1.0, tied], below)
