"""Single calls against their floors, by the wall clock, on Postgres.

uv run --group peers python -m benchmarks.calls ELEMENTS.tle [--only NAME]
"""

import argparse
import asyncio
import json
import re
import statistics
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from itertools import cycle
from uuid import uuid4

import psutil
import psycopg
from skyfield.api import EarthSatellite, load, wgs84

from app.store.tables import assignments, request_statuses, requests
from benchmarks import floor, stage
from tests.support.console import Visitor
from tests.support.peers import eventually
from tests.support.postgres import free_port
from tests.support.service import OPERATOR_KEY, START, at, request_body


def show(what, ours, peer, theirs):
    print(f"{what}: {ours:.1f}; {peer}: {theirs:.1f}; ratio {ours / theirs:.3f}", flush=True)


def feasibility(tles):
    scale, places = load.timescale(), stage.places(30)
    span = scale.from_datetime(START), scale.from_datetime(START + timedelta(hours=48))
    fleet = [EarthSatellite(first, second, name, scale) for name, first, second in tles]
    with stage.running() as operator:
        stage.add_fleet(operator, tles, capacity=5)
        operator.move(0.5)

        def ours(lon, lat):
            return stage.seconds(
                lambda: operator.post("/feasibility", request_body(lon, lat, 48.5))
            )

        def theirs(lon, lat):
            # skyfield has no off-nadir limit. 55° of elevation is about 30° off nadir.
            point = wgs84.latlon(lat, lon)
            return stage.seconds(lambda: [each.find_events(point, *span, 55) for each in fleet])

        ours(0, 0)
        pairs = [(ours(*place), theirs(*place)) for place in places]
    our_s, their_s = map(statistics.median, zip(*pairs, strict=True))
    show("Feasibility, ms", our_s * 1000, "find_events", their_s * 1000)


async def posts_per_s(port, for_s, keys=(OPERATOR_KEY,) * 16):
    """With bare sockets, so that the clients take little of the machine. Each key has a client."""
    body = json.dumps(request_body(window={"end": (datetime.now(UTC) + timedelta(1)).isoformat()}))

    async def client(key):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        count, until = 0, time.monotonic() + for_s
        while time.monotonic() < until:
            writer.write(
                f"POST /v1/requests HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n"
                f"Idempotency-Key: {uuid4()}\r\nContent-Type: application/json\r\n"
                f"Content-Length: {len(body)}\r\n\r\n{body}".encode()
            )
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 201"), head
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            count += 1
        writer.close()
        return count

    return sum(await asyncio.gather(*(client(key) for key in keys))) / for_s


def submitting(_):
    def is_up():
        try:
            return asyncio.run(posts_per_s(port, 0.5))
        except ConnectionError:
            return False

    with stage.running(test_clock=None, iteration_minutes=1440) as operator:
        port, url = free_port(), operator.cluster.new_database()
        keys = [operator.user(f"account-{n}").key for n in range(16)]
        with subprocess.Popen([sys.executable, "-m", "benchmarks.floor", url, str(port)]) as bare:
            try:
                eventually(is_up)
                rates = [
                    [asyncio.run(posts_per_s(p, 3, keys)) for p in (operator.port, port)]
                    for _ in range(3)
                ]
            finally:
                bare.kill()
    ours, theirs = map(statistics.median, zip(*rates, strict=True))
    show("Submissions a second", ours, "a bare route", theirs)


def importing(_, count=100_000):
    places = stage.places(count)
    file = "name,latitude,longitude\n" + "".join(
        f"p{n},{y},{x}\n" for n, (x, y) in enumerate(places)
    )
    rows = [floor.row(lon, lat, 0.5, START) for lon, lat in places]
    with stage.running() as operator:
        engine = floor.engine_for(operator.cluster.new_database())

        def insert():
            with engine.begin() as db:
                db.execute(floor.table.insert(), rows)

        their_s = stage.seconds(insert)
        our_s = stage.seconds(
            lambda: operator.post("/requests/import", content=file, params={"end": at(48)})
        )
        engine.dispose()
    show(f"Importing {count:,} rows, s", our_s, "executemany", their_s)


