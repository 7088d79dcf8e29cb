"""One iteration's decision, as a pure function of a snapshot and what was remembered.

A policy gives each group of sends a worth, which is the expected value that it adds. Urgent
requests are allocated first, and the others share what remains. A send for a phase that is not yet
due is provisional: it is weighed, but not made.

The plan also records each due phase's bar, the worth that a send needed to get in. The odds are
later worked out from those bars.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..allocation.pools import Pooled
from ..domain.arrays import Bools, Floats, Ints
from ..estimation.estimators import Rows
from .candidates import (
    CandidateSends,
    ClearSkyChances,
    Links,
    clear_sky_chances,
    next_phases,
    usable,
)
from .cover import Covered, Ground, Scene, covered
from .crowds import with_crowds
from .links import links_of, with_riders
from .lookahead import ordinary_outlook
from .outlook import Outlook
from .pacing import within_pace
from .paper import myopic_candidates, paper_candidates, send_rows
from .rounds import ChosenSends, Round, SendChooser, Supplies, worth_of
from .snapshot import Rides, Snapshot
from .state import State as State
from .state import with_bars, with_leads
from .timetables.fitting import Fleet, Timetable, Timetabler
from .urgent import awaited, money_to_keep, urgent_candidates, urgent_outlook

POLICIES: tuple[str, ...] = ("lookahead", "paper")
"""The policies that the service may select. `plan` also knows the baseline `myopic`."""


@dataclass(frozen=True)
class Options:
    """The policy to plan by, and the limits on the allocation."""

    policy: str
    max_planners: int = 3
    """The most sends that one request gets in one iteration."""
    time_limit_s: float = 60
    whole_program: bool = False


@dataclass(frozen=True)
class Plan:
    """The sends that one iteration chose, with their expected value and the prices behind them."""

    sends: Ints
    """The sends, as rows of the snapshot's opportunities: urgent ones first, and then by worth."""
    objective: float
    """The queue's expected value, with provisional choices for phases that are not yet due."""
    bound: float
    idle: float
    """What the queue is expected to earn if nothing is sent."""
    phase_prices: Floats
    """What one more place is worth, for each row of the snapshot's phases."""
    money_price: float
    warnings: list[str] = field(default_factory=list)
    send_rows: dict[int, Rows] = field(default_factory=dict)
    """The rows that train each planner's send estimator, by the planner's position."""
    rounds: list[Round] = field(default_factory=list)
    """The programs that were solved, from which the allocation can be replayed."""
    scenes: dict[int, Scene] = field(default_factory=dict)
    """The sends that are for several requests, or are shaped, by their carriers' rows."""
    rides: Rides | None = None
    """The rides that were counted on, which take in those of `scenes`."""
    scenes_fixed: bool = False
    """Whether scenes, riders or routes were settled first. The bound knows only what they left."""
    timetable: Timetable = field(default_factory=Timetable)

    def fees(self, snapshot: Snapshot) -> Floats:
        """Return what each send costs."""
        fees = snapshot.opportunities.fee[self.sends]
        for place, row in enumerate(self.sends.tolist()):
            fees[place] = self.scenes[row].fee if row in self.scenes else fees[place]
        return fees


