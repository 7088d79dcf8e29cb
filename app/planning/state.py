"""What planning remembers between iterations, as plain JSON of bounded size."""

from typing import Any

import numpy as np

from ..domain.arrays import Floats, Ints
from .snapshot import Snapshot

State = dict[str, Any]
"""`bars` holds, by planner key and phase start, what a send had to add to be made."""

_BARS = 24
_BAR_LIFE_S = 48 * 3600.0


def phase_key(start_s: float) -> str:
    return str(round(start_s))


def with_bars(snapshot: Snapshot, state: State, phases: Ints, bars: Floats) -> State:
    """The state with the bars of these phases, and without those that are too old or too many."""
    oldest = snapshot.now_s - _BAR_LIFE_S
    kept = {
        key: {start: bar for start, bar in own.items() if int(start) > oldest}
        for key, own in state.get("bars", {}).items()
    }
    for phase, bar in zip(phases.tolist(), bars.tolist(), strict=True):
        own = kept.setdefault(snapshot.planners[snapshot.phases.planner[phase]].key, {})
        start = phase_key(snapshot.phases.start_s[phase])
        own[start] = max(bar, own.get(start, 0.0))
        if len(own) > _BARS:
            del own[min(own, key=int)]
    return {**state, "bars": {key: own for key, own in kept.items() if own}}


def recent_bars(snapshot: Snapshot, state: State, key: str) -> Floats:
    """A planner's latest bars, rising. One that has had no demand has a single bar of 0."""
    oldest = snapshot.now_s - _BAR_LIFE_S
    bars = [bar for start, bar in state.get("bars", {}).get(key, {}).items() if int(start) > oldest]
    return np.sort(np.array(bars or [0.0], dtype=float))
