"""Each request's opportunities in order of time, for recursions over all requests at once.

A chain is one request's opportunities in that order, and a link is one entry of a chain.
"""

from itertools import pairwise

import numpy as np

from ..allocation.program import ranks
from ..domain.arrays import Floats, Ints

_BLOCK_ROWS = 250_000


def blocks(request: Ints, rows: Ints) -> list[Ints]:
    """Split rows sorted by request into blocks of whole requests, to keep temporaries small."""
    if len(rows) <= _BLOCK_ROWS:
        return [rows] if len(rows) else []
    ordered = request[rows]
    edges = np.unique(np.append(np.searchsorted(ordered, ordered[::_BLOCK_ROWS]), len(rows)))
    return [rows[first:last] for first, last in pairwise(edges)]


class Chains:
    """The chains of many requests, given as links that are sorted by request and then time.

    A recursion takes one step for every request together, so its cost in Python is the length of
    the longest chain. For that the links are laid out by step, longest chains first.
    """

    def __init__(self, request: Ints) -> None:
        rank = ranks(request)
        self.first = np.flatnonzero(rank == 0)
        """The position of each chain's first link."""
        self.lengths = np.diff(self.first, append=len(request))
        self._place = np.empty(len(self.first), dtype=np.intp)
        self._place[np.argsort(-self.lengths, kind="stable")] = np.arange(len(self.first))
        edges = np.append(0, np.cumsum(np.bincount(rank)))
        self._edges: list[int] = edges.tolist()
        self._slot = edges[rank] + np.repeat(self._place, self.lengths)

    def carry_on(self, net: Floats, miss: Floats) -> tuple[Floats, Floats]:
        """Return the value of carrying on after each link, and the value of each whole chain.

        `net` is a link's expected value less its costs, and `miss` is its chance of failing. The
        value W starts from 0 at a chain's end and runs backwards: W = max(W, net + miss × W).
        """
        if len(self.first) == 1:
            return _carry_on_alone(net, miss)
        laid_net, laid_miss, after = np.empty(len(net)), np.empty(len(net)), np.empty(len(net))
        laid_net[self._slot], laid_miss[self._slot] = net, miss
        worth = np.zeros(len(self.first))
        for start, end in zip(self._edges[-2::-1], self._edges[:0:-1], strict=True):
            own, tried = worth[: end - start], laid_miss[start:end]
            after[start:end] = own
            tried *= own
            tried += laid_net[start:end]
            np.maximum(own, tried, out=own)
        return after[self._slot], worth[self._place]

    def summed_before(self, terms: Floats) -> Floats:
        """Return, for each link, the sum of `terms` over the earlier links of its chain."""
        before = np.cumsum(terms) - terms
        return np.asarray(before - np.repeat(before[self.first], self.lengths))

    def all_missed_before(self, chance: Floats) -> Floats:
        """Return, for each link, the chance that every earlier link of its chain fails."""
        return np.exp(self.summed_before(np.log(np.maximum(1 - chance, 1e-12))))


def _carry_on_alone(net: Floats, miss: Floats) -> tuple[Floats, Floats]:
    """Do `carry_on` for a single chain, where plain numbers are far quicker than arrays of one."""
    worths = [0.0]
    for gain, missed in zip(net[::-1].tolist(), miss[::-1].tolist(), strict=True):
        worths.append(max(worths[-1], missed * worths[-1] + gain))
    return np.array(worths[-2::-1]), np.array(worths[-1:])
