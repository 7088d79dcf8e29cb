"""One iteration's decision, as a pure function of a snapshot and what was remembered."""

from dataclasses import dataclass, field

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from ..estimation.estimators import Rows
from .candidates import Links, Outlook, Stakes, next_phases, outlook_of
from .crowds import with_crowds
from .links import links_of, with_riders
from .lookahead import look_ahead
from .paper import myopic_stakes, paper_stakes, send_rows
from .rounds import Auction, Round, Settled, Supplies, worth_of
from .snapshot import Snapshot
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
    rounds: list[Round] = field(default_factory=list)
    """The programs that were solved, from which the allocation can be replayed."""


def plan(snapshot: Snapshot, state: State, options: Options) -> tuple[Plan, State]:
    """Choose the sends for the due phases, within their room, the wallet and the caps."""
    ahead, phases = snapshot.opportunities, snapshot.phases
    outlook, left = outlook_of(snapshot), Supplies.of(snapshot)
    turns: list[tuple[Stakes, Settled]] = []
    riders = None
    if snapshot.queue.urgent.any():
        first = urgent_stakes(snapshot, outlook)
        turns.append((first, _auction(snapshot, outlook, first, options).settle(left)))
        taken = _sends(snapshot, *turns[0])
        left = left.less(snapshot, taken, ahead.fee[taken], money_to_keep(snapshot))
        riders = links_of(snapshot, taken).take(slice(len(taken), None))
        snapshot, outlook = (
            with_riders(snapshot, outlook, riders) if riders else (snapshot, outlook)
        )

    prices: Floats = np.zeros(len(phases))
    if options.policy == "lookahead":
        stakes, prices, state = look_ahead(snapshot, outlook, state, left.room, left.wallet)
    elif options.policy == "paper":
        stakes = paper_stakes(snapshot, outlook)
    elif options.policy == "myopic":
        stakes = myopic_stakes(snapshot)
    else:
        raise ValueError(f"there is no policy called {options.policy}")
    barred = _riding(snapshot, stakes.rows, riders) if riders else None
    settled = _auction(snapshot, outlook, stakes, options).settle(left, barred)
    turns.append((stakes, settled))

    sends = np.concatenate([_best_first(snapshot, outlook, _sends(snapshot, *t)) for t in turns])
    rounds = [own for _, turn in turns for own in turn.rounds]
    priced = [(told, turn.rounds[0].answer) for told, turn in turns]
    idle = sum(own.idle for own, _ in turns)
    timed_out = any(own.answer.timed_out for own in rounds)
    late = f"the allocation stopped at its limit of {options.time_limit_s:g} s with its best so far"
    result = Plan(
        sends=sends,
        objective=idle + sum(worth_of(own.valuation, own.answer) for own in rounds),
        bound=idle + sum(own.answer.bound for own in rounds),
        idle=idle,
        phase_prices=np.max(
            [prices * ~next_phases(snapshot), *(own.room_prices for _, own in priced)], axis=0
        ),
        money_price=max(own.money_price + told.money_price for told, own in priced),
        warnings=[late] if timed_out else [],
        send_rows=send_rows(snapshot, outlook, sends) if options.policy == "paper" else {},
        rounds=rounds,
    )
    wanted = np.bincount(ahead.phase, minlength=len(phases))
    quiet = not result.money_price and bool((wanted <= phases.room).all())
    state = with_crowds(snapshot, with_leads(snapshot, state, sends), outlook)
    return result, with_bars(snapshot, state, *_bars(snapshot, stakes, settled), quiet)


def _auction(snapshot: Snapshot, outlook: Outlook, stakes: Stakes, options: Options) -> Auction:
    return Auction(
        snapshot, outlook, stakes, options.max_planners, options.time_limit_s, options.whole_program
    )


def _riding(snapshot: Snapshot, rows: Ints, riders: Links) -> Bools:
    """Which of these opportunities are in a phase in which their request has one of these rides."""
    ahead, phases = snapshot.opportunities, len(snapshot.phases)
    seated = riders.request * phases + ahead.phase[riders.opportunity]
    return np.isin(ahead.request[rows] * phases + ahead.phase[rows], seated)


def _sends(snapshot: Snapshot, stakes: Stakes, settled: Settled) -> Ints:
    rows = stakes.rows[settled.chosen]
    return rows[snapshot.phases.due[snapshot.opportunities.phase[rows]]]


def _best_first(snapshot: Snapshot, outlook: Outlook, sends: Ints) -> Ints:
    ahead = snapshot.opportunities
    worth = outlook.ahead[sends] * (1 - ahead.cloud[sends]) * ahead.value[sends]
    return sends[np.argsort(-worth, kind="stable")]


def _bars(snapshot: Snapshot, stakes: Stakes, settled: Settled) -> tuple[Ints, Floats, Ints]:
    """The due phases that were wanted, what a send had to add to get in, and how many tried.

    The bar is the highest of three: the price of a place and its fee, what the weakest send in a
    contested phase adds, and the most that a request left with nothing would have added.
    """
    ahead, phases = snapshot.opportunities, snapshot.phases
    answer, links = settled.rounds[0].answer, stakes.links
    due = np.flatnonzero(phases.due[ahead.phase[stakes.rows]])
    rows = stakes.rows[due]
    phase, fee = ahead.phase[rows], ahead.fee[rows]
    rivals = np.bincount(phase, minlength=len(phases))
    mean_fee = np.bincount(phase, fee, len(phases)) / np.maximum(rivals, 1)
    bars = answer.room_prices + (answer.money_price + stakes.money_price) * mean_fee

    added = stakes.worth(due[:, None]) + stakes.money_price * fee
    sent = np.isin(due, settled.chosen, kind="table")
    if len(rides := settled.served[settled.served >= len(stakes.rows)]):
        carrier = np.searchsorted(stakes.rows, links.opportunity[rides])
        added += np.bincount(carrier, stakes.worth(rides[:, None]), len(stakes.rows))[due]
    weakest = np.full(len(phases), np.inf)
    np.minimum.at(weakest, phase[sent], added[sent])
    full = np.bincount(phase[sent], minlength=len(phases)) >= np.maximum(phases.room, 1)
    bars = np.maximum(bars, np.where(full & (rivals > phases.room), weakest, 0))
    served = np.zeros(len(snapshot.queue), dtype=bool)
    served[links.request[settled.served]] = True
    left = ~served[ahead.request[rows]]
    if snapshot.queue.purses is not None:
        left &= ~_out_of_funds(snapshot, rows, _sends(snapshot, stakes, settled))
    np.maximum.at(bars, phase[left], added[left])
    wanted = np.flatnonzero(rivals)
    return wanted, bars[wanted], rivals[wanted]


def _out_of_funds(snapshot: Snapshot, rows: Ints, sends: Ints) -> Bools:
    """Which of these opportunities a purse could not pay for on top of the sends.

    That they were left out says nothing of how hard it is for others to get in.
    """
    ahead, purses = snapshot.opportunities, snapshot.queue.purses
    assert purses is not None
    funds = np.append(Supplies.of(snapshot).less(snapshot, sends, ahead.fee[sends]).funds, np.inf)
    least = funds[purses[ahead.request[rows]]].min(axis=1, initial=np.inf)
    return np.asarray(ahead.fee[rows] > least * (1 + 1e-12))
