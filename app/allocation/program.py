"""The program that the allocator solves, and its answer.

Each row takes at most one column: a group of its choices. Only the limits tie rows together.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints

Worth = Callable[[Ints], Floats]
"""What each group of choices, one to a line, adds to its row's value over sending nothing.

It must have diminishing returns: a choice adds no more to a group than to any part of that group.
"""

_MAX_COST_UNITS = 2**32


@dataclass(frozen=True)
class Choices(Columns):
    """Sends that could be made."""

    row: Ints
    limit: Ints
    """Each takes one place from this entry of `Program.room`. A row names a limit at most once."""
    cost: Floats


@dataclass(frozen=True)
class Caps(Columns):
    """For each choice, what holds it back besides its limit and the budget."""

    purses: Ints
    """A line of the entries of `Program.funds` that each pay its whole cost, padded with -1."""
    most: Floats
    """A group with this choice has at most so many choices whose `most` is finite."""


@dataclass(frozen=True)
class Program:
    choices: Choices
    worth: Worth
    room: Ints
    budget: float
    """May be infinite."""
    max_group: int
    caps: Caps | None = None
    funds: Floats = field(default_factory=lambda: np.zeros(0))
    """What each purse holds."""


@dataclass(frozen=True)
class Allocation:
    chosen: Ints
    """Rows of `Program.choices`, rising."""
    worth: float
    bound: float
    """No answer is worth more."""
    room_prices: Floats
    """What one more place in each limit is worth."""
    money_price: float
    contenders: Ints
    """The choices that were weighed, rising. A program of only these has the same answer."""
    timed_out: bool = False


@dataclass(frozen=True)
class Groups(Columns):
    """Columns of the program."""

    row: Ints
    members: Ints
    """One line of choices for each group, padded with -1. The empty group is all padding."""
    worth: Floats

    @property
    def size(self) -> Ints:
        return np.asarray((self.members >= 0).sum(axis=1))


@dataclass(frozen=True)
class Market:
    """A program without its useless choices, in units that do not depend on the caller's.

    `limit`, `purses` and `cost` end with an entry for the padding of a group, which uses nothing.
    Where there is no limit or purse to name, they name the last supply.
    """

    source: Ints
    """Each choice's position in the program."""
    row: Ints
    limit: Ints
    purses: Ints
    """A line of supplies for each choice: the purses that it shares with other rows."""
    cost: Floats
    """Whole numbers, and all 0 where neither the budget nor a purse can bind."""
    single: Floats
    """Each choice's worth alone."""
    rows: int
    supply: Floats
    """The room of each limit, what each purse holds, then the budget. Prices go likewise."""
    max_group: int
    program_worth: Worth
    source_limits: Ints
    worth_unit: float
    cost_unit: float
    surcharge: Floats | float = 0.0

    @property
    def limits(self) -> int:
        return len(self.source_limits)

    @property
    def places(self) -> float:
        return float(self.supply[: self.limits].sum())

    def blurred(self, width: float) -> "Market":
        """This market with a fixed, scattered surcharge of up to `width` on each choice.

        Tied rows all change their mind at one price. Blurred, their demand falls smoothly.
        """
        return replace(self, surcharge=np.append(width * scatter(len(self.row)), 0.0))

    def worth(self, members: Ints) -> Floats:
        return self.program_worth(self.source[members]) / self.worth_unit

    def charges(self, prices: Floats) -> Floats:
        """What each choice, and then the padding, pays at these prices."""
        own = np.append(prices[:-1], 0.0)
        money = prices[-1] + own[self.purses].sum(axis=1) if self.purses.size else prices[-1]
        return np.asarray(own[self.limit] + money * self.cost + self.surcharge)

    def net(self, groups: Groups, prices: Floats) -> Floats:
        return np.asarray(groups.worth - self.charges(prices)[groups.members].sum(axis=1))

    def use(self, members: Ints) -> Floats:
        """How much of each supply these groups take together."""
        flat = members.ravel()
        used = np.bincount(self.limit[flat], minlength=len(self.supply)).astype(float)
        for purse in self.purses.T:
            used += np.bincount(purse[flat], self.cost[flat], len(used))
        used[-1] = self.cost[flat].sum()
        return used

    def draws(self, members: Ints) -> list[tuple[int, float]]:
        """What one group takes from each purse."""
        drawn: dict[int, float] = {}
        for line, cost in zip(self.purses[members].tolist(), self.cost[members], strict=True):
            for purse in line:
                drawn[purse] = drawn.get(purse, 0.0) + cost
        drawn.pop(len(self.supply) - 1, None)
        return list(drawn.items())

    def padded(self, members: Ints) -> Ints:
        lines = np.full((len(members), self.max_group), -1)
        lines[:, : members.shape[1]] = members
        return lines

    def singles(self, choices: Ints) -> Groups:
        return Groups(self.row[choices], self.padded(choices[:, None]), self.single[choices])

    def nothing(self) -> Groups:
        """The plan that sends nothing. A plan has one group for each row, in order."""
        members = np.full((self.rows, self.max_group), -1)
        return Groups(np.arange(self.rows), members, np.zeros(self.rows))


