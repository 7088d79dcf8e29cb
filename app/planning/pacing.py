"""Making credit last until it expires, when there is too little of it for all that is asked.

A yield is the value that a unit of money buys. Money is short if the queue, and the requests that
are likely to come before then, would cost more than there is. Its price is then the
yield at which it would just reach. The credit is also let out evenly over its life, since
a price cannot choose among requests that are all alike. Urgent requests are held to neither.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..domain.arrays import Floats
from ..domain.sky import DAY_S
from .price_floor import PriceFloor
from .rounds import Supplies
from .snapshot import Snapshot, TiedMoney
from .state import State

_HEAD_START = 0.3
"""The share of a credit that may be spent as soon as it is given."""
_UNDER_THE_LAST = 0.8
"""The price is this share of the yield at which the money runs out, so that those may have it."""
_HALF_LIFE_S = 5 * DAY_S
_LEAST_SPAN_S = 2 * DAY_S
_PAID_FOR = 0.7
"""The share of what is asked that comes to be paid for. The rest is free, or is never delivered."""
_DOUBT = 10
"""The rate of demand is believed by half once so many requests have come."""
_STEPS = 4
"""Past demand is counted by its yield, in this many steps for each doubling."""
_URGENT = "urgent"


def paced(
    snapshot: Snapshot, state: State, floor: PriceFloor, alive: Floats, wallet: float
) -> tuple[float, State]:
    """Return the price that makes the money last, and the state with this iteration's demand."""
    queue, tied = snapshot.queue, snapshot.tied
    if tied is None or not np.isfinite(tied.expires_s).any():
        return 0.0, {key: own for key, own in state.items() if key != "pace"}
    value = np.zeros(len(queue))
    np.maximum.at(value, snapshot.opportunities.request, snapshot.opportunities.value)
    priced = np.isfinite(floor.cheapest) & (value > 0)
    each = np.where(priced, floor.cheapest, 0)
    yields = np.where(queue.urgent | ~priced, np.inf, value / np.maximum(each, 1e-300))
    cost = np.minimum(each, floor.all_tries) * alive
    pace = _with_arrivals(snapshot, tied, state.get("pace", {}), yields, cost)

    left_s = float(tied.expires_s[np.isfinite(tied.expires_s)].max()) - snapshot.now_s
    believed = _PAID_FOR * pace["count"] / (pace["count"] + _DOUBT)
    times = believed * left_s / max(pace["span_s"], _LEAST_SPAN_S)
    past = [np.inf if key == _URGENT else 2 ** (int(key) / _STEPS) for key in pace["asked"]]
    waiting = priced & ~queue.urgent
    levels = np.append(yields[waiting], past)
    amounts = np.append(cost[waiting], times * np.array([*pace["asked"].values()]))
    order = np.argsort(-levels, kind="stable")
    money = wallet + snapshot.income * left_s / snapshot.step_s
    beyond = levels[order][np.cumsum(amounts[order]) > money]
    # A queue that is too dear is itself a sign of more to come, as far as it is too dear.
    keep = times * sum(pace["asked"].values()) + max(float(cost[waiting].sum()) - money, 0)
    price = min(beyond[0], levels[np.isfinite(levels)].max(initial=0)) if len(beyond) else 0
    return _UNDER_THE_LAST * float(price), {
        **state,
        "pace": pace | {"keep": keep if len(beyond) else 0},
    }


def within_pace(snapshot: Snapshot, state: State, left: Supplies) -> Supplies:
    """Return what is left for requests that are not urgent, less the credit kept for later."""
    if (paced := _as_paced(snapshot, state)) is snapshot:
        return left
    # The reserve has been set aside already, and is part of what is kept.
    kept = max(snapshot.wallet - paced.wallet - snapshot.reserve, 0)
    funds = left.funds - (Supplies.of(snapshot).funds - Supplies.of(paced).funds)
    return replace(left, wallet=max(left.wallet - kept, 0), funds=np.maximum(funds, 0))


def _as_paced(snapshot: Snapshot, state: State) -> Snapshot:
    """Return the snapshot without the credit that is kept for later.

    While any of a credit is let out, so is one more fee, or a dear scene might never be bought.
    """
    pace, tied = state.get("pace", {}), snapshot.tied
    if tied is None or not pace.get("keep"):
        return snapshot
    kept = np.zeros(len(tied))
    for row, key in _credit_keys(snapshot, tied).items():
        since_s, amount = pace["credits"].get(key, (snapshot.now_s, tied.left[row]))
        ahead = (tied.expires_s[row] - snapshot.now_s) / (tied.expires_s[row] - since_s)
        kept[row] = (1 - _HEAD_START) * amount * ahead
    kept *= min(pace["keep"] / max(kept.sum(), 1e-9), 1)
    dearest = snapshot.opportunities.fee.max(initial=0)
    kept = np.where(kept < tied.left, np.clip(tied.left - dearest, 0, kept), tied.left)
    wallet = max(snapshot.wallet - float(kept.sum()), 0)
    return replace(snapshot, wallet=wallet, tied=replace(tied, left=tied.left - kept))


def _credit_keys(snapshot: Snapshot, tied: TiedMoney) -> dict[int, str]:
    """Return a lasting name for each credit that expires, by its row."""
    names = dict(enumerate(planner.key for planner in snapshot.planners))
    return {
        row: f"{names.get(tied.planner[row], '')} {tied.expires_s[row]:.0f}"
        for row in np.flatnonzero(np.isfinite(tied.expires_s)).tolist()
    }


def _with_arrivals(
    snapshot: Snapshot, tied: TiedMoney, old: dict[str, Any], yields: Floats, cost: Floats
) -> dict[str, Any]:
    """Return the record of the pace, with the requests that have come since it was last written.

    The first that come are no sign of a rate, since they may be all that was ever wanted.
    """
    now_s, credits = snapshot.now_s, {}
    for row, key in _credit_keys(snapshot, tied).items():
        since_s, amount = old.get("credits", {}).get(key, (now_s, 0.0))
        credits[key] = [since_s, max(amount, float(tied.left[row]))]
    if old.get("at_s") is None:
        began: dict[str, Any] = {
            "at_s": now_s if cost.any() else None,
            "span_s": 0.0,
            "count": 0.0,
            "asked": {},
        }
        return began | {"credits": credits}
    elapsed_s = max(now_s - old["at_s"], 0)
    fading = 0.5 ** (elapsed_s / _HALF_LIFE_S)
    asked = {key: fading * amount for key, amount in old["asked"].items() if amount > 1e-9}
    new = (snapshot.queue.known_s > old["at_s"]) & (cost > 0)
    steps, step = np.unique(np.rint(_STEPS * np.log2(yields[new])), return_inverse=True)
    for level, amount in zip(steps, np.bincount(step, cost[new]).tolist(), strict=True):
        key = str(int(level)) if np.isfinite(level) else _URGENT
        asked[key] = asked.get(key, 0.0) + amount
    return {
        "at_s": max(now_s, old["at_s"]),
        "span_s": fading * old["span_s"] + elapsed_s,
        "count": fading * old["count"] + int(new.sum()),
        "asked": asked,
        "credits": credits,
    }
