"""A change locks its own family and scenes, and reads only what it reaches."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.service.iteration.urgent import UrgentPlanning
from app.service.records.locked_requests import LockedRequests
from app.store import requests
from tests.support.service import request_body
from tests.support.work import area, town


@pytest.fixture
def operator(serve, cluster):
    return serve(cluster.new_database(migrated=True))


def test_a_locked_area_holds_up_no_other_family(operator):
    crew, held = operator.planner(), operator.post("/requests", area(0.2, priority=0))["id"]
    free = operator.post("/requests", area(0.2, 10, priority=1))["id"]
    operator.move(0.5)
    with operator.service.database.write() as db:
        LockedRequests(operator.service, db, [held])
        crew.post(
            f"/assignments/{crew.all('/assignments')[0]['id']}/reports",
            {"status": "accepted"},
            timeout=10,
        )
        assert (
            operator.call("PATCH", f"/requests/{free}", {"name": "b"}, timeout=10)["status"]
            == "accepted"
        )


def test_a_call_that_meets_another_writer_head_on_is_made_again(operator, monkeypatch):
    first, second = sorted(operator.submit(lon=lon) for lon in (0, 10))
    service, extend, holds = operator.service, LockedRequests.extend, threading.Event()

    def in_two_goes(self, ids):
        if len(ids := sorted(ids)) == 2 and not holds.is_set():
            extend(self, ids[:1])
            holds.set()
            threading.Event().wait(1.2)  # Postgres rolls back the one that waits last.
        extend(self, ids)

    monkeypatch.setattr(LockedRequests, "extend", in_two_goes)
    with ThreadPoolExecutor(1) as pool:
        with service.database.write() as db:
            locked = LockedRequests(service, db, [second])
            cancelling = pool.submit(operator.post, "/requests/cancel", {"ids": [first, second]})
            holds.wait(10)
            locked.extend([first])
        assert cancelling.result()["cancelled"] == 2


def test_a_report_or_a_cancellation_in_a_town_reads_only_the_scenes_it_changes(
    operator, monkeypatch
):
    crews = []
    for name, swath_km in (("a", 1), ("b", 1.3)):
        asset = {"kind": "other", "name": name, "sensors": [{"type": "sar", "swath_km": swath_km}]}
        crews.append(operator.planner(name, assets=[asset], capacity=100))
    ids = operator.post("/requests/import", town(400))["ids"]
    operator.move(0.5)
    read, lock = [], requests.lock
    monkeypatch.setattr(requests, "lock", lambda db, keys: read.extend(keys) or lock(db, keys))
    order = crews[0].all("/assignments")[0]
    riders = [a["request_id"] for a in operator.all("/assignments") if a["rides_on"] == order["id"]]
    crews[0].report(order, "accepted")
    assert {operator.status(key) for key in riders} == {"accepted"}
    assert 0 < len(riders) < len(read) < 40
    read.clear()
    operator.post(f"/requests/{riders[0]}/cancel")
    assert len(read) < 40

    # However they go, an order is withdrawn with the last request that it serves.
    for key in riders[1:]:
        operator.post(f"/requests/{key}/cancel")
    operator.post("/requests/cancel", {"ids": ids[::2]})
    operator.post("/requests/cancel", {"ids": ids[1::2]})
    assert {each["status"] for each in operator.all("/assignments")} == {"withdrawn"}


def test_waiting_urgent_requests_are_read_again_only_after_a_change(quick, monkeypatch):
    [key, *_] = quick.post("/requests/import", [request_body(n, urgent=True) for n in range(9)])[
        "ids"
    ]
    planning, reads = UrgentPlanning(quick.service), []
    monkeypatch.setattr(planning, "_waiting", lambda: reads.append(1) or set())
    for _ in range(3):
        planning.run()
    assert len(reads) == 1
    quick.patch(f"/requests/{key}", {"priority": 1})
    planning.run()
    assert len(reads) == 2
