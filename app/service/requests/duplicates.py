"""Warning of a request that nearly repeats an open one of the same account."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...domain.backlog import preferences_key_of
from ...domain.earth import MEAN_RADIUS_KM
from ...domain.extents import directions
from ...store import duplicates
from ...store.database import Connection
from .parts import New

_NEIGHBOURS = 8


def _columns(new: New) -> tuple[Any, ...]:
    """In the order of `twins.COLUMNS`."""
    request, body = new
    place, start = body.geometry.extent, body.window.start or request.created_at
    times_s = start.timestamp(), body.window.end.timestamp()
    return place.lon_deg, place.lat_deg, place.radius_km, *times_s, preferences_key_of(body)


def warnings_of(db: Connection, account: str, new: Sequence[New]) -> list[list[str]]:
    """For each of a few requests that are not yet stored."""
    told = "it nearly repeats your open request {}: the same place and sensors, at the same time"
    found = duplicates.find(db, account, [_columns(each) for each in new])
    return [[] if duplicate is None else [told.format(duplicate)] for duplicate in found]


def repeated_rows(
    db: Connection, account: str, new: Sequence[New], rows: Sequence[int]
) -> list[str]:
    """A warning if any of a file's requests nearly repeats an open one, or an earlier row."""
    listed = [*duplicates.every_open(db, account), *map(_columns, new)]
    if len(listed) < 2 or not new:
        return []
    *numbers, preferences = zip(*listed, strict=True)
    lon_deg, lat_deg, radius_km, start_s, end_s = np.array(numbers)
    kind = np.unique(preferences, return_inverse=True)[1]
    points = np.column_stack([MEAN_RADIUS_KM * directions(lon_deg, lat_deg), radius_km, kind])
    # A tree is slow with many equal points, so each place is put in once, for its earliest row.
    places, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    _, near = cKDTree(places).query(places, _NEIGHBOURS, distance_upper_bound=duplicates.NEAR_KM)
    own = np.arange(len(listed) - len(new), len(listed))[:, None]
    other = np.minimum(np.append(first, len(listed))[near[place[own[:, 0]]]], own)
    repeats = (other < own) & (start_s[other] < end_s[own]) & (end_s[other] > start_s[own])
    found = np.array(rows)[repeats.any(axis=1)].tolist()
    shown = ", ".join(map(str, found[:20])) + (f" and {len(found) - 20:,} more" * (len(found) > 20))
    told = f"These rows nearly repeat an open request of yours, or an earlier row: {shown}."
    return [told] if found else []
