"""Estimates which of a request's opportunities would be sent, in scenarios from quiet to crowded.

A bar is the expected value that a send must add to get a place in a phase. A scenario sets one for
each phase, from the planner's recent bars and the phase's own price. An opportunity's gain is its
worth, or expected value, less what the policy expects from later ones. It is sent if its gain is
above the bar, and has an even chance if it is level with it.
"""

import numpy as np
from numpy.typing import NDArray

from ..domain.arrays import Floats, Ints
from ..domain.sorting import order_by
from .candidates import ClearSkyChances, allowance, funds, iterations_until, predict, usable
from .chains import Chains, blocks
from .crowds import most_likely
from .lookahead import PATIENCE
from .order_odds import turns
from .paper import send_features
from .plan import Options
from .price_floor import PriceFloor
from .snapshot import Snapshot
from .state import State, recent_bars, stored_prices

SCENARIOS = 5

_LOWEST_QUANTILE = {"paper": 0.5}
"""The lowest quantile of recent bars that a scenario takes, under a policy that keeps no prices. A
pass that suits a request suits its neighbours too, so it seldom meets the lowest bars.
"""
_PRICE_SHARE, _PRICE_SPREAD = 0.9, 0.25
"""The bar that a phase's price stands for, as a share of it, and how far scenarios vary that."""
_BAR_SPREAD = 0.05
"""How far scenarios vary a bar, so that a request that ties with many others wins in some of them
and loses in the rest.
"""
_BAR_LUCK = 0.05
"""How much one phase's bar differs from the next within a scenario, as a share of it. A request
that is just below the usual bar still gets into some phase, and one just above it misses some.
"""
_CONTESTED_FROM = 0.1
"""An opportunity is wholly contested once the bar is this share of its worth."""
_BEHIND_ANOTHER = 1 / 3
"""The share of its gain that a send keeps while an earlier one is accepted and not yet over."""


def in_order_of_sending(snapshot: Snapshot, clear_sky: ClearSkyChances) -> Ints:
    """Return the usable opportunities by request, then iteration, then falling worth."""
    opportunities = snapshot.opportunities
    able = usable(snapshot)
    if snapshot.settled is not None:
        able = np.where(np.isnan(snapshot.settled), able, snapshot.settled == 1)
    rows = np.flatnonzero(able)
    worth = (clear_sky.opportunities * (1 - opportunities.cloud) * opportunities.value)[rows]
    when = iterations_until(snapshot)[opportunities.phase[rows]] + 0.5 / (1 + worth)
    return rows[order_by(opportunities.request[rows], when)]


def send_chances(
    snapshot: Snapshot,
    state: State,
    options: Options,
    clear_sky: ClearSkyChances,
    accept: Floats,
    order: Ints,
    floor: PriceFloor | None = None,
) -> NDArray[np.float32]:
    """Return, by scenario, each opportunity's chance of a send if its request is still open."""
    opportunities = snapshot.opportunities
    bars = _bars(snapshot, state, options)
    sent = np.zeros((SCENARIOS, len(opportunities)), dtype=np.float32)
    floor = floor or floor_for_odds(snapshot, state, options, clear_sky)
    placed = np.full(len(opportunities), np.nan, np.float32)
    if floor is not None:
        in_turn = turns(snapshot, clear_sky, floor, accept, order)
        placed[in_turn.rows] = in_turn.placed
    for rows in blocks(opportunities.request, order):
        block = _Block(snapshot, clear_sky, accept, rows)
        if floor is not None:
            block.least, block.placed = floor.beyond_money(rows), placed[rows]
        gain = block.paper_gain() if options.policy == "paper" else None
        urgent = snapshot.queue.urgent[opportunities.request[rows]]
        most = np.where(urgent, 1.0, most_likely(snapshot, state, clear_sky, rows))
        for scenario, own in enumerate(bars):
            sent[scenario, rows] = most * block.sends(own, gain, options.max_planners)
    if snapshot.settled is not None:
        sent[:, snapshot.settled == 1] = 1
    return sent


