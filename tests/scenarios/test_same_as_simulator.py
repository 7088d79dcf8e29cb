"""The service over HTTP, with its default settings, makes the sends that the simulator makes."""

from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from app.domain.values import instant, time_text
from app.simulation.overlaps import SWATH_KM
from app.simulation.run import simulate
from app.simulation.worlds import make_world
from tests.support.forecasts import asked
from tests.support.scale import LONG

ITERATIONS = 96 if LONG else 48
SIMULATED_AS = {"lookahead": "lookahead", "paper": "paper+reports"}


def text(unix_s):
    return time_text(instant(unix_s))


def as_a_finder_can_state_it(world):
    """A finder states only windows that last the duration, and their best moment is the middle."""
    found = world.opportunities
    fits = found.end_s - found.start_s > world.requests.duration_s[found.request] + 0.002
    found = replace(found, best_s=(found.start_s + found.end_s) / 2)
    return replace(world, opportunities=found.take(fits), truth=world.truth.take(fits))


def forecast_feed(world):
    """Answers as Open-Meteo does, with the world's public forecast."""

    def behave(handler, call):
        query = asked(call)
        first, last = (
            int(datetime.fromisoformat(query[name]).replace(tzinfo=UTC).timestamp())
            for name in ("start_hour", "end_hour")
        )
        times = np.arange(first, last + 1, 3600)
        lon_deg, lat_deg = (np.array(query[n].split(","), float) for n in ("longitude", "latitude"))
        cover = world.forecast_percent(lon_deg[:, None], lat_deg[:, None], times)
        found = [{"hourly": {"time": times.tolist(), "cloud_cover": own}} for own in cover.tolist()]
        return found if len(found) > 1 else found[0]

    return behave


def join(operator, peer, world, index, number_of):
    """Add a planner whose own finder serves the world's opportunities."""
    found, own, windows = world.opportunities, world.planners[index], defaultdict(list)
    rows = np.flatnonzero(found.planner == index)
    for row in rows:
        span = {"start": text(found.start_s[row]), "end": text(found.end_s[row])}
        shares = {"difficulty": found.difficulty[row], "coverage": min(found.coverage[row], 1)}
        windows[found.request[row]].append(span | shares)

    def find(handler, call):
        ids = [each["id"] for each in call.json["data"]["requests"]]
        start, end = call.json["data"]["period"].values()
        listed = [{"request_id": i, **w} for i in ids for w in windows[number_of[i]]]
        return {"opportunities": [w for w in listed if start < w["end"] and w["start"] < end]}

    sensor = {
        "type": own.name,
        "sees_through_cloud": bool(found.sky_cell[rows[0]] < 0),
        "swath_km": None if world.rides is None else SWATH_KM,
    }
    operator.planner(
        own.name,
        assets=[{"kind": "other", "name": own.name, "sensors": [sensor]}],
        capacity=own.capacity,
        fee=found.fee[rows[0]],
        cancellable=False,
        cycle={"first_phase": text(own.first_phase_s), "phase_s": own.phase_s},
        finder_url=peer(find).url,
    )


def body(requests, n):
    return {
        "geometry": {"type": "Point", "coordinates": [requests.lon_deg[n], requests.lat_deg[n]]},
        "window": {"start": text(requests.start_s[n]), "end": text(requests.end_s[n])},
        "duration_s": requests.duration_s[n],
        "priority": requests.priority[n],
        "target_type": str(requests.target_type[n]),
    }


def result_of(truth, row):
    if truth.completed[row]:
        return {"status": "completed"}
    return {"status": "failed", "reason": "cloud" if truth.cloudy[row] else None}


@pytest.mark.parametrize(
    ("name", "overlap", "policy"),
    [
        ("a", None, "lookahead"),
        ("b", None, "lookahead"),
        *[("a", None, "paper"), ("b", None, "paper"), ("b", 1 / 3, "lookahead")] * LONG,
    ],
)
def test_the_service_sends_what_the_simulator_sends(serve, sqlite_url, peer, name, overlap, policy):
    world = as_a_finder_can_state_it(make_world(name, 8, seed=0, overlap=overlap))
    found, requests, truth = world.opportunities, world.requests, world.truth
    expected = simulate(world, SIMULATED_AS[policy], record_odds=True, iterations=ITERATIONS)

    settings = {"test_clock": text(world.start_s - 1), "budget": world.income}
    if policy != "lookahead":
        settings["policy"] = policy
    if name == "b":
        # The feed's quota runs on real time, and these days pass in seconds.
        feed = peer(forecast_feed(world)).url
        settings |= {"forecast_url": feed, "forecast_calls_per_day": 10**6}
    operator = serve(sqlite_url, **settings)
    number_of, quality, row_of = {}, defaultdict(dict), {}
    for index in range(len(world.planners)):
        join(operator, peer, world, index, number_of)
    for row, (request, planner) in enumerate(zip(found.request, found.planner, strict=True)):
        planner_name = world.planners[planner].name
        quality[str(requests.target_type[request])][planner_name] = found.quality[row]
        row_of[request, planner_name, world.phases.number[found.phase[row]]] = row
    operator.put("/quality", quality)

    def row_for(assignment):
        own = next(each for each in world.planners if each.name == assignment["planner"])
        start_s = datetime.fromisoformat(assignment["phase"]["start"]).timestamp()
        number = round((start_s - own.first_phase_s) / own.phase_s)
        return row_of[number_of[assignment["request_id"]], own.name, number]

    sent, reports = [], defaultdict(list)
    for iteration in range(ITERATIONS):
        now_s = world.start_s + iteration * world.step_s
        operator.post("/clock", {"now": text(now_s - 0.001)})
        operator.post("/reports", reports[iteration])
        possible = (requests.end_s > now_s) & (
            requests.end_s - requests.start_s > requests.duration_s
        )
        if len(new := np.flatnonzero((world.known_at == iteration) & possible)):
            ids = operator.post("/requests/import", [body(requests, n) for n in new])["ids"]
            number_of.update(zip(ids, new, strict=True))
        operator.post("/clock", {"now": text(now_s)})
        for each in operator.all("/assignments", status="sent"):
            if each["rides_on"]:
                continue
            sent.append((now_s, row := row_for(each)))
            about = {"assignment_id": each["id"]}
            reports[iteration + 1].append(
                about | {"status": "accepted" if truth.accepted[row] else "rejected"}
            )
            if truth.accepted[row]:
                reports[world.result_at[found.phase[row]]].append(about | result_of(truth, row))

    assert [w for each in operator.all("/iterations") for w in each["warnings"]] == []
    assert len(sent) > 100
    assert sorted(sent) == sorted(zip(expected.sent_s, expected.sends, strict=True))
    assert float(operator.get("/stats")["spent"]) == expected.summary()["spent"]
    riders = [each for each in operator.all("/assignments") if each["rides_on"]]
    assert len(riders) == len(expected.rides)
    assert bool(riders) == bool(overlap)
    told = {number_of[each["id"]]: each["first_probability"] for each in operator.all("/requests")}
    assert list(told.values()) == pytest.approx(expected.odds[list(told)], abs=1e-6)
    if name == "b":
        assert truth.cloudy[expected.sends].sum() > 10
