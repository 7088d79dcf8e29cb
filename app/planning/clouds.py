"""The best result of sends that may fail together under one sky."""

import numpy as np

from ..allocation.program import Worth, ranks
from ..domain.arrays import Floats, Ints
from .snapshot import Snapshot
from .stakes import Outlook

_CELLS_AT_ONCE = 2_000_000


class Results:
    """What requests earn from their assignments in flight and a group of these opportunities.

    That is the best result, or `fallback` for the request if every one of them fails.
    """

    def __init__(self, snapshot: Snapshot, outlook: Outlook, rows: Ints, fallback: Floats) -> None:
        ahead, flight = snapshot.opportunities, snapshot.in_flight

        def column(new: Floats | Ints, old: Floats | Ints) -> Floats:
            # The last entry pads lines with a send that never succeeds.
            return np.concatenate([new[rows], old, [0.0]])

        self._value = column(ahead.value, flight.value)
        self._clear = column(outlook.ahead, outlook.in_flight)
        self._cloud = column(ahead.cloud, flight.cloud)
        cell = column(ahead.sky_cell, flight.sky_cell)
        self._cell = np.where(cell >= 0, cell, -1.0 - np.arange(len(cell)))
        self._shared = bool(((cell >= 0) & (self._cloud > 0)).any())
        self._request, self._fallback = ahead.request[rows], fallback
        order = np.argsort(flight.request, kind="stable")
        self._held = np.bincount(flight.request, minlength=len(fallback))
        self._flight = np.full((len(fallback), self._held.max(initial=0)), -1)
        self._flight[flight.request[order], ranks(flight.request[order])] = len(rows) + order

        self.idle = fallback.copy()
        """What each request earns if nothing more is sent now."""
        self.all_fail = np.ones(len(fallback))
        """The chance that all of a request's assignments in flight fail."""
        busy = np.flatnonzero(self._held)
        if len(busy):
            best, self.all_fail[busy] = self._best(self._flight[busy])
            self.idle[busy] = best + self.all_fail[busy] * fallback[busy]

    def worth(self, charge: Floats) -> Worth:
        """What a group adds, less each member's `charge`."""

        def added(members: Ints) -> Floats:
            request = self._request[members[:, 0]]
            held = self._held[request]
            earned = np.empty(len(members))
            for lines in _batches(held, members.shape[1]):
                flight = self._flight[request[lines], : held[lines].max()]
                best, missed = self._best(np.concatenate([members[lines], flight], axis=1))
                earned[lines] = best + missed * self._fallback[request[lines]]
            return np.asarray(earned - self.idle[request] - charge[members].sum(axis=1))

        return added

    def _best(self, sends: Ints) -> tuple[Floats, Floats]:
        """The expected best value of each line of sends, and the chance that all fail."""
        if sends.shape[1] > 1:
            order = np.argsort(-self._value[sends], axis=1, kind="stable")
            sends = sends[np.arange(len(sends))[:, None], order]
        sends = sends.T
        value, clear, cloud, cell = (
            column[sends] for column in (self._value, self._clear, self._cloud, self._cell)
        )
        best, missed = np.zeros(sends.shape[1]), np.ones(sends.shape[1])
        for place in range(len(sends)):
            sunny = 1 - cloud[place]
            if self._shared and place:
                # Each better send that failed in the same cell makes cloud there likelier.
                sunny *= (1 - clear[:place] * (cell[:place] == cell[place])).prod(axis=0)
                sunny /= np.maximum(sunny + cloud[place], 1e-300)
            first = missed * sunny * clear[place]
            best += first * value[place]
            missed -= first
        return best, missed


def _batches(held: Ints, size: int) -> list[Ints]:
    """Lines in batches, so that a request with much in flight does not widen all the others."""
    if len(held) <= 2_000:
        return [np.arange(len(held))] if len(held) else []
    batches = []
    for count in np.flatnonzero(np.bincount(held)):
        lines = np.flatnonzero(held == count)
        batches += np.array_split(lines, 1 + len(lines) * (count + size) // _CELLS_AT_ONCE)
    return batches
