"""The cheapest cover of some ground with square scenes, as found by hand on a map."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...domain.arrays import Bools, Floats, Ints

_SWEEPS = ((0, 1), (1, 1), (2, -1), (3, -1))
"""A column of the pieces' boxes and a sign: from the west, the south, the east and the north."""


class Kind(NamedTuple):
    """A scene that can be bought, and the pieces of ground for which it will do."""

    side_km: float
    price: float
    serves: Bools


class Scene(NamedTuple):
    kind: int
    pieces: Ints
    """The pieces of ground for which it is bought."""


def cheapest_cover(boxes: Floats, worth: Floats, kinds: Sequence[Kind]) -> list[Scene]:
    """Cover every piece that some kind serves, and return the scenes with the best buy first.

    `boxes` has each piece's west, south, east and north. A greedy cover is tried from the best
    scene on and from each side, with all kinds and with each alone, and the cheapest is kept.
    """
    wanted = np.any([each.serves for each in kinds], axis=0)
    alone = [[n] for n, each in enumerate(kinds) if each.serves[wanted].all()]
    choices = [list(range(len(kinds))), *alone] if len(kinds) > 1 else alone
    sweeps = (None, *_SWEEPS) if wanted.sum() > 1 else (None,)
    covers = [
        _greedy(boxes, worth * wanted, kinds, among, sweep)
        for among, sweep in product(choices, sweeps)
    ]
    best = min(covers, key=lambda cover: sum(kinds[each.kind].price for each in cover))
    return sorted(best, key=lambda each: kinds[each.kind].price / worth[each.pieces].sum())


def _greedy(
    boxes: Floats,
    worth: Floats,
    kinds: Sequence[Kind],
    among: Sequence[int],
    sweep: tuple[int, int] | None,
) -> list[Scene]:
    """Take again and again the scene that holds the most for its price.

    In a sweep, each scene must hold the piece that lies farthest to one side.
    """
    cover, left = [], worth > 0
    while left.any():
        rows = np.flatnonzero(left)
        first = None if sweep is None else rows[(sweep[1] * boxes[rows, sweep[0]]).argmin()]
        scenes = [
            Scene(n, _fullest(boxes, worth, np.flatnonzero(left & own.serves), own.side_km, first))
            for n in among
            if (own := kinds[n]).serves[rows if first is None else first].any()
        ]
        cover.append(max(scenes, key=lambda s: worth[s.pieces].sum() / kinds[s.kind].price))
        left[cover[-1].pieces] = False
    return cover


def _fullest(boxes: Floats, worth: Floats, rows: Ints, side_km: float, first: int | None) -> Ints:
    """Return the most of these pieces that one square holds, with the `first` among them."""

    def held(low: Floats, high: Floats) -> Bools:
        edges = np.unique(np.floor(low * 10) / 10)[:, None]
        inside = (low >= edges) & (high <= edges + side_km)
        return np.asarray(inside if first is None else inside[inside[:, rows == first][:, 0]])

    across, up = held(*boxes[rows, ::2].T), held(*boxes[rows, 1::2].T)
    totals = (across * worth[rows]) @ up.T
    column, row = np.unravel_index(totals.argmax(), totals.shape)
    return np.asarray(rows[across[column] & up[row]])
