"""Scenes hold what they are said to, and the cover of them is as small as any."""

from itertools import combinations, product

import numpy as np
import pytest
import shapely
from pyproj import Geod

from app.allocation.cover import CoverProgram, cheapest_cover
from app.opportunities.placement import Boxes, clusters, placements

WGS84 = Geod(ellps="WGS84")


def scattered(count, lon, lat, across_km, seed):
    random = np.random.default_rng(seed)
    here = np.full(count, lon), np.full(count, lat)
    away_m = random.uniform(0, across_km * 500, count)
    lons, lats, _ = WGS84.fwd(*here, random.uniform(0, 360, count), away_m)
    sizes = random.uniform(0.1, 2, count), random.uniform(0.5, 2, count)
    return Boxes.of(lons, lats, *sizes).side_by_side()


def fewest(scenes, count):
    scene = np.repeat(np.arange(len(scenes)), [len(each) for each in scenes])
    unlimited = np.full((len(scenes), 1), -1), np.zeros(0, int)
    program = CoverProgram(
        np.ones(len(scenes)), scene, np.concatenate(scenes), np.full(count, 9.0), *unlimited
    )
    return [scenes[n] for n in cheapest_cover(program, 60)]


@pytest.mark.parametrize(("count", "lon", "lat"), [(30, 10, 0), (100, 180, -45), (500, -70, 78)])
def test_every_place_is_held_and_no_scene_is_larger_than_the_swath(count, lon, lat):
    boxes = scattered(count, lon, lat, 60, seed=count)
    scenes = placements(boxes, np.ones(count, bool), 10, 14)
    assert set(np.concatenate(scenes)) == set(range(count))
    for own in map(boxes.take, scenes):
        west, east, south, north = own.west.min(), own.east.max(), own.south.min(), own.north.max()
        assert max(WGS84.inv(west, y, east, y)[2] for y in (south, north)) <= 10_001
        assert WGS84.inv(west, south, west, north)[2] <= 14_001
        hull = shapely.union_all(shapely.box(own.west, own.south, own.east, own.north)).convex_hull
        assert abs(WGS84.geometry_area_perimeter(hull)[0]) / 1e6 <= 1.001 * own.outline_km2()


@pytest.mark.parametrize("seed", range(5))
def test_the_cover_is_as_small_as_brute_force_finds(seed):
    boxes = scattered(9, 10, 0, 25, seed)
    wide, tall = 10 / 111.3195, 10 / 110.5743
    every = {
        frozenset(
            np.flatnonzero(
                (boxes.west >= x)
                & (boxes.east <= x + wide)
                & (boxes.south >= y)
                & (boxes.north <= y + tall)
            )
        )
        for x, y in product(boxes.west, boxes.south)
    }
    least = next(
        n
        for n in range(1, 10)
        if any(len(frozenset().union(*own)) == 9 for own in combinations(every, n))
    )
    chosen = fewest(placements(boxes, np.ones(9, bool), 10, 10), 9)
    assert (len(chosen), len(set(np.concatenate(chosen)))) == (least, 9)


def test_places_of_one_group_that_are_near_are_in_one_cluster():
    lon, lat = np.array([179.96, -179.96, -179.96, 170]), np.zeros(4)
    first, second, stranger, far = clusters(lon, lat, np.array([0, 0, 1, 0]), 10)
    assert first == second
    assert len({first, stranger, far}) == 3
