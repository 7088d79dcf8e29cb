"""A real service on Postgres, with 100 real satellites in 30 planners, for the benchmarks."""

import statistics
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from tests.support.peers import Peer
from tests.support.postgres import Cluster
from tests.support.service import Process, at

OFF_NADIR_DEG = 30
SWATH_KM = 20
CAP_GB = 14
"""The service is killed if it takes more, so that the machine is not."""


def read_tles(path, count=100):
    """The first three-line sets. Their epochs must be near the test clock's start."""
    lines = [line.strip() for line in Path(path).read_text().splitlines() if line.strip()]
    return [lines[row : row + 3] for row in range(0, min(3 * count, len(lines)), 3)]


def places(count, seed=0):
    """Longitudes and latitudes, even over the Earth between 70° south and north."""
    random, limit = np.random.default_rng(seed), np.sin(np.radians(70))
    latitudes = np.degrees(np.arcsin(random.uniform(-limit, limit, count)))
    return np.column_stack([random.uniform(-180, 180, count), latitudes]).round(5).tolist()


def submit_queue(operator, count, seed=0, hours=48.5):
    """Import so many requests of all priorities, and return the id of one."""
    priorities = np.random.default_rng(seed + 1).random(count).round(3).tolist()
    lines = [f"{x},{y},{p}\n" for (x, y), p in zip(places(count, seed), priorities, strict=True)]
    for first in range(0, count, 100_000):
        file = "longitude,latitude,priority\n" + "".join(lines[first : first + 100_000])
        ids = operator.post("/requests/import", content=file, params={"end": at(hours)})["ids"]
    return ids[0]


@contextmanager
def running(**settings):
    """The operator of a new service, with its `database_url` and `cluster`."""
    with ExitStack() as stack:
        cluster = stack.enter_context(closing(Cluster()))
        log = Path(stack.enter_context(tempfile.TemporaryDirectory()), "log")
        url = cluster.new_database()
        operator = stack.enter_context(closing(Process(url, log, **settings)))
        operator.http.timeout = 1800
        operator.database_url, operator.cluster = url, cluster
        operator.inbox = stack.enter_context(closing(Peer()))
        yield operator


def add_fleet(operator, tles, capacity):
    """Fees run from 0 to 4, and the budget pays for about half of all places."""
    operator.patch("/budget", {"per_iteration": 10 * capacity})
    for number in range(30):
        sensors = [{"type": "sar" if number % 3 == 0 else "optical", "swath_km": SWATH_KM}]
        satellite = {"kind": "satellite", "max_off_nadir_deg": OFF_NADIR_DEG, "sensors": sensors}
        operator.planner(
            f"planner-{number}",
            operator.inbox.url,
            capacity=capacity,
            fee=number % 5,
            cycle={"first_phase": at(minutes=3 * number), "phase_s": 5700, "upload_s": 300},
            assets=[
                satellite | {"name": f"{n} {tle[0]}", "elements": "\n".join(tle)}
                for n, tle in enumerate(tles[number::30])
            ],
        )


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def median_s(work, times):
    return statistics.median(seconds(work) for _ in range(times))