def idling(_, count=20_000, for_s=20):
    """The CPU that the service and its database take while urgent requests wait."""

    def percent_of_a_core():
        time.sleep(10)
        database = int((operator.cluster.folder / "data/postmaster.pid").read_text().split()[0])
        processes = [psutil.Process(operator.process.pid), *psutil.Process(database).children()]
        before = sum(sum(each.cpu_times()[:2]) for each in processes)
        time.sleep(for_s)
        return 100 * (sum(sum(each.cpu_times()[:2]) for each in processes) - before) / for_s

    with stage.running(test_clock=None, iteration_minutes=1440) as operator:
        operator.planner(sensor="sar", cycle=None, lead_s=0)
        with_none = percent_of_a_core()
        window = {"end": (datetime.now(UTC) + timedelta(1)).isoformat()}
        wishes = {"window": window, "urgent": True, "sensors": ["lidar"]}
        bodies = [request_body(lon, lat, **wishes) for lon, lat in stage.places(count)]
        operator.post("/requests/import", bodies)
        waiting = percent_of_a_core()
    show(f"Idle with {count:,} urgent requests, % of a core", waiting, "with none", with_none)


def copy_finished(db, request_id, numbers):
    """Copy a completed request with its history and assignments, as if made long ago."""
    for table, link in (
        (requests, "id"),
        (request_statuses, "request_id"),
        (assignments, "request_id"),
    ):
        names = [column.name for column in table.c if column.name != "seq"]
        changed = {name: f"{name} || n" for name in ("id", "request_id", "message_id")}
        changed |= {
            n: f"{n} - interval '30 days'" for n in ("phase_end", "report_by", "expires_at")
        }
        changed["reported_at"] = "reported_at - interval '30 days' + n * interval '1 second'"
        db.execute(
            f"INSERT INTO {table.name} ({', '.join(names)}) "
            f"SELECT {', '.join(changed.get(name, name) for name in names)} "
            f"FROM {table.name}, generate_series({numbers.start}, {numbers.stop - 1}) n "
            f"WHERE {link} = %s",
            [request_id],
        )
    db.execute("VACUUM ANALYZE")


def history(tles):
    with stage.running() as operator, psycopg.connect(operator.database_url, autocommit=True) as db:
        crew, user = operator.planner(), operator.user()
        done = user.submit(hours=2)
        operator.move(0.5)
        crew.report(crew.all("/assignments")[0], "completed")
        stage.add_fleet(operator, tles, capacity=5)
        operator.move(1)
        timings, visitor = [], Visitor(operator)
        bearer = {"Authorization": f"Bearer {OPERATOR_KEY}"}
        for numbers in (range(10_000), range(10_000, 1_000_000)):
            copy_finished(db, done, numbers)
            ids = cycle([user.submit(lon=lon, lat=lat) for lon, lat in stage.places(100)])
            calls = {
                "status": lambda ids=ids: user.get(f"/requests/{next(ids)}"),
                "history": lambda ids=ids: user.get(f"/requests/{next(ids)}/statuses"),
                "list": lambda: user.get("/requests"),
                "list of queued": lambda: user.get("/requests", status="queued"),
                "operator's list of queued": lambda: operator.get("/requests", status="queued"),
                "planner's list of sent": lambda: crew.get("/assignments", status="sent"),
                "stats": lambda: operator.get("/stats"),
                "metrics": lambda: operator.http.get("/metrics", headers=bearer).raise_for_status(),
                "console's list with its counts": lambda: visitor.get(
                    "/requests"
                ).raise_for_status(),
                "probability": lambda ids=ids: user.get(f"/requests/{next(ids)}/probability"),
            }
            timings.append({name: stage.median_s(call, 40) for name, call in calls.items()})
    few, many = timings
    for name in few:
        show(f"{name}, a million finished, ms", many[name] * 1000, "10,000", few[name] * 1000)


def main():
    parts = {part.__name__: part for part in (feasibility, submitting, importing, idling, history)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("elements")
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](stage.read_tles(arguments.elements))


if __name__ == "__main__":
    main()
