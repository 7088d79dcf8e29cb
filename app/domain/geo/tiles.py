"""Cutting an area into parts that each fit in one scene.

The cuts run along parallels and meridians, and each band of latitude has as few cells as will do.
Cutting is done in degrees, as the area was drawn, so the parts leave no gap and do not overlap.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from .. import limits
from ..errors import Invalid
from .extents import area_km2, earth
from .geometry import MultiPolygon, Point, Polygon, polygons_in

WORTH_IN_SCENES = 10
"""An area is worth at most this many single requests, however many parts it has."""
_MOST_VERTICES = 10 * limits.VERTICES
_HALVED_FROM_VERTICES = 500
_WIDEST_DEG = 90
_OVER_THE_EDGE_DEG = 1e-12


@dataclass(frozen=True)
class Tile:
    """One part of an area, small enough for one scene."""

    geometry: Point | Polygon | MultiPolygon
    share: float
    """The tile's share of the area's ground."""


def weight_of_each(parts: int) -> float:
    """Return the factor on each part's value that holds an area to `WORTH_IN_SCENES`."""
    return min(1.0, WORTH_IN_SCENES / parts)


def fits(area: Polygon | MultiPolygon, tile_km: float) -> bool:
    """Return whether an area fits in a single scene with this side."""
    # An outline says nothing of the inside of an area that is most of the Earth.
    return area.extent.side_km <= tile_km and area_km2(area.region) <= 1.01 * tile_km**2


def least_count(area: Polygon | MultiPolygon, tile_km: float) -> float:
    """Return how many scenes an area's ground would fill, which takes no cutting."""
    return area_km2(area.region) / tile_km**2


def count(area: Polygon | MultiPolygon, tile_km: float) -> int:
    """Return how many tiles `cut` gives, at a small share of its cost. It refuses alike."""
    return max(len(_pieces(area, tile_km)), 1)


def cut(area: Polygon | MultiPolygon, tile_km: float) -> list[Tile]:
    """Return an area's tiles, north to south and west to east. Raises `Invalid` if too many."""
    if len(pieces := _pieces(area, tile_km)) < 2:
        return [Tile(area, 1.0)]
    sizes = np.array([area_km2(piece) for piece in pieces]) + 1e-12
    shares = (sizes / sizes.sum()).tolist()
    return [Tile(_written(piece), share) for piece, share in zip(pieces, shares, strict=True)]


def _written(piece: BaseGeometry) -> Polygon | MultiPolygon:
    kind = Polygon if isinstance(piece, shapely.Polygon) else MultiPolygon
    return kind.model_validate(mapping(shapely.orient_polygons(piece)))


def _pieces(area: Polygon | MultiPolygon, tile_km: float) -> list[BaseGeometry]:
    """Return the ground of each tile, or none if the area fits in one. It is cut only once."""
    if tile_km not in area.cuts:
        pieces: list[BaseGeometry] = []
        if not fits(area, tile_km):
            _check_count(least_count(area, tile_km), tile_km)
            vertices = 0
            for band in _bands(area.region, tile_km):
                pieces += band
                _check_count(len(pieces), tile_km)
                own = shapely.get_num_coordinates(band)
                _check_vertices(vertices := vertices + own.sum(), own.max(initial=0))
        area.cuts[tile_km] = pieces
    return area.cuts[tile_km]


def _check_count(count: float, tile_km: float) -> None:
    if count > limits.PARTS:
        raise Invalid(
            f"would take at least {count:,.0f} scenes of {tile_km:g} km, and the limit is "
            f"{limits.PARTS:,} parts; draw less, or give a larger tile_km",
            "#/geometry",
        )


def _check_vertices(in_all: int, in_one: int) -> None:
    if in_all > _MOST_VERTICES or in_one > limits.VERTICES:
        raise Invalid(
            f"would be cut into parts that are over the limit of {_MOST_VERTICES:,} vertices in "
            f"all, or {limits.VERTICES:,} in one; simplify its outline",
            "#/geometry",
        )


def _bands(region: BaseGeometry, tile_km: float) -> Iterator[list[BaseGeometry]]:
    """Yield the pieces of each band of latitude."""
    bounds = shapely.bounds(polygons_in(region))
    south, north = bounds[:, 1].min(), bounds[:, 3].max()
    parallels = _edges(south, north, _band_deg(max(-south, north), tile_km))
    rows = _touched(parallels, bounds[:, 1], bounds[:, 3])[::-1]
    _check_count(len(rows), tile_km)
    lows, highs = parallels[rows], parallels[rows + 1]
    ground = _inside(region, _boxes(-181, lows, 181, highs))
    for low, high, band in zip(lows, highs, ground, strict=True):
        if band:
            yield _cells(band, _cell_deg(max(low, -high, 0), tile_km), tile_km)


