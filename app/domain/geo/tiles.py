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


def cut(area: Polygon | MultiPolygon, tile_km: float) -> list[Tile]:
    """Return an area's tiles, north to south and west to east. Raises `Invalid` if too many."""
    if fits(area, tile_km):
        return [Tile(area, 1.0)]
    at_least = area_km2(area.region) / tile_km**2
    pieces: list[BaseGeometry] = []
    for piece in _pieces(area.region, tile_km) if at_least <= limits.PARTS else ():
        pieces.append(piece)
        if len(pieces) > limits.PARTS:
            break
    if (count := max(at_least, len(pieces))) > limits.PARTS:
        raise Invalid(
            f"would take at least {count:,.0f} scenes of {tile_km:g} km, and the limit is "
            f"{limits.PARTS:,} parts; draw less, or give a larger tile_km",
            "#/geometry",
        )
    if len(pieces) < 2:
        return [Tile(area, 1.0)]
    sizes = np.array([area_km2(piece) for piece in pieces]) + 1e-12
    shares = (sizes / sizes.sum()).tolist()
    return [Tile(_written(piece), share) for piece, share in zip(pieces, shares, strict=True)]


def _written(piece: BaseGeometry) -> Polygon | MultiPolygon:
    kind = Polygon if isinstance(piece, shapely.Polygon) else MultiPolygon
    return kind.model_validate(mapping(shapely.orient_polygons(piece)))


def _pieces(region: BaseGeometry, tile_km: float) -> Iterator[BaseGeometry]:
    bounds = shapely.bounds(polygons_in(region))
    south, north = bounds[:, 1].min(), bounds[:, 3].max()
    parallels = _edges(south, north, _band_deg(max(-south, north), tile_km))
    for row in _touched(parallels, bounds[:, 1], bounds[:, 3])[::-1]:
        low, high = parallels[row : row + 2]
        band = polygons_in(region.intersection(shapely.box(-181, low, 181, high)))
        if not band:
            continue
        west, east = _side_by_side(shapely.bounds(band))
        meridians = _edges(west.min(), east.max(), _cell_deg(max(low, -high, 0), tile_km))
        whole = shapely.MultiPolygon(band)
        for column in _touched(meridians, west, east):
            left, right = meridians[column : column + 2]
            spans = [(left, min(right, 180)), (max(left - 360, -180), right - 360)]
            boxes = [shapely.box(a, -91, b, 91) for a, b in spans if a < b]
            inside = [part for box in boxes for part in polygons_in(whole.intersection(box))]
            if inside:
                yield inside[0] if len(inside) == 1 else shapely.MultiPolygon(inside)


def _edges(low: float, high: float, step: float) -> list[float]:
    edges: list[float] = np.linspace(low, high, max(1, math.ceil((high - low) / step)) + 1).tolist()
    return edges


def _touched(edges: list[float], lows: np.ndarray, highs: np.ndarray) -> list[int]:
    """Return the cells that any of some spans reaches into."""
    change = np.zeros(len(edges) + 1, dtype=np.intp)
    np.add.at(change, np.searchsorted(edges, lows, "right") - 1, 1)
    np.add.at(change, np.searchsorted(edges, highs), -1)
    cells: list[int] = np.flatnonzero(np.cumsum(change)[: len(edges) - 1]).tolist()
    return cells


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
