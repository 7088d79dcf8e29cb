"""Large calls run apart from the API, and large imports leave SQLite's lock free."""

import csv
import io
import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.api import large_calls
from app.domain.errors import Unavailable
from app.service.requests import large_imports, submit
from tests.support.console import Visitor
from tests.support.peers import eventually
from tests.support.service import request_body
from tests.support.work import area


@pytest.fixture
def children(monkeypatch):
    """Has a call of over 20 requests count as large, and lists the calls that went to a child."""
    listed, run = [], large_calls.run_and_listen
    monkeypatch.setattr(large_calls, "IN_THE_API", 20)
    monkeypatch.setattr(
        large_calls,
        "run_and_listen",
        lambda service, work, listen: (
            listed.append(work.args[1]["path"]) or run(service, work, listen)
        ),
    )
    return listed


def test_a_large_call_is_answered_by_a_child_as_it_would_be_here(serve, cluster, children, caplog):
    caplog.set_level(logging.INFO)
    operator = serve(cluster.new_database(migrated=True))
    user, once = operator.user(), {"Idempotency-Key": "a", "X-Request-Id": "mine"}
    operator.planner()
    user.submit()
    assert children == []
    answer = user.raw("POST", "/requests", area(0.5), once)
    assert (answer.status_code, answer.headers["x-request-id"]) == (201, "mine")
    assert children == ["/v1/requests"]
    assert len(user.all("/requests", parent_id=answer.json()["id"])) == 36

    exported = user.raw("GET", "/requests/export", params={"parts": True})
    rows = list(csv.DictReader(io.StringIO(exported.text)))
    assert (len(rows), children[1:]) == (36, ["/v1/requests/export"])
    assert all(0 < float(each["probability"]) <= 1 for each in rows)
    assert operator.move(0.5)["iterations"] == 1
    assert len(children) == 2
    calls = [r.fields for r in caplog.records if r.message == "call"]
    assert [each["status"] for each in calls if each["route"] == "/v1/requests"] == [201, 201, 200]


def test_a_large_call_from_the_console_goes_to_a_child_too(quick, children, keep, monkeypatch):
    monkeypatch.setattr(large_calls, "IN_THE_API", 2_000)
    key, visitor = quick.post("/requests", area(0.5))["id"], keep(Visitor(quick))
    monkeypatch.setattr(large_calls, "IN_THE_API", 20)
    visitor.post(f"/requests/{key}/cancel")
    assert (quick.status(key), len(children)) == ("cancelled", 1)


def test_large_calls_past_the_limit_are_refused_and_others_go_on(quick, children, monkeypatch):
    monkeypatch.setattr(large_calls, "_MOST_WAITING", 1)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(quick.post, "/requests", area(0.5))
        eventually(lambda: children)
        assert "one large call at a time" in quick.post("/requests", area(0.5), 429)["detail"]
        quick.submit()
        assert first.result()["progress"]["total"] == 36


@pytest.mark.parametrize("cut_short", [False, True])
def test_a_large_import_on_sqlite_lets_others_write_and_is_stored_whole(
    serve, sqlite_url, monkeypatch, cut_short
):
    operator, store, seen = serve(sqlite_url, max_open_requests=60), large_imports._store_batch, []
    other, crew = operator.user(), operator.planner()
    for module in (large_imports, submit):
        monkeypatch.setattr(module, "AT_ONCE", 10)

    def between(*given):
        if len(seen) < 2:
            seen.append(other.submit())
            operator.post("/requests/import", [request_body()] * 20, 429)
            operator.patch(f"/planners/{crew.id}", {"name": "gang"}, 409)
            if cut_short and len(seen) == 2:
                raise Unavailable("the service is stopping", 1)
        store(*given)

    monkeypatch.setattr(large_imports, "_store_batch", between)
    file = [*(request_body(lon, name=f"p{lon}") for lon in range(35)), area(0.2)]
    ids = operator.post("/requests/import", file, headers={"Idempotency-Key": "a"})["ids"]
    assert (operator.get("/stats")["requests"]["queued"] < 47) == cut_short
    eventually(lambda: operator.get("/stats")["requests"]["queued"] == 47)
    assert [operator.get(f"/requests/{key}")["name"] for key in ids[:35]] == [
        f"p{n}" for n in range(35)
    ]
    assert len(operator.all("/requests", parent_id=ids[-1])) == 9