def _cells(band: list[shapely.Polygon], cell_deg: float, tile_km: float) -> list[BaseGeometry]:
    west, east = _side_by_side(shapely.bounds(band))
    meridians = _edges(west.min(), east.max(), cell_deg)
    columns = _touched(meridians, west, east)
    _check_count(len(columns), tile_km)
    left, right = meridians[columns], meridians[columns + 1]
    # A cell that crosses 180 degrees has a box on either side.
    starts = np.concatenate([left, np.maximum(left - 360, -180)])
    ends = np.concatenate([np.minimum(right, 180), right - 360])
    real = np.flatnonzero(starts < ends)
    found = _inside(shapely.MultiPolygon(band), _boxes(starts[real], -91, ends[real], 91))
    cells: list[list[shapely.Polygon]] = [[] for _ in columns]
    for number, polygons in zip(real % len(columns), found, strict=True):
        cells[number] += polygons
    return [own[0] if len(own) == 1 else shapely.MultiPolygon(own) for own in cells if own]


def _boxes(*edges: np.ndarray | float) -> np.ndarray:
    west, south, east, north = np.broadcast_arrays(*edges)
    return np.asarray(shapely.box(west, south, east, north))


def _inside(shape: BaseGeometry, boxes: np.ndarray) -> Iterator[list[shapely.Polygon]]:
    """Yield a shape's polygons within each box.

    A long outline is halved first, so that no box is held against all of its vertices.
    """
    if len(boxes) > 1 and shapely.get_num_coordinates(shape) > _HALVED_FROM_VERTICES:
        for half in np.array_split(boxes, 2):
            [own] = _inside(shape, np.array([shapely.box(*shapely.total_bounds(half))]))
            yield from _inside(shapely.MultiPolygon(own), half) if len(half) > 1 else [own]
        return
    clipped = shapely.intersection(shape, boxes)
    is_plain = shapely.get_type_id(clipped) == shapely.GeometryType.POLYGON
    for each, plain in zip(clipped, is_plain & (shapely.area(clipped) > 0), strict=True):
        yield [each] if plain else polygons_in(each)


def _edges(low: float, high: float, step: float) -> np.ndarray:
    return np.linspace(low, high, max(1, math.ceil((high - low) / step)) + 1)


def _touched(edges: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """Return the cells that any of some spans reaches into."""
    change = np.zeros(len(edges) + 1, dtype=np.intp)
    np.add.at(change, np.searchsorted(edges, lows, "right") - 1, 1)
    np.add.at(change, np.searchsorted(edges, highs), -1)
    return np.flatnonzero(np.cumsum(change)[: len(edges) - 1])


def _side_by_side(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return western and eastern longitudes, running on past 180 degrees where that is shorter."""
    west, east = bounds[np.argsort(bounds[:, 0])][:, [0, 2]].T
    reached = np.maximum.accumulate(east)
    gaps = np.append(west[1:], west[0] + 360) - reached
    if gaps[-1] >= gaps.max():
        return west, east
    beyond = np.arange(len(west)) <= gaps.argmax()
    # Adding 360 rounds, which must not shave the eastern edge.
    return west + 360 * beyond, east + (360 + _OVER_THE_EDGE_DEG) * beyond


def _band_deg(farthest_lat_deg: float, tile_km: float) -> float:
    lat = math.radians(farthest_lat_deg)
    meridian_km = earth().a / 1000 * (1 - earth().es) / (1 - earth().es * math.sin(lat) ** 2) ** 1.5
    # A parallel curves away from a scene's straight edge, the more so near a pole.
    curve_km = max(earth().a / 1000 / max(math.tan(lat), 1e-9), 2 * tile_km)
    return math.degrees(tile_km * (1 - tile_km / (8 * curve_km)) / meridian_km)


def _cell_deg(nearest_lat_deg: float, tile_km: float) -> float:
    lat = math.radians(nearest_lat_deg)
    parallel_km = earth().a / 1000 * math.cos(lat) / math.sqrt(1 - earth().es * math.sin(lat) ** 2)
    return min(math.degrees(tile_km / max(parallel_km, 1e-9)), _WIDEST_DEG)
