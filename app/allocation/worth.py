"""A group's worth as the expected best of independent chances (Algorithm 1 of the paper).

A request that is sent several times earns only the value of the best send that succeeds.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..domain.arrays import Columns, Floats, Ints
from ..domain.sorting import pair_keys


class Valuation(Protocol):
    """A `program.Worth` that is held as data, so that a part of it can be kept."""

    def __call__(self, members: Ints, /) -> Floats: ...

    def take(self, rows: Ints) -> "Valuation":
        """Return the valuation of only these choices, numbered from 0."""


@dataclass(frozen=True)
class BestOf(Columns):
    """The worth of groups of choices that each earn `value` with `chance`. Only the best counts."""

    value: Floats
    chance: Floats

    def __call__(self, members: Ints) -> Floats:
        values = [self.value[column] for column in members.T]
        chances = [self.chance[column] for column in members.T]
        total = np.zeros(len(members))
        # A choice earns if it succeeds and every better one fails. Ties go to the earlier.
        for own, (v, p) in enumerate(zip(values, chances, strict=True)):
            term = v * p
            for other, (u, q) in enumerate(zip(values, chances, strict=True)):
                if other != own:
                    term *= 1 - q * (u >= v if other < own else u > v)
            total += term
        return total


def best_of(value: Floats, chance: Floats) -> BestOf:
    return BestOf(value, chance)


def headroom(
    rows: int, row: Ints, value: Floats, chance: Floats, new_row: Ints, new_value: Floats
) -> tuple[Floats, Floats]:
    """Return each row's expected best, and what each new value would add to it if certain.

    `row`, `value` and `chance` list the chances that the rows already have. With the additions as
    values, `best_of` gives what a group of new choices adds to those.
    """
    if not len(row):
        return np.zeros(rows), new_value
    keys = pair_keys(row, -value)
    order = np.argsort(keys, kind="stable")
    keys, row, value = keys[order], row[order], value[order]
    # Sums of logarithms stand in for products within each row; the floor keeps them finite.
    logs = np.log(np.maximum(1 - chance[order], 1e-15))
    last = np.append(row[1:] != row[:-1], True)
    first = np.flatnonzero(np.append(True, last[:-1]))
    counts = np.diff(first, append=len(row))
    summed = np.cumsum(logs)
    missed = np.exp(summed - np.repeat(summed[first] - logs[first], counts))
    # From each value down to the next, the row falls short with the chance `missed`.
    strips = missed * (value - np.where(last, 0, np.append(value[1:], 0)))
    summed = np.cumsum(strips)
    below = np.repeat(summed[last], counts) - summed + strips
    expected = np.zeros(rows)
    expected[row[first]] = value[first] - below[first]

    # A new value adds the expected shortfall below it. Find the next value up in its row.
    above = np.searchsorted(keys, pair_keys(new_row, -new_value), side="right") - 1
    beaten = (above >= 0) & (row[above] == new_row)
    under = below[above] - missed[above] * (value[above] - new_value)
    return expected, np.maximum(np.where(beaten, under, new_value - expected[new_row]), 0)