def plan(
    snapshot: Snapshot,
    state: State,
    options: Options,
    ground: Ground | None = None,
    fleet: Fleet | None = None,
) -> tuple[Plan, State]:
    """Choose the sends for the due phases, within their room, the wallet and the caps.

    With `ground`, the look-ahead policy covers requests that lie close together with shaped scenes.
    With `fleet`, planners that have a timetable are sent only what their assets can do together.
    """
    opportunities, phases = snapshot.opportunities, snapshot.phases
    clear_sky, left = clear_sky_chances(snapshot), Supplies.of(snapshot)
    looks_ahead = options.policy == "lookahead"
    stages: list[tuple[CandidateSends, ChosenSends]] = []
    covers: list[Covered] = []
    riders: Links | None = None
    timetabler = Timetabler(fleet, options.time_limit_s)

    def allocate(cover: Covered, without: Callable[[Ints], Covered] | None = None) -> None:
        chooser_of = partial(_chooser, clear_sky, options, riders)
        cover, choice = timetabler.choose(cover, without, chooser_of, left)
        covers.append(cover)
        stages.append((cover.candidates, choice))

    def look_ahead(first: Outlook, outlook_of: Callable[[Snapshot], Outlook]) -> None:
        def without(unfit: Ints) -> Covered:
            rest = replace(snapshot, unfit=opportunities.take(unfit))
            return _covered(rest, clear_sky, outlook_of(rest), options, ground, riders)

        allocate(_covered(snapshot, clear_sky, first, options, ground, riders), without)

    if snapshot.queue.urgent.any():
        if looks_ahead:
            look_ahead(urgent_outlook(snapshot, clear_sky), lambda s: urgent_outlook(s, clear_sky))
        else:
            allocate(Covered(snapshot, urgent_candidates(snapshot, clear_sky)))
        laid, taken = covers[0].snapshot, _sends(snapshot, *stages[0])
        kept = money_to_keep(snapshot)
        left = left.less(snapshot, taken, laid.opportunities.fee[taken], kept)
        left = left.keeping(snapshot, awaited(snapshot), kept) if snapshot.tied else left
        riders = links_of(laid, taken).take(slice(len(taken), None))
        snapshot, clear_sky = (
            with_riders(snapshot, clear_sky, riders) if riders else (snapshot, clear_sky)
        )

    left = left.for_routine(snapshot)
    prices: Floats = np.zeros(len(phases))
    if looks_ahead:
        given = clear_sky, state, left.room, left.wallet
        outlook, state = ordinary_outlook(snapshot, *given)
        prices, left = outlook.prices, within_pace(snapshot, state, left)
        look_ahead(outlook, lambda rest: ordinary_outlook(rest, *given)[0])
    elif options.policy == "paper":
        allocate(Covered(snapshot, paper_candidates(snapshot, clear_sky)))
    elif options.policy == "myopic":
        allocate(Covered(snapshot, myopic_candidates(snapshot)))
    else:
        raise ValueError(f"there is no policy called {options.policy}")
    laid, (candidates, selection) = covers[-1].snapshot, stages[-1]
    timetable = timetabler.timetable()

    sends = np.concatenate([_best_first(snapshot, clear_sky, _sends(snapshot, *t)) for t in stages])
    rounds = [own for _, choice in stages for own in choice.rounds]
    priced = [(offered, choice.rounds[0].answer) for offered, choice in stages]
    idle = sum(own.idle for own, _ in stages)
    timed_out = timetable.timed_out or any(own.answer.timed_out for own in rounds)
    late = f"the allocation stopped at its limit of {options.time_limit_s:g} s with its best so far"
    sent = set(sends.tolist())
    rides = [
        own.take(np.isin(own.opportunity, _sends(snapshot, *stage)))
        for cover, stage in zip(covers, stages, strict=True)
        if (own := cover.snapshot.rides) is not None
    ]
    result = Plan(
        sends=sends,
        objective=idle + sum(worth_of(own.valuation, own.answer) for own in rounds),
        bound=idle + sum(own.answer.bound for own in rounds),
        idle=idle,
        phase_prices=np.max(
            [prices * ~next_phases(snapshot), *(own.room_prices for _, own in priced)], axis=0
        ),
        money_price=max(own.money_price + offered.money_price for offered, own in priced),
        warnings=[late] if timed_out else [],
        send_rows=send_rows(snapshot, clear_sky, sends) if options.policy == "paper" else {},
        rounds=rounds,
        scenes={
            int(scene.rows[0]): scene
            for cover in covers
            for scene in cover.scenes
            if scene.rows[0] in sent and (len(scene.rows) > 1 or scene.sensor is not None)
        },
        rides=Rides.join(rides) if rides else None,
        scenes_fixed=any(cover.scenes for cover in covers)
        or len(timetable.unfit) > 0
        or any(isinstance(own.valuation, Pooled) for own in rounds),
        timetable=timetable,
    )
    wanted = np.bincount(opportunities.phase, minlength=len(phases))
    quiet = not result.money_price and bool((wanted <= phases.room).all())
    quiet &= not len(timetable.unfit)
    state = with_crowds(snapshot, with_leads(snapshot, state, sends), clear_sky)
    bars = _bars(laid, candidates, selection, timetable.unfit)
    return result, with_bars(snapshot, state, *bars, quiet)


def _covered(
    snapshot: Snapshot,
    clear_sky: ClearSkyChances,
    outlook: Outlook,
    options: Options,
    ground: Ground | None,
    riders: Links | None,
) -> Covered:
    """Place the scenes of an outlook. An urgent scene may hold ordinary requests too."""
    opportunities, rows = snapshot.opportunities, outlook.rows
    if outlook.urgent and ground is not None:
        rows = np.flatnonzero(usable(snapshot))
    rows = rows[snapshot.phases.due[opportunities.phase[rows]]]
    rows = rows[~_riding(snapshot, rows, riders)] if riders else rows
    limits = options.max_planners, options.time_limit_s
    return covered(snapshot, clear_sky, outlook, ground, rows, limits)


