"""Warnings that a request nearly repeats an open one of the same account.

One request repeats another when the two are near (see `store.duplicates.NEAR_KM`), want the same
sensors and planners, and have windows that overlap. A few requests are looked up in the database;
a file's many are compared in memory.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ...domain.arrays import Bools, Floats, Ints
from ...domain.backlog import preferences_key_of
from ...domain.requests import RequestBody
from ...domain.sorting import order_by, pair_keys
from ...store import duplicates
from ...store.database import Connection
from .parts import New

_NEIGHBOURS = 8
"""A row is compared with the requests at this many nearest places, which bounds the work."""


def _compared(body: RequestBody) -> duplicates.Compared:
    """The body must have been `opened`, so that it has a start."""
    place, start = body.geometry.extent, body.window.start or body.window.end
    times_s = start.timestamp(), body.window.end.timestamp()
    return duplicates.Compared(
        place.lon_deg, place.lat_deg, place.radius_km, *times_s, preferences_key_of(body)
    )


def warnings_of(db: Connection, account: str, new: Sequence[New]) -> list[list[str]]:
    """Return the warnings for each of a few requests that are not yet stored."""
    text = "it nearly repeats your open request {}: the same place and sensors, at the same time"
    found = duplicates.find(db, account, [_compared(body) for _, body in new])
    return [[] if duplicate is None else [text.format(duplicate)] for duplicate in found]


def repeated_rows(
    db: Connection, account: str, new: Sequence[tuple[object, RequestBody]], rows: Sequence[int]
) -> list[str]:
    """Return a warning if any of a file's requests nearly repeats an open one or an earlier row."""
    listed = [*duplicates.every_open(db, account), *(_compared(body) for _, body in new)]
    if len(listed) < 2 or not new:
        return []
    found = np.array(rows)[_repeats(listed, len(listed) - len(new))].tolist()
    shown = ", ".join(map(str, found[:20])) + (f" and {len(found) - 20:,} more" * (len(found) > 20))
    text = f"These rows nearly repeat an open request of yours, or an earlier row: {shown}."
    return [text] if found else []


def _repeats(listed: Sequence[duplicates.Compared], first_new: int) -> Bools:
    """Return whether each request from `first_new` on nearly repeats one listed before it."""
    *numbers, preferences = zip(*listed, strict=True)
    lon_deg, lat_deg, radius_km, start_s, end_s = np.array(numbers)
    # Different preferences are whole numbers apart on one more axis, and so are never near.
    kinds = {key: number for number, key in enumerate(dict.fromkeys(preferences))}
    kind = [kinds[key] for key in preferences]
    points = np.column_stack([duplicates.points_km(lon_deg, lat_deg, radius_km), kind])
    # A tree is slow with many equal points, so each place is put in once. Comparing points as
    # bytes is quicker than `axis=0`.
    as_bytes = points.view(f"V{points[0].nbytes}").ravel()
    _, earliest, place = np.unique(as_bytes, return_index=True, return_inverse=True)
    places = points[earliest]
    asked, of_new = np.unique(place[first_new:], return_inverse=True)
    tree = cKDTree(places, balanced_tree=False)
    _, near = tree.query(places[asked], _NEIGHBOURS, distance_upper_bound=duplicates.NEAR_KM)
    near = near[of_new]
    # The tree marks a missing neighbour with the index one past the last place.
    has_earlier = (
        np.append(earliest, len(listed))[near] < np.arange(first_new, len(listed))[:, None]
    )
    request = has_earlier.nonzero()[0] + first_new
    return _overlap_earlier(request, near[has_earlier], place, start_s, end_s)[first_new:]


def _overlap_earlier(
    request: Ints, near: Ints, place: Ints, start_s: Floats, end_s: Floats
) -> Bools:
    """Return whether each window overlaps that of an earlier request at a place near its own.

    `request` and `near` list the pairs of a request and a place to look at. The other arrays have
    an entry for every request.
    """
    order = order_by(place, start_s)
    starts = pair_keys(place[order], start_s[order])
    latest_ends = np.maximum.accumulate(pair_keys(place[order], end_s[order]))
    # Only the windows in `order[low:high]` can overlap, and the first of them does.
    low = np.searchsorted(latest_ends, pair_keys(near, start_s[request]), side="right")
    high = np.searchsorted(starts, pair_keys(near, end_s[request]))
    request, low, high = (column[low < high] for column in (request, low, high))
    found = np.zeros(len(place), dtype=bool)
    found[request[order[low] < request]] = True
    for pair in np.flatnonzero(~found[request] & (high - low > 1)):
        own, others = request[pair], order[low[pair] : high[pair]]
        found[own] |= ((others < own) & (end_s[others] > start_s[own])).any()
    return found
