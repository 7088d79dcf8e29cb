"""One iteration's decision, as a pure function of a snapshot and what was remembered."""

from dataclasses import dataclass, field

import numpy as np

from ..allocation.allocate import allocate
from ..allocation.program import Allocation, Choices, Program
from ..domain.arrays import Floats, Ints
from ..estimation.estimators import Rows
from .crowds import with_crowds
from .lookahead import look_ahead
from .paper import myopic_stakes, paper_stakes, send_rows
from .snapshot import Snapshot
from .stakes import Outlook, Stakes, next_phases, outlook_of
from .state import State as State
from .state import with_bars, with_leads
from .urgent import money_to_keep, urgent_stakes

POLICIES: tuple[str, ...] = ("lookahead", "paper")
"""Those that the service may select. `plan` also knows the baseline `myopic`."""


@dataclass(frozen=True)
class Options:
    policy: str
    max_planners: int = 3
    """The most sends that one request gets in one iteration."""
    time_limit_s: float = 60
    whole_program: bool = False


@dataclass(frozen=True)
class Plan:
    sends: Ints
    """Rows of the snapshot's opportunities: urgent ones first, then the most valuable."""
    objective: float
    """The queue's expected value, with provisional choices for phases that are not yet due."""
    bound: float
    idle: float
    """What sending nothing earns."""
    phase_prices: Floats
    """What one more place is worth, for each row of the snapshot's phases."""
    money_price: float
    warnings: list[str] = field(default_factory=list)
    send_rows: dict[int, Rows] = field(default_factory=dict)
    """By planner position, the rows that train its send estimator."""


def plan(snapshot: Snapshot, state: State, options: Options) -> tuple[Plan, State]:
    """Choose the sends for the due phases, within their room and the wallet."""
    ahead, phases = snapshot.opportunities, snapshot.phases
    outlook = outlook_of(snapshot)
    room, wallet = np.maximum(phases.room, 0), max(snapshot.wallet, 0.0)
    rounds: list[tuple[Stakes, Allocation]] = []
    if snapshot.queue.urgent.any():
        first = urgent_stakes(snapshot, outlook)
        rounds.append((first, _allocate(snapshot, first, room, wallet, options)))
        taken = _sends(snapshot, *rounds[0])
        room = room - np.bincount(ahead.phase[taken], minlength=len(room))
        wallet = max(0.0, wallet - float(ahead.fee[taken].sum()) - money_to_keep(snapshot))

    prices: Floats = np.zeros(len(phases))
    if options.policy == "lookahead":
        stakes, prices, state = look_ahead(snapshot, outlook, state, room, wallet)
    elif options.policy == "paper":
        stakes = paper_stakes(snapshot, outlook)
    elif options.policy == "myopic":
        stakes = myopic_stakes(snapshot)
    else:
        raise ValueError(f"there is no policy called {options.policy}")
    answer = _allocate(snapshot, stakes, room, wallet, options)
    rounds.append((stakes, answer))

    sends = np.concatenate([_best_first(snapshot, outlook, _sends(snapshot, *r)) for r in rounds])
    idle = sum(own.idle for own, _ in rounds)
    timed_out = any(own.timed_out for _, own in rounds)
    late = f"the allocation stopped at its limit of {options.time_limit_s:g} s with its best so far"
    result = Plan(
        sends=sends,
        objective=idle + sum(own.worth for _, own in rounds),
        bound=idle + sum(own.bound for _, own in rounds),
        idle=idle,
        phase_prices=np.max(
            [prices * ~next_phases(snapshot), *(own.room_prices for _, own in rounds)], axis=0
        ),
        money_price=max(own.money_price + told.money_price for told, own in rounds),
        warnings=[late] if timed_out else [],
        send_rows=send_rows(snapshot, outlook, sends) if options.policy == "paper" else {},
    )
    wanted = np.bincount(ahead.phase, minlength=len(phases))
    quiet = not result.money_price and bool((wanted <= phases.room).all())
    state = with_crowds(snapshot, with_leads(snapshot, state, sends), outlook)
    return result, with_bars(snapshot, state, *_bars(snapshot, stakes, answer), quiet)


def _allocate(
    snapshot: Snapshot, stakes: Stakes, room: Ints, wallet: float, options: Options
) -> Allocation:
    ahead = snapshot.opportunities
    choices = Choices(ahead.request[stakes.rows], ahead.phase[stakes.rows], stakes.cost)
    program = Program(choices, stakes.worth, room, wallet, options.max_planners)
    return allocate(program, options.time_limit_s, options.whole_program)


def _sends(snapshot: Snapshot, stakes: Stakes, answer: Allocation) -> Ints:
    rows = stakes.rows[answer.chosen]
    return rows[snapshot.phases.due[snapshot.opportunities.phase[rows]]]


def _best_first(snapshot: Snapshot, outlook: Outlook, sends: Ints) -> Ints:
    ahead = snapshot.opportunities
    worth = outlook.ahead[sends] * (1 - ahead.cloud[sends]) * ahead.value[sends]
    return sends[np.argsort(-worth, kind="stable")]


def _bars(snapshot: Snapshot, stakes: Stakes, answer: Allocation) -> tuple[Ints, Floats, Ints]:
    """The due phases that were wanted, what a send had to add to get in, and how many tried.

    The bar is the highest of three: the price of a place and its fee, what the weakest send in a
    contested phase adds, and the most that a request left with nothing would have added.
    """
    ahead, phases = snapshot.opportunities, snapshot.phases
    due = np.flatnonzero(phases.due[ahead.phase[stakes.rows]])
    rows = stakes.rows[due]
    phase, fee = ahead.phase[rows], ahead.fee[rows]
    rivals = np.bincount(phase, minlength=len(phases))
    mean_fee = np.bincount(phase, fee, len(phases)) / np.maximum(rivals, 1)
    bars = answer.room_prices + (answer.money_price + stakes.money_price) * mean_fee

    added = stakes.worth(due[:, None]) + stakes.money_price * fee
    sent = np.isin(due, answer.chosen, kind="table")
    weakest = np.full(len(phases), np.inf)
    np.minimum.at(weakest, phase[sent], added[sent])
    full = np.bincount(phase[sent], minlength=len(phases)) >= np.maximum(phases.room, 1)
    bars = np.maximum(bars, np.where(full & (rivals > phases.room), weakest, 0))
    served = np.zeros(len(snapshot.queue), dtype=bool)
    served[ahead.request[stakes.rows[answer.chosen]]] = True
    left = ~served[ahead.request[rows]]
    np.maximum.at(bars, phase[left], added[left])
    wanted = np.flatnonzero(rivals)
    return wanted, bars[wanted], rivals[wanted]
