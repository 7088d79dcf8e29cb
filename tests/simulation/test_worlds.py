from dataclasses import replace

import numpy as np
import pytest

from app.estimation.calibration import reliability
from app.planning.assembly.settings import DEFAULTS
from app.simulation.bound import upper_bound
from app.simulation.fleet import Satellite
from app.simulation.run import POLICIES, simulate
from app.simulation.world import HOUR_S, draw_truth
from app.simulation.worlds import make_world

DAY = 48


@pytest.fixture(scope="module")
def world_a():
    return make_world("a", 8, 100)


@pytest.fixture(scope="module")
def world_b():
    return make_world("b", 8, 100)


@pytest.fixture(scope="module")
def week_b(world_b):
    return simulate(world_b, "lookahead", record_odds=True)


def test_opportunities_lie_in_their_window_and_phase_and_come_in_order(world_a):
    found = world_a.opportunities
    for outer in (world_a.requests.take(found.request), world_a.phases.take(found.phase)):
        assert ((outer.start_s <= found.start_s) & (found.end_s <= outer.end_s)).all()
    assert (world_a.phases.planner[found.phase] == found.planner).all()
    assert (np.diff(found.request * len(world_a.phases) + found.phase) > 0).all()
    assert world_a.phases.end_s.max() <= world_a.start_s + 168 * HOUR_S
    assert len(world_a.requests) == pytest.approx(6 * 168, rel=0.1)


def test_a_satellites_elevation_matches_plain_vectors(world_a):
    satellite = Satellite(700, 98.19, 40, 10)
    assert satellite.phase_s == pytest.approx(5917.4, abs=0.1)
    requests = replace(
        world_a.requests.take(slice(20)), start_s=np.zeros(20), end_s=np.full(20, 9e4)
    )
    access = satellite.access(requests, satellite.phase_s * np.arange(15))
    lon, lat = np.radians([requests.lon_deg, requests.lat_deg])[:, access.request]
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    sight = 7071 * satellite.overhead(access.best_s) - 6371 * up
    elevation_deg = np.degrees(np.arcsin((sight * up).sum(axis=1) / np.linalg.norm(sight, axis=1)))
    assert 90 * (1 - access.difficulty) == pytest.approx(elevation_deg)
    assert len(access) / 20 == pytest.approx(5.5, abs=1.5)


def test_world_b_has_fees_and_its_cloud_spares_radar(world_b):
    found, truth = world_b.opportunities, world_b.truth
    assert [found.fee[found.planner == n][0] for n in range(8)] == [1, 1, 2, 2, 2, 2, 4, 4]
    assert not truth.cloudy[found.fee == 4].any()
    assert not truth.completed[truth.cloudy].any()


def test_cells_are_cloudy_as_often_as_forecast():
    stated, cloudy = [], []
    for world in (make_world("b", 2, seed) for seed in range(100, 112)):
        cells, first = np.unique(world.opportunities.sky_cell, return_index=True)
        stated += world.forecast[cells[1:]].tolist()
        cloudy += world.truth.cloudy[first[1:]].tolist()
    assert np.mean(stated) == pytest.approx(0.4, abs=0.02)
    assert reliability(np.array(stated), np.array(cloudy)).calibration_error < 0.04


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_to_capacity_money_and_time(world_b, policy):
    run = simulate(world_b, policy, iterations=DAY // 2)
    sent = world_b.opportunities.take(run.sends)
    capacity = np.array([planner.capacity for planner in world_b.planners])
    assert len(set(run.sends.tolist())) == len(sent) > 20
    assert (np.bincount(sent.phase)[sent.phase] <= capacity[sent.planner]).all()
    assert (np.cumsum(sent.fee) <= 7 * ((run.sent_s - world_b.start_s) / 1800 + 1)).all()
    assert (run.sent_s >= world_b.requests.known_s[sent.request]).all()
    lead_s = world_b.phases.start_s[sent.phase] - run.sent_s
    assert ((lead_s > 0) & (lead_s <= 1800 + 300)).all()


@pytest.mark.parametrize("policy", ["paper+forecast", "lookahead"])
def test_no_policy_sees_an_outcome_before_its_report(world_b, policy):
    known = simulate(world_b, policy, iterations=DAY // 2)
    found, truth = world_b.opportunities, world_b.truth
    hidden = np.ones(len(found), dtype=bool)
    hidden[known.sends[known.sent_s < known.sent_s.max()]] = False
    zeros = np.zeros(len(found))
    other = draw_truth(np.random.default_rng(1), zeros, zeros, ~truth.cloudy)
    mixed = {name: np.where(hidden, own, vars(truth)[name]) for name, own in vars(other).items()}
    blind = simulate(replace(world_b, truth=replace(truth, **mixed)), policy, iterations=DAY // 2)
    assert blind.sends[: len(known.sends)].tolist() == known.sends.tolist()


def test_a_broker_has_one_send_in_flight_and_a_stovepipe_one_planner(world_a):
    found = world_a.opportunities
    broker = simulate(world_a, "broker")
    assert np.bincount(found.request[broker.results]).max() == 1
    sent = found.take(simulate(world_a, "stovepiped").sends)
    assert len(set(zip(sent.request, sent.planner, strict=True))) == len(set(sent.request))


def test_look_ahead_beats_the_broker_and_stays_under_the_bound(world_b, week_b):
    broker = simulate(world_b, "broker+forecast").value.mean()
    assert 1.2 * broker < week_b.value.mean() < upper_bound(world_b)


def test_the_bound_is_exact_for_lone_chances_with_room_for_all(world_a):
    found = world_a.opportunities
    rows = np.flatnonzero(world_a.in_time)
    rows = rows[np.unique(found.request[rows], return_index=True)[1]]
    roomy = [replace(planner, capacity=999) for planner in world_a.planners]
    lone = replace(
        world_a, planners=roomy, opportunities=found.take(rows), truth=world_a.truth.take(rows)
    )
    expected = lone.truth.p_accept * lone.truth.p_complete @ lone.value / len(lone.requests)
    assert upper_bound(lone) == pytest.approx(expected)


def test_odds_at_submission_beat_the_base_rate(world_b, week_b):
    late = world_b.known_at > DAY
    late &= world_b.known_at < world_b.iterations
    found = reliability(week_b.odds[late], week_b.completed[late])
    assert found.brier < 0.75 * found.base_rate_brier
    assert found.calibration_error < 0.1


def test_requests_whose_value_falls_are_collected_sooner(world_a):
    hasty = np.arange(len(world_a.requests)) % 2 == 0
    world = world_a.with_requests(value_half_life_h=np.where(hasty, 6, np.inf))
    run = simulate(world, "lookahead", iterations=2 * DAY)
    assert (
        run.wait_s[run.completed & hasty].mean() < 0.7 * run.wait_s[run.completed & ~hasty].mean()
    )


@pytest.mark.parametrize("name", ["a", "b"])
def test_the_default_policy_is_not_clearly_behind_the_papers(name):
    """Both run as the service would run them. One week's ratio varies by about 2% with the seed."""
    world = make_world(name, 10, 100)
    default, paper = (
        simulate(world, policy, iterations=3 * DAY).value.sum()
        for policy in (DEFAULTS.options.policy, "paper+reports")
    )
    assert default > 0.98 * paper
