"""Two days of world A through the HTTP service give the sends that the simulator makes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from app.domain.values import instant, time_text
from app.simulation.run import simulate
from app.simulation.worlds import make_world
from tests.support.scale import LONG

ITERATIONS = 96


def text(unix_s):
    return time_text(instant(unix_s))


def world_with_long_enough_windows():
    """In the world, but not in the service, a pass may be shorter than the duration."""
    world = make_world("a", 8, seed=0)
    found = world.opportunities
    fits = found.end_s - found.start_s > world.requests.duration_s[found.request] + 0.002
    return replace(world, opportunities=found.take(fits), truth=world.truth.take(fits))


def join(operator, peer, world, index, number_of):
    """Add a planner whose own finder serves the world's opportunities."""
    found, own, windows = world.opportunities, world.planners[index], defaultdict(list)
    for row in np.flatnonzero(found.planner == index):
        span = {"start": text(found.start_s[row]), "end": text(found.end_s[row])}
        shares = {"difficulty": found.difficulty[row], "coverage": min(found.coverage[row], 1)}
        windows[found.request[row]].append(span | shares)

    def find(handler, call):
        ids = [each["id"] for each in call.json["data"]["requests"]]
        start, end = call.json["data"]["period"].values()
        listed = [{"request_id": i, **w} for i in ids for w in windows[number_of[i]]]
        return {"opportunities": [w for w in listed if start < w["end"] and w["start"] < end]}

    operator.planner(
        own.name,
        sensor=own.name,
        capacity=own.capacity,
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


@pytest.mark.parametrize("policy", ["lookahead", "paper"] if LONG else ["lookahead"])
def test_the_service_sends_what_the_simulator_sends(serve, sqlite_url, peer, policy):
    world = world_with_long_enough_windows()
    found, requests, truth = world.opportunities, world.requests, world.truth
    expected = simulate(world, policy, iterations=ITERATIONS, refit_always=True).sends

    operator = serve(
        sqlite_url, policy=policy, margin_s=0, half_life_h=48, test_clock=text(world.start_s - 1)
    )
    number_of, quality, row_of = {}, defaultdict(dict), {}
    for index in range(len(world.planners)):
        join(operator, peer, world, index, number_of)
    for row, (request, planner) in enumerate(zip(found.request, found.planner, strict=True)):
        name = world.planners[planner].name
        quality[str(requests.target_type[request])][name] = found.quality[row]
        row_of[request, name, text(world.phases.start_s[found.phase[row]])] = row
    operator.put("/quality", quality)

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
            row = row_of[number_of[each["request_id"]], each["planner"], each["phase"]["start"]]
            sent.append(row)
            about = {"assignment_id": each["id"]}
            reports[iteration + 1].append(
                about | {"status": "accepted" if truth.accepted[row] else "rejected"}
            )
            if truth.accepted[row]:
                status = "completed" if truth.completed[row] else "failed"
                reports[world.result_at[found.phase[row]]].append(about | {"status": status})

    assert [w for each in operator.all("/iterations") for w in each["warnings"]] == []
    assert len(expected) > 300
    assert sorted(sent) == sorted(expected)
    print(f"\n{policy}: {len(sent)} sends")
