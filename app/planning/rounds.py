"""Choosing among a policy's candidate sends, by the programs that the allocator solves.

A round is one program and its answer. One round is enough unless scenes are shared. Then a send
serves its own request, the carrier, and other requests, the riders; a link pairs a send with one of
these. Sends that serve the same request are pooled into one row of the program.

A purse is the money left under one cap on spending. A provisional send is one for a phase that is
not yet due.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..allocation.allocate import allocate
from ..allocation.pools import Offers, Pooled, pool
from ..allocation.program import Allocation, Caps, Choices, Program, within_caps
from ..allocation.worth import Valuation
from ..domain.arrays import Bools, Floats, Ints
from .candidates import CandidateSends, ClearSkyChances
from .links import chance_of
from .snapshot import Snapshot
from .tied_money import planner_purses

_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Supplies:
    """The room in each phase, and the money, that are left to allocate."""

    room: Ints
    wallet: float
    funds: Floats
    """The money left in each of the snapshot's purses, and then in those of planners' credit."""

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Supplies":
        funds = np.zeros(0) if snapshot.purses is None else np.maximum(snapshot.purses.left, 0)
        funds = np.append(funds, planner_purses(snapshot)[0])
        return cls(np.maximum(snapshot.phases.room, 0), max(snapshot.wallet, 0.0), funds)

    def less(self, snapshot: Snapshot, rows: Ints, cost: Floats, kept: float = 0) -> "Supplies":
        """Return what is left after these sends at this cost, with some money `kept` back."""
        opportunities, funds = snapshot.opportunities, self.funds
        for purse in purses_of(snapshot, rows).T:
            funds = np.maximum(funds - np.bincount(purse + 1, cost, len(funds) + 1)[1:], 0)
        room = self.room - np.bincount(opportunities.phase[rows], minlength=len(self.room))
        return Supplies(room, max(0.0, self.wallet - float(cost.sum()) - kept), funds)

    def for_routine(self, snapshot: Snapshot) -> "Supplies":
        """Return what is left without the money and the places that are for urgent requests."""
        left = self
        if snapshot.reserve:
            left = replace(left, wallet=max(round(left.wallet - snapshot.reserve, 6), 0.0))
        if snapshot.displaceable is not None:
            left = replace(left, room=np.maximum(left.room - snapshot.displaceable, 0))
        return left

    def keeping(self, snapshot: Snapshot, rows: Ints, most: float) -> "Supplies":
        """Return what is left once planners' credit keeps up to `most` for these later sends."""
        kept = np.zeros(len(self.funds) + 1)
        for purse in credit_purses(snapshot, rows).T:
            kept += np.bincount(purse + 1, snapshot.opportunities.fee[rows], len(kept))
        return replace(self, funds=np.maximum(self.funds - np.minimum(kept[1:], most), 0))


def purses_of(snapshot: Snapshot, rows: Ints) -> Ints:
    """Return the entries of `Supplies.funds` that pay for each opportunity, padded with -1."""
    credit, caps = credit_purses(snapshot, rows), snapshot.queue.purses
    return (
        credit if caps is None else np.hstack([caps[snapshot.opportunities.request[rows]], credit])
    )


def credit_purses(snapshot: Snapshot, rows: Ints) -> Ints:
    """Return those of them that stand for planners' credit."""
    lines, first = planner_purses(snapshot)[1], len(snapshot.purses or ())
    return np.asarray(np.where(lines < 0, -1, lines + first)[snapshot.opportunities.planner[rows]])


@dataclass(frozen=True)
class Round:
    """One program and its answer."""

    program: Program
    valuation: Valuation
    """The function that gives the worth, or added expected value, of the program's choices."""
    answer: Allocation
    request: Ints
    """The carrier of each choice."""
    planner: Ints
    due: Bools
    """Whether each limit's phase is due. `planner` gives that phase's planner."""


@dataclass(frozen=True)
class ChosenSends:
    """The sends that the allocation chose, and the rounds in which it chose them."""

    rounds: list[Round]
    """The rounds in order. The prices are those of the first."""
    chosen: Ints
    """The positions of the chosen sends in the candidates' `rows`, provisional ones included."""
    served: Ints
    """The links that were counted for the chosen sends."""


def worth_of(valuation: Valuation, answer: Allocation) -> float:
    """Return what an answer adds, counting once a request that is served from several rows."""
    if isinstance(valuation, Pooled):
        return float(valuation(answer.chosen[None])[0])
    return answer.worth


