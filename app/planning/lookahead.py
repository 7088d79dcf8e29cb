"""The look-ahead policy: a send is weighed against carrying on, at prices of capacity and money.

Its constants are shares of the queue's mean value, of the mean fee and of the income, so that no
plan depends on the currency.
"""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Floats, Ints
from .chains import Chains
from .clouds import Results
from .snapshot import Snapshot
from .stakes import Outlook, Stakes, iterations_until, next_phases, usable
from .state import State, share_known, stored_prices, with_pressure, with_prices

PATIENCE = 0.97
"""The share of the value of carrying on that is counted. At 1, a request on idle planners would
gain nothing by going now, and wait for its last few opportunities."""

_FIRST_PRICE = 0.17
_PRICE_STEP = 0.017
_PRICE_STEP_EVERY_S = 900.0
_SOFTNESS = 0.05
"""The span of gains over which demand rises from nothing to a whole send."""
_DEAREST_FEE = 1.35
"""What a mean fee is worth when the wallet is empty."""
_SAVINGS_S = 2.5 * 3600
"""The price of money falls by a factor of e for each such span of income in the wallet."""


@dataclass(frozen=True)
class _Links:
    """The usable opportunities of requests that are not urgent, by request and then cut-off."""

    rows: Ints
    phase: Ints
    chance: Floats
    worth: Floats
    fee: Floats
    alive: Floats
    """The chance that all of the request's assignments in flight fail."""
    chains: Chains
    mean_value: float


def look_ahead(
    snapshot: Snapshot, outlook: Outlook, state: State, room: Ints, wallet: float
) -> tuple[Stakes, Floats, State]:
    """The stakes of each planner's next phases, the price of every phase, and the new state."""
    ahead, phases = snapshot.opportunities, snapshot.phases
    links = _links(snapshot, outlook)
    pressure, state = with_pressure(snapshot, state, _fees_wanted(snapshot, links, room))
    money_price = _money_price(snapshot, links, wallet, pressure)
    net = links.worth - money_price * links.fee
    prices = _capacity_prices(snapshot, state, links, net, room)

    is_next = next_phases(snapshot)
    net -= np.where(is_next, np.inf, prices)[links.phase]
    _, later = links.chains.carry_on(net, 1 - links.chance)
    carry_on = np.zeros(len(snapshot.queue))
    carry_on[ahead.request[links.rows[links.chains.first]]] = PATIENCE * later
    rows = np.sort(links.rows[is_next[links.phase]])
    results = Results(snapshot, outlook, rows, carry_on)
    stakes = Stakes(
        rows=rows,
        worth=results.worth(money_price * ahead.fee[rows]),
        cost=ahead.fee[rows] * phases.due[ahead.phase[rows]],
        idle=float(results.idle[~snapshot.queue.urgent].sum()),
        money_price=money_price,
    )
    return stakes, prices, with_prices(snapshot, state, prices)


def _links(snapshot: Snapshot, outlook: Outlook) -> _Links:
    ahead, phases = snapshot.opportunities, snapshot.phases
    rows = np.flatnonzero(usable(snapshot) & ~snapshot.queue.urgent[ahead.request])
    turn = np.empty(len(phases), dtype=np.intp)
    turn[np.argsort(phases.cutoff_s, kind="stable")] = np.arange(len(phases))
    rows = rows[np.argsort((ahead.request * len(phases) + turn[ahead.phase])[rows], kind="stable")]
    request, value = ahead.request[rows], ahead.value[rows]
    chance = (outlook.ahead * (1 - ahead.cloud))[rows]
    all_fail = Results(snapshot, outlook, rows[:0], np.zeros(len(snapshot.queue))).all_fail
    return _Links(
        rows=rows,
        phase=ahead.phase[rows],
        chance=chance,
        worth=chance * value,
        fee=ahead.fee[rows],
        alive=all_fail[request],
        chains=Chains(request),
        mean_value=float(value.mean()) if len(rows) else 0.0,
    )


def _capacity_prices(
    snapshot: Snapshot, state: State, links: _Links, net: Floats, room: Ints
) -> Floats:
    """Move each phase's price a little towards where demand meets its room.

    Room is kept back for the share of sends that usually goes to requests not yet known.
    """
    supply = room * share_known(state, iterations_until(snapshot) * snapshot.step_s)
    prices = stored_prices(snapshot, state)
    crowded = np.bincount(links.phase, minlength=len(prices)) > supply
    prices = np.where(np.isnan(prices), _FIRST_PRICE * links.mean_value * crowded, prices)
    softness = max(_SOFTNESS * links.mean_value, 1e-12)
    for _ in range(min(max(round(snapshot.step_s / _PRICE_STEP_EVERY_S), 2), 12)):
        priced = net - prices[links.phase]
        after, _ = links.chains.carry_on(priced, 1 - links.chance)
        go = np.clip(0.5 + (priced - links.chance * after) / softness, 0, 1)
        wanted = links.alive * go * links.chains.all_missed_before(go * links.chance)
        demand = np.bincount(links.phase, wanted, len(prices))
        excess = (demand - supply) / np.maximum(np.maximum(demand, supply), 1e-9)
        prices = np.maximum(prices + _PRICE_STEP * links.mean_value * excess, 0)
    return prices


def _fees_wanted(snapshot: Snapshot, links: _Links, room: Ints) -> float:
    """What the due phases would be paid if money were free."""
    due = np.flatnonzero(snapshot.phases.due[links.phase])
    phase, alive = links.phase[due], links.alive[due]
    sends = np.bincount(phase, alive, len(room))
    fees = np.bincount(phase, alive * links.fee[due], len(room))
    return float(fees @ np.minimum(1, room / np.maximum(sends, 1e-9)))


def _money_price(snapshot: Snapshot, links: _Links, wallet: float, pressure: float) -> float:
    """High when the wallet is low, and 0 while the income covers all that is wanted."""
    saved = snapshot.income * max(_SAVINGS_S / snapshot.step_s, 1)
    # Money must be nearly free before the wallet overflows, or it would be saved only to be lost.
    saved = min(saved, (snapshot.max_wallet - snapshot.income) / 4)
    fees = links.fee[links.fee > 0]
    if not len(fees) or saved <= 0:
        return 0.0
    dearest = _DEAREST_FEE * links.mean_value / fees.mean()
    return float(dearest * np.exp(-wallet / saved) * np.clip(2 * (pressure - 1), 0, 1))
