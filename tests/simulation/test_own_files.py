"""A simulation of one's own honours every field of a request and every kind of planner."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from app.domain.errors import Refusal
from app.simulation.bound import upper_bound
from app.simulation.own import Setting, own_world
from app.simulation.run import POLICIES, simulate
from tests.support.service import at, planner_body, request_body
from tests.support.tariffs import RUSH

START = datetime(2026, 8, 23, tzinfo=UTC)
HOUR_S = 3600


def crew(name="crew", swath_km=None, **more):
    sensors = [{"type": "optical", "swath_km": swath_km, "gsd_m": 1}]
    assets = [{"kind": "other", "name": name, "sensors": sensors}]
    return planner_body(name, **{"assets": assets, "capacity": 50} | more)


def provider(**more):
    return crew("provider", **{"cycle": None, "lead_s": 2 * HOUR_S} | more)


def sites(count=30, **fields):
    return [request_body(**{"lon": n, "lat": 0, "hours": 12} | fields) for n in range(count)]


def square(side_deg):
    ring = [[0, 0], [side_deg, 0], [side_deg, side_deg], [0, side_deg], [0, 0]]
    return {"type": "Polygon", "coordinates": [ring]}


def world_of(planners, targets, days=0.5, budget=1000):
    files = (json.dumps(each).encode() for each in (planners, targets))
    return own_world(*files, Setting(START, days, budget))


def run_of(planners, targets, **setting):
    return simulate(world_of(planners, targets, **setting)[0], "lookahead")


def sent(run):
    return run.world.opportunities.take(run.sends)


def test_planners_that_are_excluded_or_not_allowed_get_nothing():
    targets = [*sites(10, exclude_planners=["One"]), *sites(10, lat=5, allow_planners=["one"])]
    made = sent(run_of([crew("one"), crew("two")], targets))
    assert set(made.request) == set(range(20))
    assert (made.planner == (made.request < 10)).all()


def test_no_request_spends_more_than_its_max_spend():
    free, capped = (sent(run_of([crew(fee=10)], sites(max_spend=most))) for most in (None, "20"))
    assert np.bincount(free.request, free.fee).max() > 20
    assert np.bincount(capped.request, capped.fee).max() == 20


def test_max_parallel_bounds_the_sends_of_one_iteration():
    def most_at_once(**fields):
        run = run_of([crew("one"), crew("two"), crew("three")], sites(urgent=True, **fields))
        pairs = np.column_stack([sent(run).request, run.sent_s])
        return np.unique(pairs, axis=0, return_counts=True)[1].max()

    assert (most_at_once(), most_at_once(max_parallel=1)) == (3, 1)


def test_sensors_and_constraints_rule_planners_out():
    targets = [*sites(1, sensors=["sar"]), *sites(1, constraints={"max_gsd_m": 0.5}), *sites(1)]
    assert set(sent(run_of([crew()], targets)).request) == {2}


def test_a_refundable_planner_is_paid_only_for_what_it_completes():
    run = run_of([crew(fee=10, refundable=True)], sites())
    assert run.summary()["spent"] == 10 * len(run.results) < 10 * len(run.sends)


def test_neighbours_share_scenes_unless_they_refuse_to():
    shared, apart = (
        run_of([crew(swath_km=20, fee=1)], sites(lon=0, sharing=sharing))
        for sharing in ("account", "none")
    )
    assert (len(shared.rides) >= 29, len(apart.rides)) == (True, 0)
    assert shared.completed.all()
    assert len(shared.sends) < len(apart.sends) / 3


def test_a_provider_with_no_cycle_keeps_its_lead_its_capacity_and_its_rest():
    run = run_of([provider(capacity=4, fee=5)], sites(6, hours=48), days=2)
    made = sent(run)
    assert run.completed.any()
    assert (run.images.at_s >= run.sent_s[run.succeeded] + 2 * HOUR_S).all()
    assert (run.sent_s == run.sent_s[0]).sum() == 4
    gaps_s = np.concatenate([np.diff(run.sent_s[made.request == n]) for n in range(6)])
    assert len(gaps_s) > 0
    assert gaps_s.min() >= 6 * HOUR_S
    with pytest.raises(Refusal, match="every planner has a cycle"):
        upper_bound(run.world)


def test_a_free_pass_spares_a_fee():
    free = crew("free", adapter={"kind": "systematic"})
    targets = sites(sensors=["optical"], hours=20)
    alone, beside = (run_of([provider(fee=5), *own], targets, days=1) for own in ([], [free]))
    assert beside.by_planner()["free"]["sends"] == 0 < beside.by_planner()["free"]["completed"]
    assert beside.summary()["spent"] < alone.summary()["spent"] / 2


def test_an_area_is_cut_to_the_swath_and_stops_at_its_share():
    whole, half = (
        run_of(
            [crew(swath_km=10, capacity=6)],
            sites(1, geometry=square(0.35), hours=24, **more),
            days=1,
        )
        for more in ({}, {"min_completed_share": 0.5})
    )
    assert whole.summary()["requests"] == 16
    assert half.summary()["targets_completed"] == 1
    assert 8 <= half.summary()["completed"] < whole.summary()["completed"]


def test_the_parts_of_an_area_share_its_max_spend():
    run = run_of([crew(swath_km=10, fee=10)], sites(1, geometry=square(0.35), max_spend="55"))
    assert run.summary()["spent"] == 50


def test_a_series_runs_past_the_horizon_and_keeps_its_gap():
    repeat = {"every": "PT12H", "until": at(72), "min_gap_h": 15}
    run = run_of([crew()], sites(1, repeat=repeat), days=3)
    results = run.world.opportunities.take(run.results)
    assert run.summary()["requests"] == 6
    assert results.request.max() >= 4
    apart = results.request[1:] != results.request[:-1]
    assert (results.start_s[1:] - results.start_s[:-1])[apart].min() >= 15 * HOUR_S


def test_what_is_reserved_paused_or_unknown_is_said():
    targets = [*sites(1, reserve_until=at(5)), *sites(1, exclude_planners=["nobody"])]
    world, warnings = world_of([crew(), crew("idle", paused=True)], targets)
    made = sent(simulate(world, "lookahead"))
    assert (set(made.request), set(made.planner)) == ({1}, {0})
    assert [word in " ".join(warnings) for word in ("reserved", "nobody")] == [True, True]


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_runs_on_every_kind_of_planner(policy):
    fleet = [crew(fee=1), provider(fee=2), crew("free", adapter={"kind": "systematic"})]
    world, _ = world_of(fleet, sites(6, hours=6), days=0.25)
    assert simulate(world, policy).completed.any()


def test_a_tariff_is_charged_at_the_tier_that_the_window_needs():
    planner = provider(lead_s=4 * HOUR_S, tariff={"per_scene": 10, "tiers": RUSH})
    for hours, price in ((3, 20), (12, 10)):
        assert set(run_of([planner], sites(5, hours=hours)).paid) == {price}


def test_a_delivered_area_completes_the_requests_within_it():
    area = request_body(geometry=square(0.05), hours=12, priority=1)
    unwanted = [request_body(lon, 0.01, 12, priority=0.01, max_spend="0") for lon in (0.01, 0.06)]
    run = run_of([crew(fee="1")], [area, *unwanted])
    assert run.completed.tolist() == [True, True, False]
    assert run.rides.request.tolist() == [1]