@dataclass(frozen=True)
class SendChooser:
    """Chooses among one set of candidate sends."""

    snapshot: Snapshot
    clear_sky: ClearSkyChances
    candidates: CandidateSends
    max_planners: int
    time_limit_s: float
    whole_program: bool

    def choose(self, supplies: Supplies, barred: Bools | None = None) -> ChosenSends:
        """Return the best sends within the supplies, leaving out the candidates that are `barred`.

        A request that gave up its own send for a ride, and is left with nothing, gets the send
        back in a further round for the room and money that remain.
        """
        candidates, links = self.candidates, self.candidates.links
        count, caps = len(candidates.rows), self._caps()
        limit = self.snapshot.opportunities.phase[candidates.rows]
        if len(links) == count and barred is None:
            only = self._round(
                Choices(links.request, limit, candidates.cost), candidates.worth, caps, supplies
            )
            return ChosenSends([only], only.answer.chosen, only.answer.chosen)

        send = np.searchsorted(candidates.rows, links.opportunity)
        gain = candidates.worth(np.arange(len(links))[:, None]) + candidates.money_price * links.fee
        expected = links.value * chance_of(self.snapshot, self.clear_sky, links)
        offers = Offers(send, links.request, expected, gain)
        live = np.ones(count, dtype=bool) if barred is None else ~barred
        waiting, apart = np.ones(len(self.snapshot.queue), dtype=bool), self._apart(caps)
        rounds: list[Round] = []
        chosen, served = [], []
        for _ in range(_MOST_ROUNDS):
            live &= (supplies.room[limit] > 0) & (candidates.cost <= supplies.wallet * (1 + 1e-12))
            if caps is not None:
                live &= within_caps(caps, supplies.funds, candidates.cost)
            if rounds and not live.any():
                break
            sends, own = np.flatnonzero(live), np.flatnonzero(live[send] & waiting[links.request])
            some = replace(offers.take(own), send=np.searchsorted(sends, send[own]))
            valuation = candidates.worth.take(own)
            row = links.request[sends]
            if len(own) > len(sends):
                pools = pool(some, valuation, limit[sends], links.fee[sends], apart[sends])
                sends, row, own = sends[pools.sends], pools.row, own[pools.credited]
                valuation = pools.worth
            choices = Choices(row, limit[sends], candidates.cost[sends])
            within = None if caps is None else caps.take(sends)
            last = self._round(choices, valuation, within, supplies)
            rounds.append(replace(last, request=links.request[sends]))
            chosen.append(sends[last.answer.chosen])
            served.append(own[np.isin(send[own], chosen[-1])])
            waiting[links.request[served[-1]]] = False
            live[sends] = False
            live &= waiting[links.request[:count]]
            supplies = supplies.less(
                self.snapshot, candidates.rows[chosen[-1]], candidates.cost[chosen[-1]]
            )
        return ChosenSends(rounds, np.concatenate(chosen), np.concatenate(served))

    def _round(
        self, choices: Choices, worth: Valuation, caps: Caps | None, supplies: Supplies
    ) -> Round:
        program = Program(
            choices, worth, supplies.room, supplies.wallet, self.max_planners, caps, supplies.funds
        )
        answer = allocate(program, self.time_limit_s, self.whole_program)
        phases = self.snapshot.phases
        return Round(program, worth, answer, choices.row, phases.planner, phases.due)

    def _caps(self) -> Caps | None:
        """Return each send's purses and its limit on parallel sends, or None if there are no caps.

        A provisional send counts as parallel if it is cut off before a due one could be over.
        """
        queue, phases, rows = self.snapshot.queue, self.snapshot.phases, self.candidates.rows
        purses = purses_of(self.snapshot, rows)
        if queue.parallel is None and not purses.shape[1]:
            return None
        request, most = self.candidates.links.request[: len(rows)], np.full(len(rows), np.inf)
        if queue.parallel is not None:
            phase, over_s = self.snapshot.opportunities.phase[rows], np.full(len(queue), -np.inf)
            due, parallel = phases.due[phase], queue.parallel[request]
            np.maximum.at(over_s, request[due], phases.end_s[phase[due]])
            counts = due | (phases.cutoff_s[phase] < over_s[request]) | (parallel < 1)
            most = np.where(counts & (parallel < self.max_planners), parallel, np.inf)
        return Caps(purses, most)

    def _apart(self, caps: Caps | None) -> Bools:
        """Mark the sends whose request could be given too many if they lay in several rows."""
        rows, queue = self.candidates.rows, self.snapshot.queue
        request = self.candidates.links.request[: len(rows)]
        due = self.snapshot.phases.due[self.snapshot.opportunities.phase[rows]]
        apart = np.bincount(request[due], minlength=len(queue)) > self.max_planners
        if caps is not None:
            apart[request[np.isfinite(caps.most)]] = True
        return np.asarray(apart[request])
