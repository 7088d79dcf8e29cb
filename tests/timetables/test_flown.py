"""Drawn cases through the service, held against an independent check and against brute force."""

import json
import random

import pytest

from tests.support.forecasts import open_meteo
from tests.support.made_up import constellation
from tests.support.scale import scaled
from tests.support.shared import shared
from tests.timetables.cases import drawn_crews, drawn_pass, gusts, scheduled
from tests.timetables.flights import HOUR, best_worth


@pytest.fixture
def operator(serve, peer, sqlite_url):
    weather = peer(open_meteo(lambda lon: 0, gusts))
    return serve(sqlite_url, forecast_url=f"http://127.0.0.1:{weather.port}")


def submit(operator, requests):
    return operator.post("/requests/import", content=json.dumps(requests).encode())["ids"]


def flown(operator, assets):
    """Return the jobs that stand, once it is seen that every asset can fly its own."""
    jobs = [a for a in operator.all("/assignments") if a["status"] in ("sent", "accepted")]
    jobs = [each for each in jobs if not each["rides_on"]]
    for each in assets:
        assert each.faults([job for job in jobs if job["asset"] == each.asset["name"]]) == []
    assert {each["dropped"] for each in operator.all("/iterations")} == {0}
    return jobs


def share_of_the_best(operator, assets, requests, span_s, capacity):
    """A request is worth the mean of its priority and its quality, which is 1."""
    ids, worths = submit(operator, requests), [(each["priority"] + 1) / 2 for each in requests]
    operator.move(0.5)
    jobs = flown(operator, assets)
    earned = sum(worths[ids.index(each["request_id"])] for each in jobs)
    best = best_worth(worths, [each.flyable(requests, *span_s) for each in assets], capacity)
    print(f"\nproof: {len(jobs)} of {len(ids)} jobs earn {earned:.3f} of {best:.3f}")
    return earned / best if best else 1 + earned


def orbit(kind, seed):
    if kind == "made up":
        return constellation(seed + 1)[seed].tle()
    lines = shared("data/orbits/eo.tle").read_text().strip().splitlines()
    sets = [lines[n : n + 3] for n in range(0, len(lines), 3)]
    low = [each for each in sets if float(each[2][52:63]) > 14]
    return "\n".join(random.Random(seed).choice(low))


# The satellites of seeds 79 and 82 turn more slowly than the ground passes.
ORBITS = [("made up", 0), *(("real", seed) for seed in scaled([0, 79, 82], range(100)))]


@pytest.mark.parametrize("seed", range(scaled(6, 100)))
def test_a_few_jobs_for_crews_earn_within_5_percent_of_the_best(operator, seed):
    crews, availability, requests = drawn_crews(seed, 1 + seed % 2, scaled(7, 8))
    capacity = 3 if seed % 5 == 4 else 100
    assets = [each.asset for each in crews]
    operator.post("/planners", scheduled(assets, availability=availability, capacity=capacity))
    assert 0.95 <= share_of_the_best(operator, crews, requests, (HOUR, 24 * HOUR), capacity) < 1.001


@pytest.mark.parametrize(("kind", "seed"), ORBITS)
def test_a_few_targets_in_a_pass_earn_within_5_percent_of_the_best(operator, kind, seed):
    craft, at_s, requests = drawn_pass(seed, orbit(kind, seed), 8)
    operator.post("/planners", scheduled([craft.asset]))
    assert (
        0.95 <= share_of_the_best(operator, [craft], requests, (at_s - 300, at_s + 360), 8) < 1.001
    )


@pytest.mark.parametrize("seed", range(scaled(3, 30)))
def test_crews_can_fly_what_they_are_sent_as_requests_keep_coming(operator, seed):
    """Phases are of several lengths, or there are none. Some requests are urgent."""
    crews, availability, requests = drawn_crews(seed, 3, 60, opening_h=(5, 20))
    timing = [{"phase_h": 23}, {"phase_h": 4}, {"cycle": None, "lead_s": 1800}][seed % 3]
    assets = [each.asset for each in crews]
    operator.post("/planners", scheduled(assets, availability=availability, **timing))
    for batch, hours in enumerate([0, 0.7, 3, 4.7]):
        operator.move(hours)
        own = requests[batch::4]
        submit(operator, [each | {"urgent": n < 3} for n, each in enumerate(own)])
        operator.post("/iterations")
    operator.move(scaled(5, 9))
    jobs = flown(operator, crews)
    print(f"\nproof: {len(jobs)} jobs of crews")
    assert len(jobs) > 3


@pytest.mark.parametrize(("kind", "seed"), ORBITS[: scaled(2, 31)])
def test_a_satellite_can_fly_a_crowded_pass_that_is_filled_in_two_goes(operator, kind, seed):
    craft, _, requests = drawn_pass(seed, orbit(kind, seed), 60, long_s=400)
    operator.post("/planners", scheduled([craft.asset]))
    submit(operator, requests[:6])
    operator.move(0.5)
    first = flown(operator, [craft])
    submit(operator, requests[6:])
    operator.post("/iterations")
    jobs = flown(operator, [craft])
    print(f"\nproof: {len(jobs)} jobs of a satellite")
    assert 0 < len(first) < len(jobs) < 60