def _chooser(
    clear_sky: ClearSkyChances, options: Options, riders: Links | None, cover: Covered
) -> tuple[SendChooser, Bools | None]:
    """Return the chooser among some candidates, and mark those whose requests have a ride."""
    snapshot, candidates = cover.snapshot, cover.candidates
    chooser = SendChooser(
        snapshot,
        clear_sky,
        candidates,
        options.max_planners,
        options.time_limit_s,
        options.whole_program,
    )
    return chooser, _riding(snapshot, candidates.rows, riders) if riders else None


def _riding(snapshot: Snapshot, rows: Ints, riders: Links) -> Bools:
    """Mark the opportunities whose request already has one of these rides in the same phase."""
    opportunities, phases = snapshot.opportunities, len(snapshot.phases)
    riding = riders.request * phases + opportunities.phase[riders.opportunity]
    return np.isin(opportunities.request[rows] * phases + opportunities.phase[rows], riding)


def _sends(snapshot: Snapshot, candidates: CandidateSends, selection: ChosenSends) -> Ints:
    """Return the chosen opportunities that are in due phases, and so are really sent."""
    rows = candidates.rows[selection.chosen]
    return rows[snapshot.phases.due[snapshot.opportunities.phase[rows]]]


def _best_first(snapshot: Snapshot, clear_sky: ClearSkyChances, sends: Ints) -> Ints:
    opportunities = snapshot.opportunities
    worth = (
        clear_sky.opportunities[sends]
        * (1 - opportunities.cloud[sends])
        * opportunities.value[sends]
    )
    return sends[np.argsort(-worth, kind="stable")]


def _bars(
    snapshot: Snapshot, candidates: CandidateSends, selection: ChosenSends, unfit: Ints
) -> tuple[Ints, Floats, Ints]:
    """Return the due phases that were wanted, the bar of each, and how many sends tried for it.

    The bar is the highest of three: the price of a place and its fee, what the weakest send in a
    contested phase adds, and the most that a request left with nothing would have added. A
    phase is contested too if its timetable had no time for some rows, which are `unfit`.
    """
    opportunities, phases = snapshot.opportunities, snapshot.phases
    answer, links = selection.rounds[0].answer, candidates.links
    due = np.flatnonzero(phases.due[opportunities.phase[candidates.rows]])
    rows = candidates.rows[due]
    phase, fee = opportunities.phase[rows], opportunities.fee[rows]
    rivals = np.bincount(phase, minlength=len(phases))
    mean_fee = np.bincount(phase, fee, len(phases)) / np.maximum(rivals, 1)
    bars = answer.room_prices + (answer.money_price + candidates.money_price) * mean_fee

    added = candidates.worth(due[:, None]) + candidates.money_price * fee
    sent = np.isin(due, selection.chosen, kind="table")
    if len(rides := selection.served[selection.served >= len(candidates.rows)]):
        carrier = np.searchsorted(candidates.rows, links.opportunity[rides])
        added += np.bincount(carrier, candidates.worth(rides[:, None]), len(candidates.rows))[due]
    weakest = np.full(len(phases), np.inf)
    np.minimum.at(weakest, phase[sent], added[sent])
    full = np.bincount(phase[sent], minlength=len(phases)) >= np.maximum(phases.room, 1)
    contested = full & (rivals > phases.room)
    contested[np.intersect1d(opportunities.phase[unfit], phase[sent])] = True
    bars = np.maximum(bars, np.where(contested, weakest, 0))
    served = np.zeros(len(snapshot.queue), dtype=bool)
    served[links.request[selection.served]] = True
    left = ~served[opportunities.request[rows]] & ~np.isin(rows, unfit)
    if snapshot.queue.purses is not None:
        left &= ~_out_of_funds(snapshot, rows, _sends(snapshot, candidates, selection))
    np.maximum.at(bars, phase[left], added[left])
    rivals += np.bincount(opportunities.phase[np.setdiff1d(unfit, rows)], minlength=len(phases))
    wanted = np.flatnonzero(rivals)
    return wanted, bars[wanted], rivals[wanted]


def _out_of_funds(snapshot: Snapshot, rows: Ints, sends: Ints) -> Bools:
    """Mark the opportunities that a spending cap could not pay for on top of the sends.

    That they were left out says nothing of how hard it is for others to get in.
    """
    opportunities, purses = snapshot.opportunities, snapshot.queue.purses
    assert purses is not None
    funds = np.append(
        Supplies.of(snapshot).less(snapshot, sends, opportunities.fee[sends]).funds, np.inf
    )
    least = funds[purses[opportunities.request[rows]]].min(axis=1, initial=np.inf)
    return np.asarray(opportunities.fee[rows] > least * (1 + 1e-12))
