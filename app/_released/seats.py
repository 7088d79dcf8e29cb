"""A released record of the rides taken in a world. The simulator itself uses the service's."""

import numpy as np

from ..domain.arrays import Bools, Ints
from ..planning.snapshot import Rides
from ..simulation.world import World

_NONE = Rides(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


class Seats:
    """Sends are rows of the world's opportunities, and `waiting` goes by its requests."""

    def __init__(self, world: World) -> None:
        self._rides = _NONE if world.rides is None else world.rides
        self._found, self._phases = world.opportunities, len(world.phases)
        self._taken = np.zeros(len(self._rides), dtype=bool)

    def taken(self) -> Rides:
        return self._rides.take(self._taken)

    def board(self, sends: Ints, waiting: Bools) -> None:
        """As in the service, a request has at most one open assignment in a phase."""
        rides, found = self._rides, self._found
        rows = np.flatnonzero(np.isin(rides.opportunity, sends) & waiting[rides.request])
        seat = rides.request[rows] * self._phases + found.phase[rides.opportunity[rows]]
        held = np.append(
            found.request[sends] * self._phases + found.phase[sends], seat[self._taken[rows]]
        )
        free = ~np.isin(seat, held)
        self._taken[rows[free][np.unique(seat[free], return_index=True)[1]]] = True

    def on(self, sends: Ints, waiting: Bools) -> Rides:
        rides = self.taken()
        return rides.take(np.isin(rides.opportunity, sends) & waiting[rides.request])

    def riders_of(self, sends: Ints) -> Ints:
        rides = self.taken()
        return rides.request[np.isin(rides.opportunity, sends)]

    def possible(self, rows: Ints, waiting: Bools) -> Rides:
        """The rides on these rising opportunities, numbered as in a snapshot of them."""
        rides = self._rides
        rides = rides.take(np.isin(rides.opportunity, rows) & waiting[rides.request])
        place = np.cumsum(waiting) - 1
        return Rides(np.searchsorted(rows, rides.opportunity), place[rides.request], rides.value)
