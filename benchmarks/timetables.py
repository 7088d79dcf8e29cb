"""A crowded iteration with timetables, against the same iteration without them.

uv run python -m benchmarks.timetables ELEMENTS.tle
"""

import argparse
import json

from benchmarks import stage
from tests.timetables.cases import drawn_crews, drawn_pass, scheduled


def crews(planners, each, requests, **terms):
    drawn, availability, wanted = drawn_crews(0, planners * each, requests, opening_h=(5, 16))
    for crew in drawn:
        crew.asset.pop("max_wind_kmh", None)
    own = ([crew.asset for crew in drawn[n::planners]] for n in range(planners))
    terms |= {"availability": availability, "capacity": 25 * each}
    return drawn, [scheduled(a, f"crew-{n}", **terms) for n, a in enumerate(own)], wanted


def one_pass(tle, requests):
    craft, _, wanted = drawn_pass(0, "\n".join(tle), requests, long_s=900)
    return [craft], [scheduled([craft.asset], capacity=1000)], wanted


def iteration(planners, requests, schedule):
    """Return the seconds that the first iteration takes, its record, and what it sends."""
    with stage.running() as operator:
        operator.post("/budget/credits", {"amount": "1000000"})
        for each in planners:
            operator.post("/planners", each | {"schedule": schedule})
        operator.post("/requests/import", content=json.dumps(requests).encode())
        took_s = stage.seconds(lambda: operator.move(0.5))
        return took_s, operator.get("/iterations")["items"][0], operator.all("/assignments")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("elements")
    parser.add_argument("--times", type=int, default=1, help="so many times the requests")
    given = parser.parse_args()
    tle, many = stage.read_tles(given.elements)[17], 2000 * given.times
    for name, (assets, planners, requests) in {
        "one planner with 20 crews": crews(1, 20, many),
        "20 paid crews that take orders": crews(20, 1, many, cycle=None, lead_s=1800, fee=100),
        "one satellite, in a pass of 15 minutes": one_pass(tle, many // 4),
    }.items():
        plain_s, plain, _ = iteration(planners, requests, schedule=False)
        timed_s, timed, jobs = iteration(planners, requests, schedule=True)
        own = ((a, [job for job in jobs if job["asset"] == a.asset["name"]]) for a in assets)
        faults = sum(len(asset.faults(flown)) for asset, flown in own)
        print(
            f"{name}, {len(requests):,} requests: {timed_s:.1f} s against {plain_s:.1f} s, "
            f"{timed_s / plain_s:.1f}×; {timed['sent']} sent against {plain['sent']}; "
            f"{faults} cannot be flown, {timed['dropped']} dropped; {timed['warnings']}",
            flush=True,
        )


if __name__ == "__main__":
    main()
