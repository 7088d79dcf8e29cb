"""A whole iteration, database to outbox, against the bare window search on the same input.

    uv run --group peers python -m benchmarks.iteration ELEMENTS.tle

The queue is new at the first iteration, and gains 2% before each later one. There is money for
every place. Times are by the wall clock. Memory is the peak over the service and its children.
"""

import argparse
import time
from datetime import timedelta
from functools import partial

import numpy as np

from app.formats.orbits.elements import parse_elements
from app.opportunities.search import Look, search
from app.opportunities.sites import Sites
from app.opportunities.tracks import forget_tracks
from benchmarks import stage
from tests.support.service import START, at
from tests.support.strain import strain


def bare_search_s(tles, count):
    """Window edges alone, from cold, 4,096 places at a time as the finder takes them."""
    forget_tracks()
    fleet = [parse_elements("\n".join(tle)) for tle in tles]
    span = [(START + timedelta(hours=hours)).timestamp() for hours in (0.5, 48.5)]
    places = np.array(stage.places(count))

    def run():
        for first in range(0, count, 4096):
            lon_deg, lat_deg = places[first : first + 4096].T.copy()
            sites = Sites.at(lon_deg, lat_deg, 0 * lon_deg, max_off_nadir_deg=stage.OFF_NADIR_DEG)
            for _ in search([Look(each, np.arange(len(sites)), *span) for each in fleet], sites):
                pass

    return stage.seconds(run)


def measure(tles, count, capacity, iterations, with_search):
    search_s = bare_search_s(tles, count) if with_search else float("nan")
    with stage.running(max_open_requests=2 * count) as operator:
        stage.add_fleet(operator, tles, capacity)
        operator.post("/budget/credits", {"amount": 10_000 * capacity})
        first, user = stage.submit_queue(operator, count), operator.user()
        calls = (lambda: operator.status(first), lambda: user.submit(reserve_until=at(24)))
        idle_s = np.quantile(strain(operator, lambda: time.sleep(10), calls).waits_s, 0.99)
        print(f"{count:,} requests on {len(tles)} satellites; the bare search: {search_s:.1f} s")
        for number in range(1, iterations + 1):
            if number > 1:
                stage.submit_queue(operator, count // 50, 2 * number, 48 + number / 2)
            found = strain(operator, partial(operator.move, number / 2), calls, stage.CAP_GB)
            record, busy_s = (
                operator.get("/iterations")["items"][0],
                np.quantile(found.waits_s, 0.99),
            )
            stages = ", ".join(f"{name} {took_s:.1f}" for name, took_s in record["stage_s"].items())
            print(
                f"  iteration {number}: {found.seconds:.1f} s, {found.seconds / search_s:.2f}× the "
                f"search; {found.peak_gb:.2f} GB; API p99 {busy_s / idle_s:.1f}× idle\n"
                f"    {record['opportunities']:,} opportunities, {record['sent']:,} sent, "
                f"gap {record['gap']:.4%}; {record['warnings'][-2:]}\n    {stages}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("elements")
    parser.add_argument("--requests", type=int, nargs="+", default=[100_000])
    parser.add_argument("--satellites", type=int, default=100)
    parser.add_argument("--capacity", type=int, default=400, help="of a planner's phase")
    parser.add_argument("--iterations", type=int, default=3)
    parser.add_argument("--no-search", action="store_true", help="leave the bare search out")
    given = parser.parse_args()
    tles = stage.read_tles(given.elements, given.satellites)
    for count in given.requests:
        measure(tles, count, given.capacity, given.iterations, not given.no_search)


if __name__ == "__main__":
    main()
