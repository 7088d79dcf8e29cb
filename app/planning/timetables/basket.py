"""Some chosen sends, and what each other send would add to them."""

import numpy as np

from ...domain.arrays import Bools, Floats, Ints
from ...opportunities.row_runs import expand
from ..links import chance_of
from ..rounds import SendChooser, Supplies, purses_of

_ROUNDING = 1 + 1e-12


class Basket:
    """A choice among a chooser's candidates, valued as its policy values them.

    A send is a position among the candidates. A link pairs it with its own request, which link has
    the same number, or with a rider. A request counts one link in each phase.
    """

    def __init__(self, chooser: SendChooser, supplies: Supplies) -> None:
        snapshot, candidates = chooser.snapshot, chooser.candidates
        rows, links, requests = candidates.rows, candidates.links, len(snapshot.queue)
        self.rows, self.worth, self.cost = rows, candidates.worth, candidates.cost
        self.phase, self.purses = snapshot.opportunities.phase[rows], purses_of(snapshot, rows)
        self.due = snapshot.phases.due[self.phase]
        self.request, self.send = links.request, np.searchsorted(rows, links.opportunity)
        """For each link."""
        self.expected = np.bincount(
            self.send, links.value * chance_of(snapshot, chooser.clear_sky, links), len(rows)
        )
        """What each send is expected to earn if its requests have nothing else."""
        self._by_send = np.argsort(self.send, kind="stable")
        self._links = np.bincount(self.send, minlength=len(rows))
        self._first = np.cumsum(self._links) - self._links

        self.room, self.wallet = supplies.room.copy(), supplies.wallet
        self.funds = np.append(supplies.funds, np.inf)
        self.sends_left = np.full(requests, float(chooser.max_planners))
        parallel = snapshot.queue.parallel
        self.parallel_left = np.full(requests, np.inf) if parallel is None else parallel + 0.0
        self.chosen: Bools = np.zeros(len(rows), dtype=bool)
        self.held = np.full((requests, 1), -1)
        """The links that count for each request, padded on the right with -1."""
        self.earned = np.zeros(requests)
        """What those add for each request."""

    def links_of(self, sends: Ints) -> tuple[Ints, Ints]:
        """Return the links of some sends, after the position in `sends` of each."""
        position, member = expand(self._first[sends], self._links[sends])
        return position, self._by_send[member]

    def with_held(self, links: Ints) -> Floats:
        """Return what groups add to what their requests hold. A line is a group of one request."""
        request, added = self.request[links[:, 0]], np.zeros(len(links))
        count = (self.held[request] >= 0).sum(axis=1)
        for size in np.unique(count).tolist():
            own = count == size
            added[own] = self.worth(np.hstack([self.held[request[own], :size], links[own]]))
        return added - self.earned[request]

    def is_seated(self, links: Ints) -> Bools:
        """Mark the links whose request holds another in the same phase."""
        held = self.held[self.request[links]]
        same = self.phase[self.send[held]] == self.phase[self.send[links], None]
        return np.asarray((same & (held >= 0)).any(axis=1))

    def allows(self, sends: Ints) -> Bools:
        """Mark the sends for each of which there is still a place and money, within its caps."""
        request, cost = self.request[sends], self.cost[sends]
        payable = self.funds[self.purses[sends]].min(axis=1, initial=self.wallet)
        return np.asarray(
            (self.room[self.phase[sends]] > 0)
            & (cost <= np.maximum(payable, 0) * _ROUNDING)
            & (self.sends_left[request] >= 1)
            & (self.parallel_left[request] >= self.due[sends])
            & ~self.is_seated(sends)
        )

    def gains(self, sends: Ints) -> Floats:
        """Return what each of these sends would add with its riders, or 0 if it is not allowed."""
        gains, allowed = np.zeros(len(sends)), np.flatnonzero(self.allows(sends))
        position, links = self.links_of(sends[allowed])
        added = np.where(self.is_seated(links), 0, self.with_held(links[:, None]))
        added = np.where(links < len(self.rows), added, np.maximum(added, 0))
        gains[allowed] = np.bincount(position, added, len(allowed))
        return gains

    def add(self, sends: Ints) -> None:
        """Choose these sends, and count those of their riders that gain by it."""
        self._pay(sends, 1)
        links = self.links_of(sends)[1]
        for waiting in (sends, links[links >= len(self.rows)]):
            while len(waiting):
                first = np.unique(self.request[waiting], return_index=True)[1]
                self._hold(waiting[first])
                waiting = np.delete(waiting, first)

    def remove(self, sends: Ints) -> None:
        self._pay(sends, -1)
        links = self.links_of(sends)[1]
        request = np.unique(self.request[links])
        held = np.where(np.isin(self.held[request], links), -1, self.held[request])
        self.held[request], self.earned[request] = -np.sort(-held, axis=1), 0
        count = (held >= 0).sum(axis=1)
        for size in np.unique(count[count > 0]).tolist():
            own = request[count == size]
            self.earned[own] = self.worth(self.held[own, :size])

    def _hold(self, links: Ints) -> None:
        """Count these links, which are of different requests."""
        added = self.with_held(links[:, None])
        counts = (links < len(self.rows)) | ((added > 0) & ~self.is_seated(links))
        request = self.request[links[counts]]
        if (self.held[request, -1] >= 0).any():
            self.held = np.pad(self.held, ((0, 0), (0, 1)), constant_values=-1)
        self.held[request, (self.held[request] >= 0).sum(axis=1)] = links[counts]
        self.earned[request] += added[counts]

    def _pay(self, sends: Ints, times: int) -> None:
        self.chosen[sends] = times > 0
        self.wallet -= times * float(self.cost[sends].sum())
        np.subtract.at(self.room, self.phase[sends], times)
        np.subtract.at(self.funds, self.purses[sends], times * self.cost[sends, None])
        np.subtract.at(self.sends_left, self.request[sends], times)
        np.subtract.at(self.parallel_left, self.request[sends], times * self.due[sends])
