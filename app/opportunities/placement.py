"""Where to put a sensor's scenes so that they hold as many places as can be.

A scene is a rectangle with north up, and holds a place only if it holds all of the box around it.
Lengths here are degrees of longitude and latitude, with longitudes counted from the first place.
"""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.geo.earth import MEAN_RADIUS_KM
from ..domain.geo.extents import directions, earth

_MOST_EDGES = 48
"""A scene's side is tried at no more than this many positions."""
_EDGES_IN_A_SWEEP = 12
_MOST_FOR_EVERY_SCENE = 400
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Boxes(Columns):
    """The box around each place."""

    west: Floats
    east: Floats
    south: Floats
    north: Floats
    km_across: Floats
    """The length of a degree of longitude there. `km_up` is that of a degree of latitude."""
    km_up: Floats

    @classmethod
    def of(cls, lon_deg: Floats, lat_deg: Floats, side_km: Floats, aspect: Floats) -> "Boxes":
        lat = np.radians(lat_deg)
        bulge = 1 - earth().es * np.sin(lat) ** 2
        degree_km = np.radians(earth().a / 1000) / np.sqrt(bulge)
        across, up = degree_km * np.maximum(np.cos(lat), 1e-9), degree_km * (1 - earth().es) / bulge
        wide = side_km * np.minimum(aspect, 1) / 2 / across
        tall = side_km / np.maximum(aspect, 1) / 2 / up
        return cls(lon_deg - wide, lon_deg + wide, lat_deg - tall, lat_deg + tall, across, up)

    def side_by_side(self) -> "Boxes":
        """Return the boxes with longitudes that run on from the first one's, across 180 degrees."""
        turn = 360 * np.rint((self.west - self.west[0]) / 360) + self.west[0]
        return Boxes(self.west - turn, self.east - turn, *[*vars(self).values()][2:])

    def turned(self) -> "Boxes":
        """Return the boxes turned half way round."""
        return Boxes(-self.east, -self.west, -self.north, -self.south, self.km_across, self.km_up)

    def outline_km2(self) -> float:
        """Return the area of an octagon around all the boxes, which their hull cannot exceed."""
        x = np.array([self.west, self.east]) * self.km_across.max()
        y = np.array([self.south, self.north]) * self.km_up.max()
        x, y = x - x.min(), y - y.min()
        width, height = x.max(), y.max()
        cuts = [(a + b).min() for a in (x[0], width - x[1]) for b in (y[0], height - y[1])]
        return float(width * height - sum(cut**2 for cut in cuts) / 2)


def clusters(lon_deg: Floats, lat_deg: Floats, group: Ints, reach_km: float) -> Ints:
    """Number the places so that any two of a group within this distance have the same number.

    The numbers are below the count of places.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Places are gathered into small cells, so that a crowd costs no more than one place.
    cell_km = reach_km / 4
    cell = np.rint(MEAN_RADIUS_KM * directions(lon_deg, lat_deg) / cell_km)
    cells, index = np.unique(np.column_stack([cell, 100 * group]), axis=0, return_inverse=True)
    pairs = KDTree(cells).query_pairs(4 + np.sqrt(3), output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), pairs.T), (len(cells), len(cells)))
    return np.asarray(connected_components(graph, directed=False)[1][index.ravel()], np.intp)


def placements(boxes: Boxes, wanted: Bools, width_km: float, height_km: float) -> list[Ints]:
    """Return the places in each scene that is worth weighing, to cover those that are `wanted`.

    Among few places that is every scene that cannot be moved to hold more. Among many, it is the
    scenes of eight greedy covers: from each side, one in straight bands and one that is not.
    """
    # A degree of longitude is longest on the side of a scene that is nearer the equator.
    height = height_km / boxes.km_up.max() + _ROUNDING
    lat = np.radians(np.abs(boxes.south + boxes.north) / 2)
    wider = np.cos(np.maximum(lat - np.radians(height), 0)) / np.maximum(np.cos(lat), 1e-9)
    width = width_km / (boxes.km_across * wider) + _ROUNDING
    fits_across = boxes.east.max() - boxes.west.min() <= width.min()
    if fits_across and boxes.north.max() - boxes.south.min() <= height:
        return [np.arange(len(boxes))]
    found = []
    if len(boxes) <= _MOST_FOR_EVERY_SCENE:
        found = _every_scene(boxes, wanted, float(width.min()), height)
    if len(boxes) > _MOST_EDGES:
        for own in (boxes, boxes.turned()):
            found += _bands(own.west, own.east, own.south, own.north, wanted, width.min(), height)
            found += _bands(own.south, own.north, own.west, own.east, wanted, height, width.min())
        middle = (boxes.west + boxes.east) / 2
        for keys in ((middle, boxes.south), (-middle, -boxes.north)):
            for order in (np.lexsort(keys), np.lexsort(keys[::-1])):
                found += _sweep(boxes, wanted, order, width, height)
    return [*{each.tobytes(): each for each in found if len(each)}.values()]


def _held(low: Floats, high: Floats, starts: Floats, length: float, most: int) -> Bools:
    """Return which spans fit in a scene's side, in a row for each of some of these starts."""
    starts = np.unique(starts)
    if len(starts) > most:
        starts = starts[np.linspace(0, len(starts) - 1, most).astype(np.intp)]
    return np.asarray((low >= starts[:, None]) & (high <= starts[:, None] + length))


