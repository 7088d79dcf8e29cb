"""The search for each row's best groups at given prices, for all rows at once.

This is the pricing step of column generation; `program.py` defines the words. Groups are built as a
tree, one size at a time. A group's *parent* is the same group without its last member, and its
*siblings* share that parent. A group grows by taking the last member of a later sibling, so none is
built twice. Since worth has diminishing returns, what that member added to the parent bounds what
it can add here, which lets most branches be cut.
"""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.sorting import order_by
from .program import Groups, Market, ranks

_TINY = 1e-9
_MAX_GROWTH = 3_000_000
"""The most groups of one size that a search looks at, which bounds its memory."""


@dataclass(frozen=True)
class _Level(Columns):
    """The groups of one size. Siblings lie together, in order of falling `added`."""

    row: Ints
    members: Ints
    worth: Floats
    net: Floats
    added: Floats
    """The worth that the last member adds, less its charge."""
    parent: Ints
    """The parent's position in the level before. For a single choice it is the row."""


@dataclass(frozen=True)
class GroupSearch:
    """The groups that a search found, and how good each row's best can be."""

    seen: Groups
    net: Floats
    """The worth of each group seen, less its charges."""
    best: Floats
    """The highest net worth seen in each row, or 0."""
    ceiling: Floats
    """A bound on the net worth of each row's groups. It is `best` unless the search was cut short.

    Only an exact search gives a true bound.
    """

    def winners(self) -> Groups:
        """Return the best group of each row that has one; the smallest where they tie."""
        tops = np.flatnonzero(self.net >= self.best[self.seen.row])[::-1]
        winner = np.full(len(self.best), -1)
        winner[self.seen.row[tops]] = tops
        return self.seen.take(winner[winner >= 0])


def count_groups(market: Market) -> float:
    """Return how many groups the market has, without listing them."""
    choices = np.bincount(market.row).astype(float)
    total, of_size = 0.0, np.ones(market.rows)
    for size in range(market.max_group):
        of_size = of_size * (choices - size) / (size + 1)
        total += of_size.sum()
    return total


def all_groups(market: Market) -> Groups:
    """Return every group, except some with a member that adds nothing."""
    charges = np.zeros(len(market.cost))
    levels = [_first_level(market, charges)]
    while len(levels) < market.max_group:
        level = levels[-1]
        levels.append(_grow(market, charges, level, *_pairs(_later_siblings(level))))
    return _as_groups(market, levels)


def search(market: Market, prices: Floats, *, exact: bool) -> GroupSearch:
    """Find each row's group of the highest net worth at these prices.

    A greedy pass grows only the best group of each size. If `exact`, a pass of branch and bound
    follows, which grows every group that could still beat the row's best.
    """
    charges = market.charges(prices)
    first = _first_level(market, charges)
    best = np.zeros(market.rows)
    np.maximum.at(best, first.row, first.net)
    ceiling = best.copy()
    levels = [first]
    for branching in (False, True) if exact else (False,):
        level = first
        for size in range(1, market.max_group):
            later = _later_siblings(level)
            spare = market.max_group - size
            # No member to come can add more than the next sibling's last member did.
            reachable = level.net + np.minimum(spare, later) * np.append(level.added[1:], 0.0)
            if branching:
                later *= reachable > best[level.row] + _TINY
                dropped = _over_growth_limit(later, level)
                np.maximum.at(ceiling, level.row[dropped], reachable[dropped])
            else:
                dropped = ranks(level.parent) > 0
            later[dropped] = 0
            left, right = _pairs(later)
            promising = level.net[left] + spare * level.added[right] > best[level.row[left]] + _TINY
            # A sibling that cannot lead a better group may still be the last member of one.
            if spare == 1:
                left, right = left[promising], right[promising]
            if not len(left):
                break
            level = _grow(market, charges, level, left, right)
            np.maximum.at(best, level.row, level.net)
            levels.append(level.take(level.net >= best[level.row]) if branching else level)
    net = np.concatenate([level.net for level in levels])
    return GroupSearch(_as_groups(market, levels), net, best, np.maximum(ceiling, best))


def _over_growth_limit(later: Ints, level: _Level) -> Bools:
    """Return which groups to leave ungrown, last siblings first, to keep within `_MAX_GROWTH`."""
    if later.sum() <= _MAX_GROWTH:
        return np.zeros(len(later), dtype=bool)
    rank = ranks(level.parent)
    width = np.searchsorted(np.cumsum(np.bincount(rank, later)), _MAX_GROWTH)
    return np.asarray((rank >= max(1, int(width))) & (later > 0))


def _first_level(market: Market, charges: Floats) -> _Level:
    """Return the single choices that are worth more than their charge."""
    net = market.single - charges[:-1]
    live = np.flatnonzero(net > _TINY)
    live = live[order_by(market.row[live], -net[live])]
    row, net = market.row[live], net[live]
    return _Level(row, live[:, None], market.single[live], net, net, row)


def _grow(market: Market, charges: Floats, level: _Level, left: Ints, right: Ints) -> _Level:
    """Add to each `left` group the last member of its sibling `right`, where that pays."""
    members = np.concatenate([level.members[left], level.members[right, -1:]], axis=1)
    worth = market.worth(members) if len(members) else np.zeros(0)
    added = worth - level.worth[left] - charges[members[:, -1]]
    kept = np.flatnonzero(added > _TINY)
    kept = kept[order_by(left[kept], -added[kept])]
    left, added = left[kept], added[kept]
    return _Level(level.row[left], members[kept], worth[kept], level.net[left] + added, added, left)


def _later_siblings(level: _Level) -> Ints:
    """Return how many siblings come after each group."""
    return ranks(level.parent[::-1])[::-1].copy()


def _pairs(later: Ints) -> tuple[Ints, Ints]:
    """Return each group's position paired with those of the `later` groups that follow it."""
    left = np.repeat(np.arange(len(later)), later)
    return left, left + 1 + ranks(left)


def _as_groups(market: Market, levels: list[_Level]) -> Groups:
    return Groups.join([Groups(x.row, market.padded(x.members), x.worth) for x in levels])
