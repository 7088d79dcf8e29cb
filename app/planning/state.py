"""What planning remembers between iterations, as plain JSON of bounded size.

A bar is the expected value that a send had to add to get a place in a phase. A lead is how long a
request had been known when it was sent. A yield is the expected value that a unit of money buys.
Each `with_` function returns a new state, and leaves the old one as it was.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..domain.arrays import Floats, Ints
from .snapshot import Snapshot

State = dict[str, Any]
"""The remembered state, which has any of these keys or none:

- `bars`: by planner key and phase start, what a send had to add to be made, and how many tried;
- `crowds`: by planner key and phase start, who gets the last place of a phase that is overrun;
- `leads`: how long before their sends past requests were known, and when planning began;
- `prices`: by planner key and phase start, the look-ahead policy's prices of capacity;
- `money`: fading records of the fees that were wanted, the income, and the best yield of money;
- `money_price`: the look-ahead policy's latest price of money, and how short the income is;
- `pace`: when each credit that expires was first seen, and what new requests have asked since;
- `correction`: the shift and the slope by which the track record corrects the odds.
"""

_BARS = 24
_BAR_LIFE_S = 48 * 3600.0
_QUIET_BAR_LIFE_S = 8 * 3600.0
_BAR_HALF_LIFE_S = 12 * 3600.0
_LEADS_S = 60.0 * np.concatenate([[0, 1, 2, 5, 10, 15, 20], np.arange(30, 48 * 60 + 1, 30)])
_LEAD_HALF_LIFE_S = 7 * 86_400.0
_MONEY_HALF_LIFE_S = 6 * 3600.0


def with_bars(
    snapshot: Snapshot, state: State, phases: Ints, bars: Floats, rivals: Ints, quiet: bool
) -> State:
    """Return the state with these phases' bars, and without those that are too old or too many.

    `quiet` says that there is room and money for all that is asked, so a past rush is over.
    """
    oldest = snapshot.now_s - (_QUIET_BAR_LIFE_S if quiet else _BAR_LIFE_S)
    kept = {
        key: {start: bar for start, bar in own.items() if int(start) > oldest}
        for key, own in state.get("bars", {}).items()
    }
    for phase, *bar in zip(phases.tolist(), bars.tolist(), rivals.tolist(), strict=True):
        own = kept.setdefault(snapshot.planners[snapshot.phases.planner[phase]].key, {})
        start = str(round(snapshot.phases.start_s[phase]))
        own[start] = max(bar, own.get(start, bar))
        if len(own) > _BARS:
            del own[min(own, key=int)]
    return {**state, "bars": {key: own for key, own in kept.items() if own}}


def recent_bars(snapshot: Snapshot, state: State, key: str, levels: Floats) -> Floats:
    """Return these quantiles of a planner's latest bars, or zeros if it has had no demand.

    A bar counts once for each request that met it, and less as it ages.
    """
    stored = state.get("bars", {}).get(key, {})
    aged = [(*bar, max(0.0, snapshot.now_s - int(start))) for start, bar in stored.items()]
    if not (fresh := sorted(entry for entry in aged if entry[-1] < _BAR_LIFE_S)):
        return np.zeros(len(levels))
    bars, rivals, age_s = np.array(fresh).T
    weights = np.cumsum(rivals * 0.5 ** (age_s / _BAR_HALF_LIFE_S))
    return np.asarray(bars[np.searchsorted(weights, levels * weights[-1])])


def lately_wanted(snapshot: Snapshot, state: State) -> Floats:
    """Return the share of each planner's places that requests have lately tried for."""
    shares = np.zeros(len(snapshot.planners))
    for index, planner in enumerate(snapshot.planners):
        if (bars := state.get("bars", {}).get(planner.key)) and planner.capacity:
            tried = sum(min(rivals, planner.capacity) for _, rivals in bars.values())
            shares[index] = tried / (planner.capacity * len(bars))
    return shares