def _every_scene(boxes: Boxes, wanted: Bools, width: float, height: float) -> list[Ints]:
    across = _held(boxes.west, boxes.east, boxes.west, width, _MOST_EDGES)
    up = _held(boxes.south, boxes.north, boxes.south, height, _MOST_EDGES)
    inside = (_fullest(across)[:, None] & _fullest(up)).reshape(-1, len(boxes))
    return [np.flatnonzero(each) for each in _fullest(inside[(inside & wanted).any(axis=1)])]


def _fullest(sets: Bools) -> Bools:
    """Return the rows that no other row holds all of, each once."""
    ones = sets.astype(np.float32)
    within = ones @ ones.T == ones.sum(axis=1)[:, None]
    return np.asarray(
        sets[~(within & (~within.T | np.tri(len(sets), k=-1, dtype=bool))).any(axis=1)]
    )


def _bands(
    left: Floats,
    right: Floats,
    low: Floats,
    high: Floats,
    wanted: Bools,
    width: float,
    height: float,
) -> list[Ints]:
    """Cover the wanted places band by band from the lowest, and each band from its left."""
    rest, found = np.flatnonzero(wanted & (right <= left + width) & (high <= low + height)), []
    while len(rest):
        bottom = low[rest].min()
        band = np.flatnonzero((low >= bottom) & (high <= bottom + height))
        row, rest = rest[high[rest] <= bottom + height], rest[high[rest] > bottom + height]
        while len(row):
            start = left[row].min()
            found.append(band[(left[band] >= start) & (right[band] <= start + width)])
            row = row[right[row] > start + width]
    return found


def _sweep(boxes: Boxes, wanted: Bools, order: Ints, width: Floats, height: float) -> list[Ints]:
    """Give each wanted place in turn that is not yet covered the scene that adds the most."""
    weight, found = np.where(wanted, 1.0, 0.5), []
    for first in order[wanted[order]].tolist():
        if not weight[first]:
            continue
        west, south = boxes.east[first] - width[first], boxes.north[first] - height
        near = (boxes.west >= west) & (boxes.east <= boxes.west[first] + width[first])
        near &= (boxes.south >= south) & (boxes.north <= boxes.south[first] + height)
        if not near[first]:
            continue
        own = boxes.take(rows := np.flatnonzero(near))
        starts = own.west[own.west <= boxes.west[first]], own.south[own.south <= boxes.south[first]]
        across = _held(own.west, own.east, starts[0], width[first], _EDGES_IN_A_SWEEP)
        up = _held(own.south, own.north, starts[1], height, _EDGES_IN_A_SWEEP)
        column, row = divmod(int(((across * weight[rows]) @ up.T).argmax()), len(up))
        found.append(rows[across[column] & up[row]])
        weight[found[-1]] = 0
    return found
