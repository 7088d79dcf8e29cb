"""A crowded town, a large area and many series, each at its usual size and at ten times that.

    uv run python -m benchmarks.shapes

The time is that of submitting the work and planning it once. Memory is the peak above that at rest.
"""

import json

from benchmarks import stage
from tests.support.service import at, planner_body
from tests.support.strain import memory_gb, strain
from tests.support.work import area, series, town

SHAPES = {
    "a town of 4,000 requests": lambda times: town(4_000 * times),
    "an area of 8,930 parts": lambda times: [area(8.45, 10 * n) for n in range(times)],
    "200 series, every two hours": lambda times: [
        series(120, lon=n % 300 - 150, lat=n // 300) for n in range(200 * times)
    ],
}


def cost(bodies):
    with stage.running() as operator:
        operator.post("/budget/credits", {"amount": "100000"})
        cycle = {"first_phase": at(1), "phase_s": 3600, "upload_s": 300}
        for swath_km in (1, 10, 20):
            asset = {
                "kind": "other",
                "name": "a",
                "sensors": [{"type": "sar", "swath_km": swath_km}],
            }
            terms = {"assets": [asset], "capacity": 50, "fee": swath_km, "cycle": cycle}
            operator.post("/planners", planner_body(f"crew-{swath_km}", **terms))
        file, at_rest_gb = json.dumps(bodies).encode(), memory_gb(operator)
        found = strain(
            operator,
            lambda: (operator.post("/requests/import", content=file), operator.move(0.5)),
            cap_gb=stage.CAP_GB,
        )
        return found.seconds, found.peak_gb - at_rest_gb, operator.all("/iterations")[0]["stage_s"]


def main():
    for name, make in SHAPES.items():
        (usual_s, usual_gb, _), (large_s, large_gb, stages) = (cost(make(n)) for n in (1, 10))
        print(
            f"{name}: {usual_s:.1f} s and {usual_gb:.2f} GB; at ten times the size "
            f"{large_s / usual_s:.1f}× and {large_gb / usual_gb:.1f}×\n  {stages}",
            flush=True,
        )


if __name__ == "__main__":
    main()
