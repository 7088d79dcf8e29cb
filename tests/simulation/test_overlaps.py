"""The world with shared scenes."""

from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod

from app.simulation.run import simulate
from app.simulation.worlds import make_world

SPHERE = Geod(a=6_371_000, b=6_371_000)


def distance_km(requests, one, other):
    places = requests.lon_deg[one], requests.lat_deg[one]
    return SPHERE.inv(*places, requests.lon_deg[other], requests.lat_deg[other])[2] / 1000


@pytest.mark.parametrize("share", [0, 1 / 3])
def test_the_stated_share_lies_in_an_earlier_requests_scene(share):
    requests = make_world("a", 8, 100, share).requests
    earlier, later = np.triu_indices(len(requests), 1)
    near = np.unique(later[distance_km(requests, earlier, later) <= 5])
    # A request that was moved may come to lie near a second one too.
    assert len(near) / len(requests) == pytest.approx(share, rel=0.05)
    assert (requests.end_s == make_world("a", 8, 100).requests.end_s).all()


def test_with_no_overlap_centred_scenes_change_nothing():
    world = make_world("b", 10, 100, 0)
    shared, apart = (
        simulate(each, "paper", iterations=48) for each in (world, replace(world, rides=None))
    )
    assert len(shared.sends) > 100
    assert shared.sends.tolist() == apart.sends.tolist()


def test_with_overlap_it_earns_more_from_rides_that_hold():
    world = make_world("b", 12, 100, 1 / 3)
    shared, apart = (
        simulate(each, "lookahead", iterations=48) for each in (world, replace(world, rides=None))
    )
    assert shared.value.sum() > apart.value.sum()
    assert shared.completed.sum() > 1.1 * apart.completed.sum()

    rides, requests = shared.rides, world.requests
    scenes = world.opportunities.take(rides.opportunity)
    assert np.isin(rides.opportunity, shared.sends).all()
    assert distance_km(requests, rides.request, scenes.request).max() <= 10 * 2**0.5
    assert (requests.start_s[rides.request] <= scenes.start_s).all()
    assert (requests.end_s[rides.request] >= scenes.end_s).all()
    assert (requests.duration_s[rides.request] <= requests.duration_s[scenes.request]).all()
