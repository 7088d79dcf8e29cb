"""The look-ahead policy, which weighs a send against carrying on without it.

The value of carrying on is what a request can expect from its later opportunities, after paying a
price for a place in each phase and a price for money. Prices and worths are in units of request
value. A chain is one request's opportunities in order of time, and a link is one of them.

The constants are shares of the queue's mean value, of the mean fee and of the income, so that no
plan depends on the currency.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from .candidates import CandidateSends, ClearSkyChances, iterations_until, next_phases, usable
from .chains import Chains, blocks
from .outlook import PATIENCE as PATIENCE
from .outlook import Outlook, all_in_flight_fail, best_bargain
from .pacing import paced
from .price_floor import PriceFloor, can_wait, is_order
from .sample import Sample
from .snapshot import Snapshot
from .state import (
    State,
    lately_wanted,
    share_known,
    stored_prices,
    with_demand,
    with_money_price,
    with_prices,
)

_FIRST_PRICE = 0.17
_PRICE_STEP = 0.05
"""The most that a price moves at once. Where windows are short, a phase's demand shows only a few
hours before it is due, and its price must keep up: good requests would else wait for cheap places
that never come.
"""
_PRICE_STEP_EVERY_S = 900.0
_SOFTNESS = 0.15
"""The span of gains over which demand rises from nothing to a whole send. It must be a few steps
wide, or prices swing.
"""
_DEAREST_FEE = 0.9
"""What a mean fee is worth when the wallet is empty, as a multiple of the mean value."""
_SAVINGS_S = 5 * 3600
"""The price of money falls by a factor of e for each such span of income in the wallet. With a
shorter span, each phase that is paid for swings the price, and nothing is saved in quiet hours.
"""
_MOST_OF_BEST_YIELD = 0.8
"""The cap on the price of money, as a share of the most value that a unit of it lately bought.
Above that, money would only be hoarded.
"""
_NUDGE = 0.05
"""A sampled request's value is raised by this share, to see how much of the rise it would keep."""


@dataclass(frozen=True)
class _Links:
    """Some requests' usable opportunities, by request and then cut-off."""

    phase: Ints
    chance: Floats
    net: Floats
    """Each link's expected value, less the charge for its fee."""
    is_order: Bools
    chains: Chains
    request: Ints
    """The request of each chain."""


def look_ahead(
    snapshot: Snapshot, clear_sky: ClearSkyChances, state: State, room: Ints, wallet: float
) -> tuple[CandidateSends, Floats, State]:
    """Return the candidate sends of the planners' next phases, all prices, and the new state."""
    outlook, state = ordinary_outlook(snapshot, clear_sky, state, room, wallet)
    return outlook.candidates(snapshot, clear_sky, outlook.offered(snapshot)), outlook.prices, state


def ordinary_outlook(
    snapshot: Snapshot, clear_sky: ClearSkyChances, state: State, room: Ints, wallet: float
) -> tuple[Outlook, State]:
    """Return what lies ahead for the requests that are not urgent, and the new state."""
    opportunities, able = snapshot.opportunities, usable(snapshot)
    ordinary = able & ~snapshot.queue.urgent[opportunities.request]
    is_next = next_phases(snapshot)
    rows = np.flatnonzero(ordinary & is_next[opportunities.phase])
    alive = all_in_flight_fail(snapshot, clear_sky)
    mean_value = float(opportunities.value[ordinary].mean()) if ordinary.any() else 0.0

    wanted = _fees_wanted(snapshot, rows, alive, room)
    pressure, best_yield, state = with_demand(
        snapshot, state, wanted, _best_yield(snapshot, clear_sky, rows)
    )
    shortage = float(np.clip(2 * (pressure - 1), 0, 1))
    money_price = shortage * _money_price(snapshot, opportunities.fee[ordinary], mean_value, wallet)
    shortage *= snapshot.wallet + snapshot.income <= snapshot.max_wallet
    floor = PriceFloor(snapshot, clear_sky, able)
    floor.give_way(shortage)
    pace_price, state = paced(snapshot, state, floor, alive, wallet)
    floor.money_price = max(min(money_price, _MOST_OF_BEST_YIELD * best_yield), pace_price)
    sample = snapshot.sample
    known = ordinary if sample is None else ordinary & sample.searched[opportunities.request]
    pieces = _links(snapshot, known, floor)
    prices = _capacity_prices(snapshot, state, pieces, alive, room, mean_value)

    request, chance, net = floor.later_orders()
    by_orders, bargain = np.zeros((2, len(snapshot.queue)))
    if len(request):
        chains = Chains(request)
        by_orders[request[chains.first]] = chains.carry_on(net, 1 - chance)[1]
        np.maximum.at(bargain, request, net / chance)
    unhurried = carry_on = _carry_on(pieces, np.where(is_next, np.inf, prices), by_orders, sample)
    if len(patient := rows[can_wait(snapshot, rows)]):
        bargain = np.maximum(bargain, best_bargain(snapshot, floor, patient, prices))
        unhurried = _carry_on(pieces, prices, bargain, sample)
    outlook = Outlook(rows, False, floor, alive, PATIENCE * carry_on, unhurried, prices)
    return outlook, with_money_price(
        with_prices(snapshot, state, prices), floor.money_price, shortage
    )