def market_of(program: Program) -> Market | None:
    """None if nothing is worth sending."""
    choices = program.choices
    affordable = choices.cost <= program.budget * (1 + 1e-12)
    if program.caps is not None:
        affordable &= within_caps(program.caps, program.funds, choices.cost)
    source = np.flatnonzero((program.room[choices.limit] > 0) & affordable)
    if not len(source) or program.max_group < 1:
        return None
    single = program.worth(source[:, None])
    top = float(single.max())
    if top <= 0:
        return None
    useful = single > 1e-7 * top
    source, single = source[useful], single[useful]
    while True:
        own, shared = _binding_purses(program, source)
        kept = _contenders(program, source, single, shared)
        # With fewer choices a purse may cease to bind, and then more of them can be left out.
        if len(kept) == len(source) or not shared.size:
            break
        source, single = source[kept], single[kept]
    kept = kept[np.argsort(choices.row[source[kept]], kind="stable")]
    source, single, shared = source[kept], single[kept], shared[kept]

    first = np.ones(len(source), dtype=bool)
    first[1:] = np.diff(choices.row[source]) != 0
    row = np.cumsum(first) - 1
    wanted = np.bincount(choices.limit[source], minlength=len(program.room))
    limits = np.flatnonzero(wanted)
    named = np.unique(shared[shared >= 0])
    shared = np.where(shared >= 0, np.searchsorted(named, shared), len(named))
    money = np.append(program.funds[named], program.budget)
    cost, money, cost_unit = _in_whole_units(choices.cost[source], money)
    money[:-1] = _spendable(money[:-1], shared, cost)
    padding = np.full((1, shared.shape[1]), len(named))
    return Market(
        source=source,
        row=row,
        limit=np.append(
            (np.cumsum(wanted > 0) - 1)[choices.limit[source]], len(limits) + len(named)
        ),
        purses=len(limits) + np.vstack([shared, padding]),
        cost=np.append(cost, 0.0),
        single=single / top,
        rows=int(row[-1]) + 1,
        supply=np.append(np.minimum(program.room, wanted + 1)[limits], money),
        max_group=min(program.max_group, int(np.bincount(row).max())),
        program_worth=_capped(program, own),
        source_limits=limits,
        worth_unit=top,
        cost_unit=cost_unit,
    )


def scatter(count: int) -> Floats:
    """Numbers from 0 to 1 with no pattern, and the same at every call."""
    return np.random.default_rng(0).random(count)


def ranks(keys: Ints) -> Ints:
    """Each entry's position within its run of equal keys."""
    position = np.arange(len(keys))
    first = np.ones(len(keys), dtype=bool)
    first[1:] = keys[1:] != keys[:-1]
    return position - np.maximum.accumulate(position * first)


def within_caps(caps: Caps, funds: Floats, cost: Floats) -> Bools:
    """Whether each choice could be made if it were the only one."""
    least = np.append(funds, np.inf)[caps.purses].min(axis=1, initial=np.inf)
    return np.asarray((caps.most >= 1) & (cost <= least * (1 + 1e-12)))


