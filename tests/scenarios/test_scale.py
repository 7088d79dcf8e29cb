"""A large queue is planned in a child process, and on a Dask cluster, with the same result."""

import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from app.service.iteration import run
from app.simulation.demo.fleet import Orbit
from tests.support.peers import eventually
from tests.support.postgres import free_port
from tests.support.service import START, request_body

REQUESTS = 4_500


def fill(operator, count=REQUESTS):
    satellites = [Orbit(f"s{n}", 500 + 20 * n, 97, 2.3 * n) for n in range(10)]
    assets = [
        {
            "kind": "satellite",
            "name": s.name,
            "elements": s.omm(START),
            "sensors": [{"type": "optical"}],
        }
        | {"min_elevation_deg": 30}
        for s in satellites
    ]
    operator.planner(capacity=40, assets=assets)
    chance = random.Random(0)
    bodies = [
        request_body(chance.uniform(-180, 180), chance.uniform(-70, 70), priority=chance.random())
        for _ in range(count)
    ]
    operator.post("/requests/import", bodies)
    return operator


def plan_of(operator):
    """The first iteration's sends and warnings."""
    operator.move(0.5)
    sends = [
        (each["geometry"], each["window"], each["asset"]) for each in operator.all("/assignments")
    ]
    return sends, operator.all("/iterations")[0]["warnings"]


@pytest.fixture
def service(serve, tmp_path):
    return lambda name, **settings: serve(f"sqlite:///{tmp_path / name}", **settings)


@pytest.fixture
def dask():
    """`dask("scheduler", …)` starts that program on loopback."""
    program = Path(sys.executable).with_name("dask")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            started = subprocess.Popen([program, *arguments, *local], stderr=subprocess.DEVNULL)
            stack.enter_context(started)
            stack.callback(started.kill)
            return started

        yield start


def test_a_cluster_that_loses_a_worker_gives_the_same_plan(service, dask):
    from distributed import Client

    address = f"tcp://127.0.0.1:{(port := free_port())}"
    dask("scheduler", "--port", str(port))
    workers = {
        name: dask("worker", address, "--no-nanny", "--nthreads=1", "--name", name) for name in "ab"
    }
    expected = plan_of(fill(service("local")))
    operator = fill(service("cluster", dask_address=address))
    with Client(address, timeout=60, set_as_default=False) as client, ThreadPoolExecutor(1) as pool:
        client.wait_for_workers(2, timeout=60)
        names = {
            key: info["name"] for key, info in client.scheduler_info(n_workers=2)["workers"].items()
        }
        planning = pool.submit(plan_of, operator)
        busy = eventually(lambda: [key for key, tasks in client.processing().items() if tasks])
        workers[names[busy[0]]].kill()
        assert planning.result() == expected
    assert (len(expected[0]), expected[1]) == (40, [])


def test_without_its_cluster_it_plans_here_and_warns(service, peer):
    gone = peer()
    gone.close()
    expected, _ = plan_of(fill(service("local"), 200))
    sends, [warning] = plan_of(
        fill(service("cluster", dask_address=f"tcp://127.0.0.1:{gone.port}"), 200)
    )
    assert sends == expected != []
    assert "Dask cluster failed" in warning


def test_a_child_process_gives_the_same_plan(service, serve, database_url, monkeypatch):
    expected = plan_of(fill(service("here"), 200))
    monkeypatch.setattr(run, "CHILD_PROCESS_FROM_REQUESTS", 100)
    monkeypatch.setattr(run, "search", None)  # So that planning in this process would fail.
    assert plan_of(fill(serve(database_url), 200)) == expected
    assert expected[0]
