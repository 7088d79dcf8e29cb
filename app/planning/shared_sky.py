"""The best result of sends that may fail together under one sky."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..allocation.program import ranks
from ..domain.arrays import Columns, Floats, Ints
from .candidates import ClearSkyChances, Links
from .snapshot import Snapshot

_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Tries(Columns):
    """Attempts to collect requests. A try is a possible send, or an assignment in flight."""

    request: Ints
    value: Floats
    clear: Floats
    """The chance of a result under a clear sky."""
    cloud: Floats
    sky_cell: Ints


class Results:
    """What requests earn from the tries that they have `flying` and a group of `new` ones.

    That is the best result, or `fallback` for the request if every one of them fails. Called with
    groups, it gives what each adds, less each member's `charge`. Unless cloud is `shared`, every
    try has a sky of its own.
    """

    def __init__(
        self, new: Tries, charge: Floats, flying: Tries, fallback: Floats, shared: bool
    ) -> None:
        self.new, self.charge, self.flying = new, charge, flying
        self.fallback, self.shared = fallback, shared

        def column(name: str) -> Floats:
            # The last entry pads lines with a send that never succeeds.
            return np.concatenate([getattr(new, name), getattr(flying, name), [0.0]])

        self._value, self._clear, self._cloud = map(column, ("value", "clear", "cloud"))
        cell = column("sky_cell")
        self._cell = np.where(cell >= 0, cell, -1.0 - np.arange(len(cell)))
        order = np.argsort(flying.request, kind="stable")
        self._held = np.bincount(flying.request, minlength=len(fallback))
        self._flight = np.full((len(fallback), self._held.max(initial=0)), -1)
        self._flight[flying.request[order], ranks(flying.request[order])] = len(new) + order

        self.idle = fallback.copy()
        """What each request is expected to earn if nothing more is sent now."""
        self.all_fail = np.ones(len(fallback))
        """The chance that all of a request's assignments in flight fail."""
        busy = np.flatnonzero(self._held)
        if len(busy):
            best, self.all_fail[busy] = self._best(self._flight[busy])
            self.idle[busy] = best + self.all_fail[busy] * fallback[busy]

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        clear_sky: ClearSkyChances,
        links: Links,
        fallback: Floats,
        money_price: float,
    ) -> "Results":
        """Value these links as new tries, beside the snapshot's assignments in flight."""
        opportunities, flight, rows = snapshot.opportunities, snapshot.in_flight, links.opportunity
        new = Tries(
            links.request,
            links.value,
            clear_sky.opportunities[rows],
            opportunities.cloud[rows],
            opportunities.sky_cell[rows],
        )
        old = Tries(
            flight.request, flight.value, clear_sky.in_flight, flight.cloud, flight.sky_cell
        )
        shared = any(((own.sky_cell >= 0) & (own.cloud > 0)).any() for own in (new, old))
        return cls(new, money_price * links.fee, old, fallback, shared)

    def __call__(self, members: Ints) -> Floats:
        """Return what each group adds. A row of `members` is a group of one request's new tries."""
        request = self.new.request[members[:, 0]]
        held = self._held[request]
        earned = np.empty(len(members))
        for lines in _batches(held, members.shape[1]):
            flight = self._flight[request[lines], : held[lines].max()]
            best, missed = self._best(np.concatenate([members[lines], flight], axis=1))
            earned[lines] = best + missed * self.fallback[request[lines]]
        return np.asarray(earned - self.idle[request] - self.charge[members].sum(axis=1))

    def charged(self, charge: Floats) -> "Results":
        """Return these results with another charge on each new try."""
        other = copy(self)
        other.charge = charge
        return other

    def take(self, rows: Ints) -> "Results":
        """Return the results of only these new tries, and only their requests."""
        new = self.new.take(rows)
        requests, request = np.unique(new.request, return_inverse=True)
        flying = self.flying.take(np.isin(self.flying.request, requests))
        return Results(
            replace(new, request=request),
            self.charge[rows],
            replace(flying, request=np.searchsorted(requests, flying.request)),
            self.fallback[requests],
            self.shared,
        )

    def _best(self, sends: Ints) -> tuple[Floats, Floats]:
        """Return the expected best value of each row of sends, and the chance that all fail."""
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
            if self.shared and place:
                # Each better send that failed in the same cell makes cloud there likelier.
                sunny *= (1 - clear[:place] * (cell[:place] == cell[place])).prod(axis=0)
                sunny /= np.maximum(sunny + cloud[place], 1e-300)
            first = missed * sunny * clear[place]
            best += first * value[place]
            missed -= first
        return best, missed


def _batches(held: Ints, size: int) -> list[Ints]:
    """Split groups into batches, so that a request with much in flight does not widen all."""
    if len(held) <= 2_000:
        return [np.arange(len(held))] if len(held) else []
    batches = []
    for count in np.flatnonzero(np.bincount(held)):
        lines = np.flatnonzero(held == count)
        batches += np.array_split(lines, 1 + len(lines) * (count + size) // _CELLS_AT_ONCE)
    return batches
