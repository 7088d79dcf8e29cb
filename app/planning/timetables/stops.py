"""The ways in which jobs could be done. A job is a send, or an assignment that is made already."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...domain.arrays import Columns, Floats, Ints

BOOKED = -1
"""The `row` of a job that was sent before, and so keeps its time."""


class Stop(NamedTuple):
    """One job on one asset, in one span of time. It begins on a whole second."""

    row: int
    """The job's row among the snapshot's opportunities."""
    lon_deg: float
    lat_deg: float
    altitude_m: float
    open_s: float
    close_s: float
    """With `open_s`, the first and the last moment at which the collection may begin."""
    duration_s: float
    known_s: float
    """The first moment at which the asset may head for it: it has been told, and is on duty."""
    best_s: float = 0
    """When it would best begin."""
    spread_km: float = 0
    """How far from this place the job may turn out to lie, if its outline is not yet drawn."""
    share: float = 1
    """The share of the send's value that this asset and sensor would earn."""
    planner: int = 0
    asset: int = 0
    window: int = 0
    """The number under which the maker of the stop keeps its sensor and its window."""


@dataclass(frozen=True)
class Stops(Columns):
    """Many stops, as columns."""

    row: Ints
    lon_deg: Floats
    lat_deg: Floats
    altitude_m: Floats
    open_s: Floats
    close_s: Floats
    duration_s: Floats
    known_s: Floats
    best_s: Floats
    spread_km: Floats
    share: Floats
    planner: Ints
    asset: Ints
    window: Ints

    def stop(self, index: int) -> Stop:
        return Stop(*(getattr(self, name)[index].item() for name in Stop._fields))


def covered_s(start_s: Floats, end_s: Floats) -> float:
    """Return how much time lies in at least one of these spans."""
    order = np.argsort(start_s, kind="stable")
    reached_s = np.maximum.accumulate(np.append(-np.inf, end_s[order]))[:-1]
    return float(np.maximum(end_s[order] - np.maximum(start_s[order], reached_s), 0).sum())