def floor_for_odds(
    snapshot: Snapshot, state: State, options: Options, clear_sky: ClearSkyChances
) -> PriceFloor | None:
    """Return the floor on prices, if the policy has one and anything has a price."""
    if options.policy != "lookahead" or not snapshot.opportunities.fee.any():
        return None
    price, shortage = state.get("money_price", (0, 0))
    floor = PriceFloor(snapshot, clear_sky, usable(snapshot), price)
    floor.give_way(shortage)
    return floor


def contested(
    snapshot: Snapshot, state: State, options: Options, clear_sky: ClearSkyChances
) -> Floats:
    """Return how far each opportunity must compete for its place or its fee, from 0 to 1."""
    opportunities = snapshot.opportunities
    bar = _bars(snapshot, state, options).mean(axis=0)[opportunities.phase]
    if not bar.any():
        return np.asarray(bar)
    worth = clear_sky.opportunities * (1 - opportunities.cloud) * opportunities.value
    competes = usable(snapshot) & ~snapshot.queue.urgent[opportunities.request]
    if snapshot.settled is not None:
        competes &= np.isnan(snapshot.settled)
    return np.asarray(competes * np.minimum(bar / (_CONTESTED_FROM * worth + 1e-12), 1))


def _clears(times: Floats) -> Floats:
    """Return the chance of a place for a gain that is so many times its bar."""
    return np.asarray(1 / (1 + np.exp(np.clip((1 - times) / _BAR_LUCK, -50, 50))))


def _bars(snapshot: Snapshot, state: State, options: Options) -> Floats:
    """Return the bars, with a row for each scenario and a column for each phase."""
    shares = (np.arange(SCENARIOS) + 0.5) / SCENARIOS
    lowest = _LOWEST_QUANTILE.get(options.policy, 0.0)
    levels = lowest + (1 - lowest) * shares
    recent = [recent_bars(snapshot, state, planner.key, levels) for planner in snapshot.planners]
    bars = np.reshape(recent, (-1, SCENARIOS))[snapshot.phases.planner].T
    offsets = np.linspace(-0.5, 0.5, SCENARIOS)[:, None]
    prices = stored_prices(snapshot, state) * _PRICE_SHARE * (1 + _PRICE_SPREAD * offsets)
    return np.asarray(np.fmax(bars * (1 + _BAR_SPREAD * offsets), prices))


