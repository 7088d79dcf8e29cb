"""A whole iteration, database to outbox, against the bare window search on the same input.

    uv run --group peers python -m benchmarks.iteration ELEMENTS.tle

Times are by the wall clock. Memory is the peak over the service and its child processes.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta

import numpy as np
import psutil

from app.formats.orbits.elements import parse_elements
from app.opportunities.search import Look, search
from app.opportunities.sites import Sites
from app.opportunities.tracks import forget_tracks
from benchmarks import stage
from tests.support.service import START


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


def memory_gb(operator):
    service, total = psutil.Process(operator.process.pid), 0
    for process in (service, *service.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 2**30


def watch(operator, request_id, going):
    """The p99 of reads and submissions in turn, and the peak memory, while `going()`."""
    waits_s, peak_gb = [], 0
    while going():
        waits_s.append(stage.seconds(lambda: operator.status(request_id)))
        waits_s.append(stage.seconds(lambda: operator.submit(reserve_until="2026-08-24T00:00:00Z")))
        peak_gb = max(peak_gb, memory_gb(operator))
        time.sleep(0.05)
    return np.quantile(waits_s, 0.99), peak_gb


def measure(tles, count):
    search_s = bare_search_s(tles, count)
    with stage.running() as operator, ThreadPoolExecutor(1) as pool:
        stage.add_fleet(operator, tles, capacity=max(1, count // 2000))
        first = operator.post("/requests/import", content=stage.queue_file(count))["ids"][0]
        idle_until = time.monotonic() + 15
        idle_s, _ = watch(operator, first, lambda: time.monotonic() < idle_until)
        print(f"{count:,} requests; the bare search takes {search_s:.1f} s")
        for name, hours in (("all requests new", 0.5), ("the next", 1)):
            moving = pool.submit(stage.seconds, lambda hours=hours: operator.move(hours))
            busy_s, peak_gb = watch(operator, first, lambda moving=moving: not moving.done())
            record, whole_s = operator.get("/iterations")["items"][0], moving.result()
            stages = ", ".join(f"{name} {took_s:.1f}" for name, took_s in record["stage_s"].items())
            print(
                f"  {name}: {whole_s:.1f} s, {whole_s / search_s:.1f}× the search; "
                f"{peak_gb:.2f} GB; API p99 {busy_s * 1000:.1f} ms, {busy_s / idle_s:.1f}× idle\n"
                f"    {record['opportunities']:,} opportunities, {record['sent']:,} sent, "
                f"gap {record['gap']:.4%}, {len(record['warnings'])} warnings\n    {stages}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("elements")
    parser.add_argument("--requests", type=int, nargs="+", default=[10_000, 100_000])
    arguments = parser.parse_args()
    for count in arguments.requests:
        measure(stage.read_tles(arguments.elements), count)


if __name__ == "__main__":
    main()
