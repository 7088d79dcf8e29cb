"""Choosing among the requests of a long queue: the sample, and those that are planned at all.

Each choice follows from the requests and the time alone, so every replica makes the same.
"""

from collections.abc import Container
from zlib import crc32

import numpy as np
from scipy.spatial import cKDTree

from ....allocation.program import ranks
from ....domain.arrays import Bools, Floats, Ints
from ....domain.backlog import Backlog
from ....domain.geo.extents import directions
from ....domain.limit_columns import OWN_COLUMNS
from ....domain.requests import pairing_value
from ....opportunities.scenes import numbered
from ...sample import Sample

_ALIKE = 4
"""So many sampled requests stand for each of the others."""
_VALUE_RATIO, _TIME_RATIO, _DURATION_RATIO = 1.15, 1.4, 4
"""Requests are one step apart if their values, times left or durations differ by such a factor."""
_LATITUDE_DEG = 20
_APART = 1_000
"""The steps between requests of different kinds, which is more than within any one kind."""


def lots(backlog: Backlog, salt: int = 0) -> Floats:
    """Return a number from 0 to 1 for each request, which is as good as drawn at random."""
    codes = np.fromiter((crc32(key.encode()) for key in backlog.id), np.uint32, len(backlog))
    # A checksum keeps the pattern of ids that count upward, and these steps stir it.
    codes = (codes ^ np.uint32(salt % 2**32)) * np.uint32(0x9E3779B1)
    return np.asarray((codes ^ (codes >> 15)) * np.uint32(0x85EBCA6B) / 2**32)


def full_value(backlog: Backlog) -> Floats:
    """Return the most that each request can earn."""
    return np.asarray(pairing_value(backlog.priority, 1.0) * backlog.weight)


def foremost(backlog: Backlog, count: int, now_s: float) -> Ints:
    """Return the rows of so many requests, in order, for an iteration that cannot plan them all.

    Urgent ones come first. Accounts take turns, each with its most valuable. Values are shaken
    anew each time, so requests that nobody can serve do not keep the others out for ever.
    """
    shaken = full_value(backlog) * lots(backlog, round(now_s)) ** 0.25
    account = 2 * numbered(backlog.account) + backlog.urgent
    order, turn = np.lexsort((-shaken, account)), np.empty(len(backlog), np.intp)
    turn[order] = ranks(account[order])
    return np.sort(np.lexsort((-shaken, turn, ~backlog.urgent))[:count])


def sample_of(
    backlog: Backlog, count: int, now_s: float, wanted: Bools, limited: Container[str]
) -> Sample:
    """Choose so many requests, and find those among them that are most like each of the others.

    It takes a few of every kind, then the `wanted` ones for up to half of its size, and then every
    kind's share. `limited` are the accounts that have limits of their own.
    """
    kind, lot = _kinds(backlog, limited, max(count // (4 * _ALIKE), 1)), lots(backlog)
    order, rank = np.lexsort((lot, kind)), np.empty(len(backlog), np.intp)
    rank[order] = ranks(kind[order])
    place = rank / np.bincount(kind)[kind]
    rows = np.flatnonzero(wanted)
    place[rows[np.lexsort((lot[rows], ~backlog.urgent[rows]))[: count // 2]]] = -1
    place[rank < _ALIKE] = -2
    searched = np.zeros(len(backlog), dtype=bool)
    searched[np.lexsort((lot, place))[:count]] = True

    traits, rows = _traits(backlog, kind, now_s), np.flatnonzero(searched)
    nearest = range(1, min(_ALIKE, count) + 1)
    _, alike = cKDTree(traits[rows]).query(traits[~searched], k=nearest, eps=0.5)
    return Sample(searched, rows[alike], full_value(backlog))


def _kinds(backlog: Backlog, limited: Container[str], most: int) -> Ints:
    """Number the requests by what can serve them. Beyond `most` kinds, the rarest count as one."""
    account = np.array([name if name in limited else None for name in backlog.account], object)
    kind = numbered(backlog.preferences_key)
    for column in (
        numbered(account),
        backlog.urgent,
        np.isfinite(backlog.max_spend),
        np.isfinite(backlog.half_life_s),
        np.ceil(np.log2(1 + backlog.side_km)),
        *(backlog.limit(name) for name in OWN_COLUMNS),
        *backlog.other_limits.T,
    ):
        if (column != column[0]).any():
            own = np.unique(column, return_inverse=True)[1]
            kind = np.unique(kind * (own.max() + 1) + own, return_inverse=True)[1]
    by_size = np.argsort(np.argsort(-np.bincount(kind), kind="stable"))
    return np.asarray(np.minimum(by_size, most - 1)[kind])


def _traits(backlog: Backlog, kind: Ints, now_s: float) -> Floats:
    """Return a point for each request, which lies near those of requests with a like future."""
    start_h = np.maximum(backlog.start_s - now_s, 0) / 3600
    left_h = np.maximum(backlog.end_s - now_s, 0) / 3600
    place = directions(backlog.lon_deg, backlog.lat_deg)
    return np.column_stack(
        [
            _APART * kind,
            np.log(np.maximum(full_value(backlog), 1e-9)) / np.log(_VALUE_RATIO),
            np.log1p(left_h) / np.log(_TIME_RATIO),
            np.log1p(start_h) / np.log(_TIME_RATIO),
            np.log(60 + backlog.duration_s) / np.log(_DURATION_RATIO),
            backlog.lat_deg / _LATITUDE_DEG,
            # A step on the ground is the queue's own spread, be that a county or the Earth.
            place / max(float(np.sqrt(place.var(axis=0).sum())), 1e-6),
        ]
    )
