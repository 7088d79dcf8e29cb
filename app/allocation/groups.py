"""Finding each row's best groups at given prices, for all rows at once."""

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
    """Groups of one size. Siblings differ in their last member, and come by falling `added`."""

    row: Ints
    members: Ints
    worth: Floats
    net: Floats
    added: Floats
    """What the last member adds, less its charge."""
    parent: Ints


@dataclass(frozen=True)
class GroupSearch:
    seen: Groups
    net: Floats
    """The worth of each group seen, less its charges."""
    best: Floats
    """For each row, the highest net worth seen, or 0."""
    ceiling: Floats
    """No group of the row has a higher net worth. It is `best` unless the search was cut short."""

    def winners(self) -> Groups:
        """The best group of each row that has one; the smallest where they tie."""
        tops = np.flatnonzero(self.net >= self.best[self.seen.row])[::-1]
        winner = np.full(len(self.best), -1)
        winner[self.seen.row[tops]] = tops
        return self.seen.take(winner[winner >= 0])


def count_groups(market: Market) -> float:
    """How many groups there are in all."""
    choices = np.bincount(market.row).astype(float)
    total, of_size = 0.0, np.ones(market.rows)
    for size in range(market.max_group):
        of_size = of_size * (choices - size) / (size + 1)
        total += of_size.sum()
    return total


def all_groups(market: Market) -> Groups:
    """Every group, except some with a member that adds nothing."""
    charges = np.zeros(len(market.cost))
    levels = [_first_level(market, charges)]
    while len(levels) < market.max_group:
        level = levels[-1]
        levels.append(_grow(market, charges, level, *_pairs(_later_siblings(level))))
    return _as_groups(market, levels)


def search(market: Market, prices: Floats, *, exact: bool) -> GroupSearch:
    """Grow each row's best group a member at a time; if `exact`, then branch and bound."""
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
            hope = level.net + np.minimum(spare, later) * np.append(level.added[1:], 0.0)
            if branching:
                later *= hope > best[level.row] + _TINY
                dropped = _over_the_count(later, level)
                np.maximum.at(ceiling, level.row[dropped], hope[dropped])
            else:
                dropped = ranks(level.parent) > 0
            later[dropped] = 0
            left, right = _pairs(later)
            hopeful = level.net[left] + spare * level.added[right] > best[level.row[left]] + _TINY
            # A sibling that cannot lead a better group may still be the last member of one.
            if spare == 1:
                left, right = left[hopeful], right[hopeful]
            if not len(left):
                break
            level = _grow(market, charges, level, left, right)
            np.maximum.at(best, level.row, level.net)
            levels.append(level.take(level.net >= best[level.row]) if branching else level)
    net = np.concatenate([level.net for level in levels])
    return GroupSearch(_as_groups(market, levels), net, best, np.maximum(ceiling, best))


def _over_the_count(later: Ints, level: _Level) -> Bools:
    """The groups to leave ungrown, last siblings first, to stay within the count."""
    if later.sum() <= _MAX_GROWTH:
        return np.zeros(len(later), dtype=bool)
    rank = ranks(level.parent)
    width = np.searchsorted(np.cumsum(np.bincount(rank, later)), _MAX_GROWTH)
    return np.asarray((rank >= max(1, int(width))) & (later > 0))


def _first_level(market: Market, charges: Floats) -> _Level:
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
    return ranks(level.parent[::-1])[::-1].copy()


def _pairs(later: Ints) -> tuple[Ints, Ints]:
    left = np.repeat(np.arange(len(later)), later)
    return left, left + 1 + ranks(left)


def _as_groups(market: Market, levels: list[_Level]) -> Groups:
    return Groups.join([Groups(x.row, market.padded(x.members), x.worth) for x in levels])
