"""An index of directions from the Earth's centre, for finding those near a place."""

from collections.abc import Iterator

import numpy as np

from ..domain.arrays import Floats, Ints
from .row_runs import batches, expand

_BANDS = 60
_COLUMNS = 180
_BAND_RAD = np.pi / _BANDS
_COLUMN_RAD = 2 * np.pi / _COLUMNS


class SphereIndex:
    """An index of unit vectors, sorted into cells of latitude and longitude.

    Each band of latitude is laid out twice over, so that any range of longitude is one run of
    cells, even across 180 degrees.
    """

    def __init__(self, directions: Floats) -> None:
        x, y, z = directions
        cell = _band(np.arcsin(np.clip(z, -1, 1))) * 2 * _COLUMNS
        cell += _column(np.arctan2(y, x)) % _COLUMNS
        cell = np.concatenate([cell, cell + _COLUMNS])
        self._members = np.argsort(cell.astype(np.uint16), kind="stable") % len(x)
        counts = np.bincount(cell + 1, minlength=_BANDS * 2 * _COLUMNS + 1)
        self._first = np.cumsum(counts, dtype=np.int32)

    def near(
        self, lon_rad: Floats, lat_rad: Floats, radius_rad: Floats, limit: int
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield pairs of a place and a direction within its radius, and some a little beyond.

        They come in order of place, about `limit` at a time. No place is split between batches.
        """
        # Find the box of bands and columns that holds each place's circle.
        lowest = _band(lat_rad - radius_rad)
        bands = _band(lat_rad + radius_rad) - lowest + 1
        holds_pole = np.abs(lat_rad) + radius_rad >= np.pi / 2
        sine = np.where(holds_pole, 0, np.sin(radius_rad) / np.cos(lat_rad))
        half_width = np.where(holds_pole, np.pi, np.arcsin(np.minimum(sine, 1)))
        west = _column(lon_rad - half_width)
        width = np.minimum(_column(lon_rad + half_width) - west + 1, _COLUMNS)

        # In each band, the members of a box's cells lie together, from `first` on.
        place, band = expand(lowest, bands)
        cell = band * (2 * _COLUMNS) + (west % _COLUMNS)[place]
        first = self._first[cell].astype(np.intp)
        count = self._first[cell + width[place]] - first
        ends = np.cumsum(bands)
        starts = ends - bands
        for places in batches(np.add.reduceat(count, starts), limit):
            rows = slice(starts[places.start], ends[places.stop - 1])
            run, position = expand(first[rows], count[rows])
            yield place[rows][run], self._members[position]


def _band(lat_rad: Floats) -> Ints:
    return np.clip((lat_rad + np.pi / 2) / _BAND_RAD, 0, _BANDS - 1).astype(np.intp)


def _column(lon_rad: Floats) -> Ints:
    return np.floor(lon_rad / _COLUMN_RAD).astype(np.intp)