class _Block:
    """Some requests' usable opportunities, in order of sending."""

    def __init__(
        self, snapshot: Snapshot, clear_sky: ClearSkyChances, accept: Floats, rows: Ints
    ) -> None:
        opportunities, phases = snapshot.opportunities, snapshot.phases
        self._snapshot, self._clear_sky, self._rows = snapshot, clear_sky, rows
        self._request, self._phase = opportunities.request[rows], opportunities.phase[rows]
        self._chance = clear_sky.opportunities[rows] * (1 - opportunities.cloud[rows])
        self._value, self._fee, self._accept = (
            opportunities.value[rows],
            opportunities.fee[rows],
            accept[rows],
        )
        self._ordinary = ~snapshot.queue.urgent[self._request]
        self.least: Floats | float = 0
        """What the floor on prices charges for each, beyond what the bars do."""
        self.placed: NDArray[np.float32] | None = None
        """The chance that each paid order has its turn, and NaN for other sends."""
        self._funds = funds(snapshot)[self._phase]
        if snapshot.purses is not None or snapshot.reserve:
            self._funds = np.minimum(self._funds, allowance(snapshot, rows, in_all=True))

        sent_at = iterations_until(snapshot).astype(np.intp)
        over_at = np.maximum((phases.end_s - snapshot.now_s) // snapshot.step_s, sent_at) + 1
        offset = self._request * int(over_at.max() + 1)
        iteration = offset + sent_at[self._phase]
        self._iteration = iteration
        self._chains, self._same_iteration = Chains(self._request), Chains(iteration)
        self._over = np.searchsorted(iteration, offset + over_at.astype(np.intp)[self._phase])

    def paper_gain(self) -> Floats:
        """Return about what each send adds in the paper's Algorithm 1.

        Later opportunities are weighed by the send estimator's chance that they are sent.
        """
        snapshot, rows = self._snapshot, self._rows
        means = [planner.estimators.send.mean for planner in snapshot.planners]
        features = send_features(snapshot, self._clear_sky, rows)
        later = (predict(means, snapshot.opportunities.planner[rows], features) * self._chance)[
            ::-1
        ]
        back, value = Chains(self._request[::-1]), self._value[::-1]
        mean_value = back.summed_before(later * value) / np.maximum(back.summed_before(later), 1e-6)
        expected = (1 - back.all_missed_before(later)) * np.minimum(mean_value, value)
        return np.asarray(self._chance * (value - PATIENCE * expected)[::-1])

    def sends(self, bars: Floats, gain: Floats | None, max_planners: int) -> Floats:
        """Return the chance that each opportunity is sent at these bars.

        If `gain` is None, the look-ahead policy's gain is used.
        """
        chance, worth = self._chance, self._chance * self._value - self.least
        bar = bars[self._phase] * self._ordinary
        if gain is None:
            gain = worth - PATIENCE * chance * self._chains.carry_on(worth - bar, 1 - chance)[0]
        gain = np.where(self._ordinary, gain, worth)
        in_turn = np.zeros(len(gain), bool) if self.placed is None else ~np.isnan(self.placed)
        gain = np.where(in_turn, worth, gain)
        go = (gain > 0).astype(float)
        if bar.any():
            times = np.divide(gain, bar, out=np.full(len(bar), np.inf), where=bar > 0)
            alone, behind = go * _clears(times), go * _clears(_BEHIND_ANOTHER * times)
            go = np.where(in_turn, alone, behind + (alone - behind) * self._none_pending(alone))
        if self.placed is not None:
            go[in_turn] *= self.placed[in_turn]
        if self._snapshot.settled is not None:
            go[self._snapshot.settled[self._rows] == 1] = 1
        together = self._same_iteration.summed_before(go * ~in_turn)
        go *= np.where(in_turn, 1, np.clip(max_planners - together, 0, 1))
        if self._snapshot.queue.parallel is not None:
            self._hold_to_parallel(go, self._snapshot.queue.parallel)
        paid = np.flatnonzero(go * self._fee)
        if len(paid):
            fee = self._fee[paid]
            left = self._funds[paid] - Chains(self._request[paid]).summed_before(go[paid] * fee)
            go[paid] *= left >= fee * (1 - 1e-6)
        return go

    def _hold_to_parallel(self, go: Floats, parallel: Floats) -> None:
        """Lower `go` where the sends expected to be open, given that all fail, leave no place.

        A rejected send is open for one iteration, and one now in flight only for this one.
        """
        snapshot, chains = self._snapshot, self._chains
        capped = np.isfinite(parallel[self._request[chains.first]])
        if not capped.any():
            return
        first, lengths = chains.first[capped], chains.lengths[capped]
        flying = np.bincount(snapshot.in_flight.request, minlength=len(parallel))
        now, later = parallel[self._request], np.maximum(parallel + flying, 1)[self._request]
        most = np.where(snapshot.phases.due[self._phase], now, later)
        stays = (self._accept - self._chance) / np.maximum(1 - self._chance, 1e-9)
        answered = np.searchsorted(self._iteration, self._iteration, side="right")
        busy, freed = np.zeros(len(first)), np.zeros(len(go) + 1)
        for step in range(lengths.max()):
            live = np.flatnonzero(lengths > step)
            link = first[live] + step
            busy[live] -= freed[link]
            go[link] = np.minimum(go[link], np.maximum(most[link] - busy[live], 0))
            busy[live] += go[link]
            freed[answered[link]] += go[link] * (1 - stays[link])
            freed[self._over[link]] += go[link] * stays[link]

    def _none_pending(self, go: Floats) -> Floats:
        """Return the chance that no earlier send is accepted and still under way.

        All earlier sends are taken to fail, since the request would otherwise be closed.
        """
        free = np.log((1 - go * self._accept + 1e-9) / (1 - go * self._chance + 1e-9))
        change = np.append(0.0, free) - np.bincount(self._over, free, len(go) + 1)
        return np.asarray(np.minimum(np.exp(np.cumsum(change)[:-1]), 1))