def with_leads(snapshot: Snapshot, state: State, sends: Ints) -> State:
    """Return the state with these sends counted by how long their requests had been known."""
    now_s = snapshot.now_s
    fresh = {"began_s": now_s, "at_s": now_s, "counts": [0.0] * len(_LEADS_S)}
    leads = state.get("leads", fresh)
    known_s = snapshot.queue.known_s[snapshot.opportunities.request[sends]]
    lead_s = np.where(known_s <= leads["began_s"], np.inf, np.maximum(now_s - known_s, 0))
    place = np.searchsorted(_LEADS_S, lead_s, side="right") - 1
    fading = 0.5 ** (max(0.0, now_s - leads["at_s"]) / _LEAD_HALF_LIFE_S)
    counts = fading * np.array(leads["counts"]) + np.bincount(place, minlength=len(_LEADS_S))
    return {**state, "leads": {**leads, "at_s": now_s, "counts": counts.tolist()}}


def share_known(state: State, ahead_s: Floats) -> Floats:
    """Return the share of sends made this long from now whose requests should be known already."""
    if "leads" not in state:
        return np.ones(len(ahead_s))
    at_least = np.cumsum(state["leads"]["counts"][::-1])[::-1]
    return np.asarray((1 + np.interp(ahead_s, _LEADS_S, at_least)) / (1 + at_least[0]))


def with_demand(
    snapshot: Snapshot, state: State, wanted: Floats, best_yield: float
) -> tuple[float, float, State]:
    """Return the fees lately wanted as a multiple of income, the best recent yield, and the state.

    `wanted` has the fees for each phase, and a yield is expected value for a unit of money.
    """
    now_s, step_s, phases = snapshot.now_s, snapshot.step_s, snapshot.phases
    first = {"at_s": now_s - step_s, "cutoff_s": 0.0, "wanted": 0.0, "steps": 0.0, "yield": 0.0}
    old = state.get("money", first)
    elapsed_s = max(0.0, now_s - old["at_s"])
    fading = 0.5 ** (elapsed_s / max(_MONEY_HALF_LIFE_S, step_s))
    # A phase may be due in several iterations, and counts in the first.
    newly_due = phases.due & (phases.cutoff_s > old["cutoff_s"])
    new = {
        "at_s": now_s,
        "cutoff_s": float(phases.cutoff_s[newly_due].max(initial=old["cutoff_s"])),
        "wanted": fading * old["wanted"] + float(wanted[newly_due].sum()),
        "steps": fading * old["steps"] + min(1.0, elapsed_s / step_s),
        "yield": max(fading * old["yield"], best_yield),
    }
    pressure = new["wanted"] / (new["steps"] * snapshot.income) if snapshot.income > 0 else 0.0
    return pressure, new["yield"], {**state, "money": new}


def with_money_price(state: State, price: float, shortage: float) -> State:
    return {**state, "money_price": [price, shortage]}


def stored_prices(snapshot: Snapshot, state: State) -> Floats:
    """Return the stored price of a place in each phase, or NaN for a phase that has none yet."""
    stored = state.get("prices", {})
    own = [stored.get(planner.key, {}) for planner in snapshot.planners]
    return np.array([own[planner].get(start, np.nan) for planner, start in phase_keys(snapshot)])


def with_prices(snapshot: Snapshot, state: State, prices: Floats) -> State:
    """Return the state with these prices. An absent planner keeps its own until all are past."""
    own: list[dict[str, float]] = [{} for _ in snapshot.planners]
    for (planner, start), price in zip(phase_keys(snapshot), prices.tolist(), strict=True):
        own[planner][start] = price
    stored = {planner.key: own[n] for n, planner in enumerate(snapshot.planners) if own[n]}
    for key, old in state.get("prices", {}).items():
        if key not in stored and max(map(int, old)) > snapshot.now_s:
            stored[key] = old
    return {**state, "prices": stored}


def phase_keys(snapshot: Snapshot) -> Iterator[tuple[int, str]]:
    """Return each phase's planner position, and its start as the state's keys write it."""
    starts = np.rint(snapshot.phases.start_s).astype(np.int64).tolist()
    return zip(snapshot.phases.planner.tolist(), map(str, starts), strict=True)
