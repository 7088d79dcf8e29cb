"""The step that turns sends that serve several requests into a program with independent rows.

A *link* joins a send to a request that it serves: its carrier, or a rider. In each limit the sends
with the most to carry take their riders, and those riders' own sends there are left out. Each send
that remains then joins the row of one request that it serves, its *head*.

Within a row every request is counted once, exactly. A request that is served from two rows is
counted in both, which can only overstate a plan, so the allocator's bound holds for all plans of
these sends.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from .program import ranks
from .worth import Valuation

_AS_GOOD = 0.75
"""A rider gives up its own send only for a ride with at least this share of its expected value."""
_CROWD = 32
"""On a send with more links than this, riders that have the same sends are valued as one."""
_LINKS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Offers(Columns):
    """The links on offer. First comes each send's link to its carrier, in order; then the rides."""

    send: Ints
    request: Ints
    expected: Floats
    """The link's value times its chance."""
    gain: Floats
    """The worth that the link adds alone, before any fee."""


@dataclass(frozen=True)
class Members(Columns):
    """The links of each choice, sorted by choice."""

    choice: Ints
    request: Ints
    weight: Floats
    """How many times the link counts. It is 1 unless its request stands for others too."""


@dataclass(frozen=True)
class Pooled:
    """The worth of groups of choices: the sum of what each request's links in the group earn."""

    members: Members
    each: Valuation
    """The valuation of one request's links, which it knows by their position in `members`."""

    def __call__(self, groups: Ints) -> Floats:
        first = np.searchsorted(self.members.choice, groups)
        count = np.searchsorted(self.members.choice, groups, side="right") - first
        edges = np.flatnonzero(np.diff(np.cumsum(count.sum(axis=1)) // _LINKS_AT_ONCE)) + 1
        parts = zip(np.split(first, edges), np.split(count, edges), strict=True)
        return np.concatenate([self._worth(*part) for part in parts])

    def take(self, rows: Ints) -> "Pooled":
        """Return the valuation of only these choices, which must be in rising order."""
        links = np.flatnonzero(np.isin(self.members.choice, rows))
        own = self.members.take(links)
        members = Members(np.searchsorted(rows, own.choice), own.request, own.weight)
        return Pooled(members, self.each.take(links))

    def _worth(self, first: Ints, count: Ints) -> Floats:
        """Return the worth of groups, given each member's first link and its number of links."""
        slot = np.repeat(np.arange(count.size), count.ravel())
        link, line = first.ravel()[slot] + ranks(slot), slot // max(count.shape[1], 1)
        # Bring together the links that one request has in one group, to value them as a set.
        key = line * (self.members.request[link].max(initial=0) + 1) + self.members.request[link]
        order = np.argsort(key, kind="stable")
        link, starts = link[order], np.flatnonzero(ranks(key[order]) == 0)
        sizes, earned = np.diff(starts, append=len(link)), np.empty(len(starts))
        for size in np.flatnonzero(np.bincount(sizes)):
            some = np.flatnonzero(sizes == size)
            earned[some] = self.each(link[starts[some, None] + np.arange(size)])
        earned *= self.members.weight[link[starts]]
        return np.asarray(np.bincount(line[starts], earned, len(count)), dtype=float)


@dataclass(frozen=True)
class Pools:
    """The choices, rows and worth of the program that `pool` makes."""

    sends: Ints
    """The sends that remain, in rising order. Each is one choice."""
    row: Ints
    """The row of each choice, which is its head."""
    worth: Pooled
    credited: Ints
    """The links that count towards the choices' worth, themselves or through a rider like them."""


def pool(offers: Offers, each: Valuation, limit: Ints, fee: Floats, apart: Bools) -> Pools:
    """Group sends with these limits and fees into rows, each with the riders that it takes.

    `each` values one request's links among the offers. A send that is `apart` stays in its
    carrier's row, where that request's caps can be held.
    """
    count = len(limit)
    rides, absorbed, kept = _choose_rides(offers, limit, fee, apart)
    sends = np.flatnonzero(kept)
    credited = np.concatenate([sends, rides])

    # The head is the member with the most sends, so one whose sends are all shared has one row.
    eligible = np.concatenate([sends, rides[absorbed & ~apart[offers.send[rides]]]])
    send, request = offers.send[eligible], offers.request[eligible]
    order = np.lexsort((request, -np.bincount(request)[request], send))
    row = request[order][ranks(send[order]) == 0]

    links, weight = _merge_alike_riders(offers, credited, count)
    order = np.argsort(offers.send[links], kind="stable")
    links, choice = links[order], np.searchsorted(sends, offers.send[links[order]])
    members = Members(choice, offers.request[links], weight[order])
    return Pools(sends, row, Pooled(members, each.take(links)), credited)


def _choose_rides(
    offers: Offers, limit: Ints, fee: Floats, apart: Bools
) -> tuple[Ints, Bools, Bools]:
    """Return the rides that count, whether each replaces its rider's send, and the sends kept.

    A request rides at most once in a limit, and then carries nobody there unless it kept its send.
    """
    count, requests = len(limit), int(offers.request.max()) + 1
    rides = count + np.flatnonzero(offers.gain[count:] > 0)
    rides = rides[np.argsort(offers.send[rides], kind="stable")]
    # Number each pair of a limit and a request. `pair` is that number for each link.
    pairs, pair = np.unique(limit[offers.send] * requests + offers.request, return_inverse=True)
    own_expected = np.zeros(len(pairs))
    own_expected[pair[:count]] = offers.expected[:count]
    as_good = offers.expected[rides] >= _AS_GOOD * own_expected[pair[rides]]

    # Order the carriers by how much they would carry. Weights are whole and go by request, so
    # sends that serve the same requests tie exactly, and the same one carries in every limit.
    best = np.zeros(requests)
    np.maximum.at(best, offers.request, offers.gain)
    weight = np.ceil(best * (1e6 / max(best.max(), 1e-300)))[offers.request]
    load = weight[:count] + np.bincount(offers.send[rides], weight[rides] * as_good, count)
    start = np.searchsorted(offers.send[rides], np.arange(count + 1))
    carriers = np.flatnonzero(np.diff(start))
    keys = (offers.request[:count], apart, fee, -load)
    carriers = carriers[np.lexsort([key[carriers] for key in keys])]

    # Each carrier in that order takes the riders that are not yet placed in its limit.
    spans, pair_of, good = list(pairwise(start.tolist())), pair[rides].tolist(), as_good.tolist()
    placed, replaced, taken = bytearray(len(pairs)), bytearray(len(pairs)), []
    for send, own in zip(carriers.tolist(), pair[carriers].tolist(), strict=True):
        if replaced[own]:
            continue
        for ride in range(*spans[send]):
            if not placed[rider := pair_of[ride]]:
                placed[rider] = placed[own] = True
                replaced[rider] = good[ride]
                taken.append(ride)
    return rides[taken], as_good[taken], ~np.frombuffer(replaced, dtype=bool)[pair[:count]]


def _merge_alike_riders(offers: Offers, links: Ints, sends: int) -> tuple[Ints, Floats]:
    """Return fewer links and their weights, so that crowded sends are quick to value.

    Of the riders in a crowd that have the same sends, the one with the middle gain stands for all.
    """
    send, request = offers.send[links], offers.request[links]
    requests = int(request.max()) + 1
    crowded = np.zeros(requests, dtype=bool)
    crowded[request[np.bincount(send)[send] > _CROWD]] = True
    crowded[request[links < sends]] = False
    if not crowded.any():
        return links, np.ones(len(links))
    # A sum of random numbers, one for each send, is equal for requests with the same sends.
    kind = np.zeros(requests, dtype=np.int64)
    np.add.at(kind, request, np.random.default_rng(0).integers(2**62, size=sends)[send])
    gain = np.bincount(request, offers.gain[links])
    riders = np.flatnonzero(crowded)
    riders = riders[np.lexsort((gain[riders], kind[riders]))]
    first = np.flatnonzero(ranks(kind[riders]) == 0)
    middle = riders[first + np.diff(first, append=len(riders)) // 2]
    weight = np.where(crowded, 0.0, 1.0)
    weight[middle] = np.add.reduceat(gain[riders], first) / gain[middle]
    kept = weight[request] > 0
    return links[kept], weight[request[kept]]