def _carry_on(
    pieces: list[_Links], prices: Floats, last: Floats, sample: Sample | None = None
) -> Floats:
    """Return what each request expects of the phases at these prices, and of `last` after them."""
    if sample is not None:
        rise = _NUDGE * np.maximum(sample.value, 1e-9)
        richer = [
            replace(
                own, net=own.net + own.chance * np.repeat(rise[own.request], own.chains.lengths)
            )
            for own in pieces
        ]
        worth = _carry_on(pieces, prices, last)
        slope = (_carry_on(richer, prices, last + rise * (last > 0)) - worth) / rise
        return np.maximum(sample.expected(worth, slope), last)
    expected = last.copy()
    for links in pieces:
        net = np.where(links.is_order, -np.inf, links.net - prices[links.phase])
        if last.any():
            net -= links.chance * np.repeat(last[links.request], links.chains.lengths)
        expected[links.request] += links.chains.carry_on(net, 1 - links.chance)[1]
    return expected


def _links(snapshot: Snapshot, kept: Bools, floor: PriceFloor) -> list[_Links]:
    """Return the `kept` opportunities as chains, in blocks of whole requests."""
    opportunities, phases = snapshot.opportunities, snapshot.phases
    place = np.empty(len(phases), dtype=np.intp)
    place[np.argsort(phases.cutoff_s, kind="stable")] = np.arange(len(phases))
    order = np.flatnonzero(kept)
    order = order[
        np.argsort(
            (opportunities.request * len(place) + place[opportunities.phase])[order], kind="stable"
        )
    ]
    pieces = []
    for rows in blocks(opportunities.request, order):
        request, chance = opportunities.request[rows], floor.chance(rows)
        net, chains = chance * opportunities.value[rows] - floor.charge(rows), Chains(request)
        phase, ordered = opportunities.phase[rows], is_order(snapshot, rows)
        pieces.append(_Links(phase, chance, net, ordered, chains, request[chains.first]))
    return pieces


def _capacity_prices(
    snapshot: Snapshot, state: State, pieces: list[_Links], alive: Floats, room: Ints, unit: float
) -> Floats:
    """Move each phase's price a little towards where demand meets its room.

    Room is kept back for the share of sends that usually goes to requests not yet known, as far as
    the planner is in demand at all. `alive` is the chance that all of a request's assignments in
    flight fail, and `unit` the mean value.
    """
    unknown = 1 - share_known(state, iterations_until(snapshot) * snapshot.step_s)
    supply = room * (1 - unknown * lately_wanted(snapshot, state)[snapshot.phases.planner])
    prices = stored_prices(snapshot, state)
    count = np.ones(len(alive))
    if snapshot.sample is not None:
        count, alive = snapshot.sample.gathered(count), snapshot.sample.gathered(alive)
    rivals = (
        np.bincount(own.phase, np.repeat(count[own.request], own.chains.lengths), len(prices))
        for own in pieces
    )
    crowded = sum(rivals) > supply
    prices = np.where(np.isnan(prices), _FIRST_PRICE * unit * crowded, prices)
    for _ in range(min(max(round(snapshot.step_s / _PRICE_STEP_EVERY_S), 2), 12)):
        demand = sum(_demand(links, alive, prices, unit) for links in pieces)
        excess = (demand - supply) / np.maximum(np.maximum(demand, supply), 1e-9)
        prices = np.maximum(prices + _PRICE_STEP * unit * excess, 0)
    return prices


def _demand(links: _Links, alive: Floats, prices: Floats, unit: float) -> Floats:
    """Return the sends that these requests are expected to want in each phase."""
    chains, priced = links.chains, links.net - prices[links.phase]
    after, _ = chains.carry_on(priced, 1 - links.chance)
    go = np.clip(0.5 + (priced - links.chance * after) / max(_SOFTNESS * unit, 1e-12), 0, 1)
    wanted = np.repeat(alive[links.request], chains.lengths) * go
    wanted *= chains.all_missed_before(go * links.chance)
    return np.asarray(np.bincount(links.phase, wanted, len(prices)), dtype=float)


def _fees_wanted(snapshot: Snapshot, rows: Ints, alive: Floats, room: Ints) -> Floats:
    """Return what each due phase would be paid for these opportunities if money were free."""
    opportunities = snapshot.opportunities
    due = rows[snapshot.phases.due[opportunities.phase[rows]]]
    phase, needed = opportunities.phase[due], alive[opportunities.request[due]]
    sends = np.bincount(phase, needed, len(room))
    fees = np.bincount(phase, needed * opportunities.fee[due], len(room))
    return np.asarray(fees * np.minimum(1, room / np.maximum(sends, 1e-9)))


def _best_yield(snapshot: Snapshot, clear_sky: ClearSkyChances, rows: Ints) -> float:
    """Return the most expected value that a unit of money buys among these opportunities."""
    opportunities = snapshot.opportunities
    paid = rows[opportunities.fee[rows] > 0]
    worth = (
        clear_sky.opportunities[paid] * (1 - opportunities.cloud[paid]) * opportunities.value[paid]
    )
    return float((worth / opportunities.fee[paid]).max(initial=0))


def _money_price(snapshot: Snapshot, fees: Floats, unit: float, wallet: float) -> float:
    """Return the price of money, which is high when the wallet is low.

    It holds in full once the fees lately wanted are 1.5 times the income. `unit` is the mean value.
    """
    saved = snapshot.income * max(_SAVINGS_S / snapshot.step_s, 1)
    # Money must be nearly free before the wallet overflows, or it would be saved only to be lost.
    saved = min(saved, (snapshot.max_wallet - snapshot.reserve - snapshot.income) / 4)
    fees = fees[fees > 0]
    if not len(fees) or saved <= 0:
        return 0.0
    dearest = _DEAREST_FEE * unit / fees.mean()
    return float(dearest * np.exp(-wallet / saved))
