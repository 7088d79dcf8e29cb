"""Helpers for runs of consecutive rows, which let array code do the work of nested loops."""

from collections.abc import Iterator

import numpy as np

from ..domain.arrays import Bools, Floats, Ints


def expand(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """List the members of runs that count up from `first`: each one's run, and its own number.

    For `first` [5, 2] and `count` [2, 1], the runs are [0, 0, 1] and the numbers [5, 6, 2].
    """
    run = np.repeat(np.arange(len(count)), count)
    return run, np.arange(len(run)) + (first + count - np.cumsum(count))[run]


def batches(weight: Ints, limit: int) -> Iterator[slice]:
    """Yield slices of rows that weigh at most `limit` each, unless one row alone weighs more."""
    total = np.cumsum(weight)
    start = 0
    while start < len(total):
        ceiling = total[start] - weight[start] + limit
        stop = max(start + 1, int(np.searchsorted(total, ceiling, side="right")))
        yield slice(start, stop)
        start = stop


def heads(group: Ints) -> Bools:
    """Return which rows begin a run of equal values."""
    begins = np.ones(len(group), dtype=bool)
    begins[1:] = group[1:] != group[:-1]
    return begins


def least(group: Ints, *keys: Floats) -> Ints:
    """Return the row of each run of equal `group` that sorts first by the keys, in their order."""
    rows = np.arange(len(group))
    for key in keys:
        begins = heads(group[rows])
        if begins.all():
            return rows
        values = key[rows]
        lowest = np.minimum.reduceat(values, np.flatnonzero(begins))
        rows = rows[values == lowest[np.cumsum(begins) - 1]]
    return rows[heads(group[rows])]
