"""Promise 11: no caller can stop the service. Each shape runs under a cap, beside a bystander."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.peers import Peer
from tests.support.scale import LONG
from tests.support.service import at, planner_body, request_body
from tests.support.strain import strain
from tests.support.work import area, field, series, town

pytestmark = pytest.mark.skipif(not LONG, reason="set LONG_PROOFS=1")

CAP_GB = 2
WEEK = {"window": {"end": at(168)}}


class Desk:
    """A service, a user who strains it, and another account with its own planner and area."""

    def __init__(self, operator):
        self.operator, self.user, self.other = operator, operator.user("heavy"), operator.user()
        operator.http.timeout = 600
        self.crew = operator.planner("bystander", sensor="lidar", cycle=None, lead_s=0)
        self.own = self.other.post("/requests", area(0.1, -100, sensors=["lidar"], **WEEK))["id"]
        operator.post("/iterations")
        self.order = self.crew.all("/assignments")[0]
        operator.patch(f"/planners/{self.crew.id}", {"paused": True})

    def crews(self, count=20, **more):
        cycle = {"first_phase": at(1), "phase_s": 1800, "upload_s": 300}
        return [self.operator.planner(f"crew-{n}", cycle=cycle, **more) for n in range(count)]

    def bear(self, name, work, cap_gb=CAP_GB):
        calls = (
            lambda: self.crew.report(self.order, "accepted"),
            lambda: self.other.status(self.own),
            lambda: self.other.submit(reserve_until=at(20)),
        )
        found = strain(self.operator, work, calls, cap_gb)
        print(f"\nproof: {name}: {found}")
        return found.result

    def load(self, bodies, expect=None, **params):
        file = json.dumps(bodies).encode()
        return self.user.post("/requests/import", None, expect, content=file, params=params)


@pytest.fixture
def desk(spawn, cluster):
    return Desk(spawn(cluster.new_database(), planning_memory_gb=1.5))


def points(count, **more):
    return [request_body(n * 0.17 % 340 - 170, n * 0.37 % 100 - 50, **more) for n in range(count)]


def test_an_area_of_a_week_for_20_crews(desk):
    desk.crews()
    key = desk.bear(
        "submit an area of 8,930 parts", lambda: desk.user.post("/requests", area(8.45, **WEEK))
    )["id"]
    best = desk.other.submit(lon=50, hours=3, priority=1)
    desk.bear("plan it for 20 crews", lambda: desk.operator.move(0.5))
    assert desk.other.status(best) == "sent"
    desk.bear("change its priority", lambda: desk.user.patch(f"/requests/{key}", {"priority": 1}))
    desk.bear("its odds", lambda: desk.user.get(f"/requests/{key}/probability"))
    desk.bear("its explanation", lambda: desk.user.get(f"/requests/{key}/explanation"))
    desk.bear("cancel it", lambda: desk.user.post(f"/requests/{key}/cancel"))


def test_a_town_of_4000_requests(desk):
    desk.operator.post("/budget/credits", {"amount": "100000"})
    sensors = [[{"type": "sar", "swath_km": km}] for km in (0.6, 0.8, 1)]
    crews = [
        desk.operator.planner(
            f"c{n}", capacity=100, fee=1, assets=[{"kind": "other", "name": "a", "sensors": own}]
        )
        for n, own in enumerate(sensors)
    ]
    ids = desk.load(town(4_000))["ids"]
    desk.bear("plan a town of 4,000", lambda: desk.operator.move(0.5))
    order = crews[2].all("/assignments")[0]
    for status in ("accepted", "completed"):
        desk.bear(f"report one scene {status}", lambda s=status: crews[2].report(order, s))
    sent = next(key for key in ids if desk.user.status(key) == "sent")
    desk.bear("cancel one request", lambda: desk.user.post(f"/requests/{sent}/cancel"))


def test_an_export_and_an_explanation_with_20_crews(desk, keep):
    def find(handler, call):
        wanted = call.json["data"]["requests"]
        return {"opportunities": [{"request_id": each["id"], **each["window"]} for each in wanted]}

    desk.crews()
    finder = keep(Peer(find))
    desk.operator.post("/planners", planner_body("finder", finder_url=finder.url))
    [key, *_] = desk.load(points(900, priority=0.5, **WEEK))["ids"]
    desk.operator.move(0.5)
    key, before = desk.user.submit(priority=0.1, **WEEK), len(finder.received)
    desk.bear("explain one of 900", lambda: desk.user.get(f"/requests/{key}/explanation"))
    asked = [[e["id"] for e in call.json["data"]["requests"]] for call in finder.received[before:]]
    print(f"proof: {len(asked)} calls to a finder")
    assert all(own.startswith(key) for each in asked for own in each)
    desk.operator.patch("/planners/finder", {"paused": True})
    desk.load(points(1_099, **WEEK))
    text = desk.bear("export 2,000 points", lambda: desk.user.raw("GET", "/requests/export").text)
    assert len(text.splitlines()) == 2_001


def test_a_long_outline_every_ten_minutes(desk):
    desk.crews(2)
    body = series(geometry=field(50_000), tile_km=20)
    desk.bear("odds of a series of 50,000 vertices", lambda: desk.user.post("/feasibility", body))
    desk.bear("submit it", lambda: desk.user.post("/requests", body))
    desk.bear("plan it", lambda: desk.operator.move(0.5))


def test_dry_runs_of_large_boxes(desk):
    six, thirty = (
        [area(deg, 10 * n - 170) for n in range(count)] for deg, count in ((5, 6), (8.45, 30))
    )
    desk.bear("dry-run six 5° boxes", lambda: desk.load(six, dry_run=True))
    desk.bear("refuse thirty larger ones", lambda: desk.load(thirty, 413, dry_run=True))


def test_twelve_calls_at_once(desk):
    desk.crews()
    desk.load(points(300, **WEEK))

    def twelve(call):
        with ThreadPoolExecutor(12) as pool:
            return list(pool.map(call, range(12)))

    key = desk.user.submit(**WEEK)
    for name, call in {
        "explanations": lambda n: desk.user.get(f"/requests/{key}/explanation"),
        "exports": lambda n: desk.user.raw("GET", "/requests/export").raise_for_status(),
        "odds of an area": lambda n: desk.user.post("/feasibility", area(3, **WEEK)),
        "submissions of an area": lambda n: desk.user.post("/requests", area(5, 10 * n, **WEEK)),
    }.items():
        desk.bear(f"twelve {name} at once", lambda call=call: twelve(call))


def test_20000_urgent_requests(desk):
    desk.load(points(20_000, urgent=True, sensors=["none"]))
    desk.crews(2)
    desk.bear("plan 20,000 urgent requests", lambda: desk.operator.move(0.5))


def test_an_import_of_200000_rows_on_sqlite(spawn, sqlite_url):
    desk = Desk(spawn(sqlite_url))
    file = "latitude,longitude\n" + "".join(
        f"{n % 997 / 20},{n // 997 / 2}\n" for n in range(200_000)
    )
    work = lambda: desk.user.post("/requests/import", content=file, params={"end": at(48)})  # noqa: E731
    assert desk.bear("import 200,000 rows on SQLite", work, 3)["created"] == 200_000
    assert desk.operator.get("/stats")["requests"]["queued"] == 200_000