def _binding_purses(program: Program, source: Ints) -> tuple[Bools, Ints]:
    """Of the purses that these choices could overdraw: whether each serves one row alone, and
    for each choice a line of the others."""
    count = len(program.funds)
    if program.caps is None or not count:
        return np.zeros(count, dtype=bool), np.zeros((len(source), 0), dtype=np.intp)
    cost, row = program.choices.cost[source], program.choices.row[source]
    purses = np.where(cost[:, None] > 0, program.caps.purses[source], -1)
    line, place = np.nonzero(purses >= 0)
    purse = purses[line, place]
    binds = np.bincount(purse, cost[line], count) > program.funds * (1 + 1e-12)
    some_row = np.zeros(count, dtype=np.intp)
    some_row[purse] = row[line]
    several = np.bincount(purse, row[line] != some_row[purse], count) > 0
    shared = np.sort(np.where(np.append(binds & several, False)[purses], purses, -1), axis=1)
    return binds & ~several, shared[:, (shared >= 0).any(axis=0)]


def _capped(program: Program, own: Bools) -> Worth:
    """The program's worth, but below nothing for a group that breaks a cap of its row alone.

    Every group that holds such a group breaks the cap too, so a search misses nothing by it.
    """
    caps = program.caps
    if caps is None or not (own.any() or np.isfinite(caps.most).any()):
        return program.worth
    funds = np.append(np.where(own, program.funds * (1 + 1e-12), np.inf), np.inf)

    def worth(members: Ints) -> Floats:
        most, cost = caps.most[members], program.choices.cost[members]
        allowed = np.isfinite(most).sum(axis=1) <= most.min(axis=1)
        if own.any():
            purses = caps.purses[members]
            for purse in purses.reshape(len(members), purses[:1].size).T:
                drawn = (cost * (purses == purse[:, None, None]).any(axis=2)).sum(axis=1)
                allowed &= drawn <= funds[purse]
        return np.where(allowed, program.worth(members), -np.inf)

    return worth


def _spendable(funds: Floats, purses: Ints, cost: Floats) -> Floats:
    """Whole funds, less the change that no set of their costs can use, which tightens the bound."""
    step = np.zeros(len(funds) + 1, dtype=np.int64)
    for purse in purses.T:
        np.gcd.at(step, purse, cost.astype(np.int64))
    return np.asarray(funds - funds % np.maximum(step[:-1], 1))


def _contenders(program: Program, source: Ints, single: Floats, purses: Ints) -> Ints:
    """Leave out choices that have more rivals ahead of them than a whole plan has sends.

    One of those rivals is then in a row that gets nothing, and would use the place better. Rivals
    have the same limit, cost and shared `purses`.
    """
    limit, cost = program.choices.limit[source], program.choices.cost[source]
    wanted = np.bincount(limit, minlength=len(program.room))
    sends = np.minimum(wanted, program.room).sum()
    if wanted.max() <= sends + 1:
        return np.arange(len(source))
    kind = (*purses.T, cost, limit)
    order = np.lexsort((-single, *kind))
    rivals = np.cumsum(np.any([np.diff(key[order], prepend=0) != 0 for key in kind], axis=0))
    return np.sort(order[ranks(rivals) <= sends])


def _in_whole_units(cost: Floats, money: Floats) -> tuple[Floats, Floats, float]:
    """Costs and money to spend as whole numbers of a unit, so sums are exact in any currency."""
    if (cost.sum() <= money).all():
        return np.zeros(len(cost)), np.zeros(len(money)), 1.0
    money = np.minimum(money, 2 * cost.sum())
    dearest = float(cost.max())
    for scale in (1e6, 1e2, 1e6 / dearest):
        scaled = cost * scale
        whole = np.rint(scaled)
        if dearest * scale < 2**53 and (np.abs(scaled - whole) <= 1e-14 * scaled).all():
            common = float(np.gcd.reduce(whole.astype(np.int64)))
            if dearest * scale / common <= _MAX_COST_UNITS:
                unit = common / scale
                return whole / common, np.floor(money / unit * (1 + 1e-14)), unit
    unit = dearest / _MAX_COST_UNITS
    return np.ceil(cost / unit), np.floor(money / unit), unit
