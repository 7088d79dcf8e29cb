"""The program that the allocator solves, and its answer.

Each row takes at most one column: a group of its choices. Only the limits tie rows together.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..domain.arrays import Columns, Floats, Ints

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
class Program:
    choices: Choices
    worth: Worth
    room: Ints
    budget: float
    """May be infinite."""
    max_group: int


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

    `limit` and `cost` end with an entry for the padding of a group, which uses nothing.
    """

    source: Ints
    """Each choice's position in the program."""
    row: Ints
    limit: Ints
    cost: Floats
    """Whole numbers, and all 0 where the budget cannot bind."""
    single: Floats
    """Each choice's worth alone."""
    rows: int
    supply: Floats
    """The room of each limit, then the budget. Prices come in the same order."""
    max_group: int
    program_worth: Worth
    source_limits: Ints
    worth_unit: float
    cost_unit: float
    surcharge: Floats | float = 0.0

    def blurred(self, width: float) -> "Market":
        """This market with a fixed, scattered surcharge of up to `width` on each choice.

        Tied rows all change their mind at one price. Blurred, their demand falls smoothly.
        """
        return replace(self, surcharge=np.append(width * scatter(len(self.row)), 0.0))

    def worth(self, members: Ints) -> Floats:
        return self.program_worth(self.source[members]) / self.worth_unit

    def charges(self, prices: Floats) -> Floats:
        """What each choice, and then the padding, pays at these prices."""
        return np.asarray(
            np.append(prices[:-1], 0.0)[self.limit] + prices[-1] * self.cost + self.surcharge
        )

    def net(self, groups: Groups, prices: Floats) -> Floats:
        return np.asarray(groups.worth - self.charges(prices)[groups.members].sum(axis=1))

    def use(self, members: Ints) -> Floats:
        """How much of each supply these groups take together."""
        flat = members.ravel()
        used = np.bincount(self.limit[flat], minlength=len(self.supply)).astype(float)
        used[-1] = self.cost[flat].sum()
        return used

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
    source = np.flatnonzero((program.room[choices.limit] > 0) & affordable)
    if not len(source) or program.max_group < 1:
        return None
    single = program.worth(source[:, None])
    top = float(single.max())
    if top <= 0:
        return None
    useful = single > 1e-7 * top
    source, single = source[useful], single[useful]
    kept = _contenders(program, source, single)
    kept = kept[np.argsort(choices.row[source[kept]], kind="stable")]
    source, single = source[kept], single[kept]

    first = np.ones(len(source), dtype=bool)
    first[1:] = np.diff(choices.row[source]) != 0
    row = np.cumsum(first) - 1
    wanted = np.bincount(choices.limit[source], minlength=len(program.room))
    limits = np.flatnonzero(wanted)
    cost, budget, cost_unit = _in_whole_units(choices.cost[source], program.budget)
    return Market(
        source=source,
        row=row,
        limit=np.append((np.cumsum(wanted > 0) - 1)[choices.limit[source]], len(limits)),
        cost=np.append(cost, 0.0),
        single=single / top,
        rows=int(row[-1]) + 1,
        supply=np.append(np.minimum(program.room, wanted + 1)[limits], budget),
        max_group=min(program.max_group, int(np.bincount(row).max())),
        program_worth=program.worth,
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


def _contenders(program: Program, source: Ints, single: Floats) -> Ints:
    """Leave out choices that have more rivals ahead of them than a whole plan has sends.

    One of those rivals is then in a row that gets nothing, and would use the place better.
    """
    limit, cost = program.choices.limit[source], program.choices.cost[source]
    wanted = np.bincount(limit, minlength=len(program.room))
    sends = np.minimum(wanted, program.room).sum()
    if wanted.max() <= sends + 1:
        return np.arange(len(source))
    order = np.lexsort((-single, cost, limit))
    rivals = np.cumsum(
        (np.diff(limit[order], prepend=0) != 0) | (np.diff(cost[order], prepend=0) != 0)
    )
    return np.sort(order[ranks(rivals) <= sends])


def _in_whole_units(cost: Floats, budget: float) -> tuple[Floats, float, float]:
    """Costs and budget as whole numbers of a unit, so that sums are exact in any currency."""
    if cost.sum() <= budget:
        return np.zeros(len(cost)), 0.0, 1.0
    dearest = float(cost.max())
    for scale in (1e6, 1e2, 1e6 / dearest):
        scaled = cost * scale
        whole = np.rint(scaled)
        if dearest * scale < 2**53 and (np.abs(scaled - whole) <= 1e-14 * scaled).all():
            common = float(np.gcd.reduce(whole.astype(np.int64)))
            if dearest * scale / common <= _MAX_COST_UNITS:
                unit = common / scale
                return whole / common, float(np.floor(budget / unit * (1 + 1e-14))), unit
    unit = dearest / _MAX_COST_UNITS
    return np.ceil(cost / unit), float(np.floor(budget / unit)), unit
