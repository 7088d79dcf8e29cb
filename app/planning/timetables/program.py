"""The integer program that chooses routes and sends together, for OR-Tools' CP-SAT.

Each asset takes one of the sets of stops that it can fly. Each request takes one group of links,
which is worth what the policy says. Room, money and caps hold as they do in the allocator.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...domain.arrays import Floats, Ints
from .basket import Basket
from .stops import Stop

_WORTH_UNITS, _COST_UNITS = 1e6, 1e9
_LARGEST_GROUP = 3
_WORK = 1.0
"""The work that CP-SAT may do, in its own deterministic units, which do not depend on the clock."""


class Menu(NamedTuple):
    """The stops that one asset could add, and the sets of their positions that it can fly."""

    stops: Sequence[Stop]
    sets: Sequence[frozenset[int]]


class Answer(NamedTuple):
    sends: Ints
    stops: list[frozenset[int]]
    """For each menu, the positions of the stops that are taken. They lie within one of its sets."""


def solve(basket: Basket, menus: Sequence[Menu], untimed: Ints, seconds: float) -> Answer | None:
    """Return the best additions to a basket from these menus and from the `untimed` sends."""
    from ortools.sat.python import cp_model

    model: Any = cp_model.CpModel()
    ways, terms, taken = defaultdict(list), [], []
    for menu in menus:
        sets = _largest(menu.sets)
        flown = [model.new_bool_var("") for _ in sets]
        model.add_at_most_one(flown)
        taken.append([model.new_bool_var("") for _ in menu.stops])
        for n, (stop, is_taken) in enumerate(zip(menu.stops, taken[-1], strict=True)):
            model.add(is_taken <= sum(v for v, own in zip(flown, sets, strict=True) if n in own))
            send = int(np.searchsorted(basket.rows, stop.row))
            ways[send].append(is_taken)
            terms.append((is_taken, -basket.expected[send] * (1 - stop.share)))
    sends = np.array([*ways, *untimed.tolist()], np.intp)
    sent = [model.new_bool_var("") for _ in sends]
    for variables, is_sent in zip(ways.values(), sent, strict=False):
        model.add(sum(variables) == is_sent)
    _limit(model, basket, sends, sent)
    terms += _groups(model, basket, sends, sent)
    unit = max((abs(worth) for _, worth in terms), default=0) / _WORTH_UNITS or 1
    model.maximize(sum(round(worth / unit) * variable for variable, worth in terms))

    solver = cp_model.CpSolver()
    settings = solver.parameters
    settings.num_workers, settings.catch_sigint_signal = 1, False
    settings.max_deterministic_time, settings.max_time_in_seconds = _WORK, seconds
    settings.linearization_level, settings.cp_model_presolve = 2, False
    settings.cp_model_probing_level, settings.symmetry_level = 0, 0
    settings.relative_gap_limit = 1e-3
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return None
    return Answer(
        sends[[n for n, each in enumerate(sent) if solver.boolean_value(each)]],
        [frozenset(n for n, v in enumerate(own) if solver.boolean_value(v)) for own in taken],
    )


def _largest(sets: Iterable[frozenset[int]]) -> list[frozenset[int]]:
    """Return the sets to which no one stop can be added. Any part of a route can be flown too."""
    smaller = {own - {n} for own in sets for n in own}
    return [own for own in sets if own and own not in smaller]


def _limit(model: Any, basket: Basket, sends: Ints, sent: Sequence[Any]) -> None:
    """Keep the sends within the room of each phase, each request's caps, the wallet and purses."""

    def at_most(group: Ints, use: Floats, left: Floats) -> None:
        for each in np.unique(group[use > 0]).tolist():
            own = np.flatnonzero(group == each)
            if use[own].sum() > left[each]:
                unit = use[own].max() / _COST_UNITS
                used = sum(int(use[n] / unit) * sent[n] for n in own.tolist())
                model.add(used <= int(max(left[each], 0) * (1 + 1e-12) / unit))

    one, cost, request = np.ones(len(sends)), basket.cost[sends], basket.request[sends]
    at_most(basket.phase[sends], one, basket.room.astype(float))
    at_most(request, one, basket.sends_left)
    at_most(request, one * basket.due[sends], basket.parallel_left)
    at_most(np.zeros_like(sends), cost, np.array([basket.wallet]))
    purses = basket.purses[sends]
    for purse in np.unique(purses[purses >= 0]).tolist():
        at_most(np.full_like(sends, purse), cost * (purses == purse).any(axis=1), basket.funds)


def _groups(
    model: Any, basket: Basket, sends: Ints, sent: Sequence[Any]
) -> list[tuple[Any, float]]:
    """Give each request one group of links. Return each group's variable with its worth.

    A send is made just if its own request counts it. A rider may count one that is made.
    """
    position, links = basket.links_of(sends)
    of_request, phase = defaultdict(list), basket.phase[basket.send]
    for link in links[~basket.is_seated(links)].tolist():
        of_request[basket.request[link]].append(link)
    terms, holding, of_groups = [], defaultdict(list), defaultdict(list)
    for size in range(1, _LARGEST_GROUP + 1):
        groups = [
            group
            for own in of_request.values()
            for group in combinations(own, size)
            if len({phase[link] for link in group}) == size
        ]
        worths = basket.with_held(np.array(groups, np.intp).reshape(-1, size))
        for group, worth in zip(groups, worths.tolist(), strict=True):
            terms.append((variable := model.new_bool_var(""), worth))
            of_groups[basket.request[group[0]]].append(variable)
            for link in group:
                holding[link].append(variable)
    for variables in of_groups.values():
        model.add_at_most_one(variables)
    for n, link in zip(position.tolist(), links.tolist(), strict=True):
        counted = sum(holding[link])
        model.add(sent[n] == counted if link < len(basket.rows) else sent[n] >= counted)
    return terms
