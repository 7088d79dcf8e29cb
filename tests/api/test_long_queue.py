"""An iteration keeps within its memory, and views cost little however long the queue."""

import csv
import io

import pytest

from app.planning.assembly.long_queue import scope
from app.service.iteration import run
from app.service.snapshot import odds
from tests.support.service import request_body


@pytest.fixture
def cramped(serve, sqlite_url, monkeypatch):
    """Returns a service whose iterations have so many megabytes, with 300 requests for 2 crews."""

    def start(megabytes, **settings):
        monkeypatch.setattr(scope, "_AT_REST_BYTES", 0.5e9 - megabytes * 1e6)
        monkeypatch.setattr(scope, "_LEAST_BYTES", 1e5)
        operator = serve(sqlite_url, planning_memory_gb=0.5, **settings)
        for name in "ab":
            operator.planner(name)
        crowd = [request_body(n / 2, hours=48, priority=n / 1000) for n in range(300)]
        operator.post("/requests/import", crowd)
        return operator

    return start


def sent(operator):
    return {each["request_id"] for each in operator.all("/assignments")}


def test_the_far_future_is_shed_first_and_the_best_request_is_still_sent(cramped):
    operator = cramped(4)
    best = operator.user().submit(hours=2, priority=1)
    operator.move(0.5)
    [record] = operator.all("/iterations")
    assert (record["requests"], record["sent"], best in sent(operator)) == (301, 10, True)
    assert record["opportunities"] < 301 * 96 / 2
    [warning] = record["warnings"]
    assert "searched for a sample" in warning


@pytest.mark.parametrize(("most", "sampled"), [(10_000, True), (100_000, False)])
def test_the_operator_sets_how_long_a_queue_is_searched_whole(cramped, most, sampled):
    operator = cramped(100, later_opportunities=most)
    operator.move(0.5)
    assert ("a sample" in str(operator.all("/iterations")[0]["warnings"])) == sampled


def test_if_even_the_due_phases_hold_too_much_every_account_keeps_its_turn(cramped):
    operator = cramped(0.5)
    own = operator.user().submit(hours=2, priority=1)
    operator.move(0.5)
    [record] = operator.all("/iterations")
    assert (record["requests"] < 301, own in sent(operator)) == (True, True)
    assert "SKYMUSTER_PLANNING_MEMORY_GB" in record["warnings"][-1]


def test_an_iteration_that_failed_is_followed_by_a_smaller_one(cramped, monkeypatch):
    operator, sizes, read = cramped(100), [], run.read_plan_input

    def unless_too_large(service, now, searched, *rest):
        sizes.append(len(searched.found))
        if sizes[-1] > 10_000:
            raise MemoryError
        return read(service, now, searched, *rest)

    monkeypatch.setattr(run, "read_plan_input", unless_too_large)
    while operator.raw("POST", "/iterations").status_code == 500:
        assert len(sizes) < 5
    assert len(sizes) > 1
    assert sizes == sorted(set(sizes), reverse=True)
    assert "after a failure, it was cut" in operator.all("/iterations")[0]["warnings"][0]


def test_an_export_in_batches_gives_the_same_odds(cramped, monkeypatch):
    operator, sizes, estimate = cramped(100), [], odds.estimate_odds

    def exported():
        lines = csv.DictReader(io.StringIO(operator.raw("GET", "/requests/export").text))
        return [float(each["probability"]) for each in lines]

    whole = exported()
    monkeypatch.setattr(odds, "_PHASES_AT_ONCE", 5_000)
    monkeypatch.setattr(odds, "estimate_odds", lambda *a: sizes.append(len(a[2])) or estimate(*a))
    assert exported() == pytest.approx(whole)
    assert (sum(sizes), max(sizes)) == (300, 53)


def test_an_explanation_knows_of_rivals_and_asks_a_finder_about_none_of_them(quick, peer):
    asked = []

    def find(handler, call):
        wanted = call.json["data"]["requests"]
        asked.append([each["id"] for each in wanted])
        return {"opportunities": [{"request_id": e["id"], **e["window"]} for e in wanted]}

    quick.planner(finder_url=peer(find).url, capacity=1)
    quick.user("rival").post(
        "/requests/import", [request_body(n, hours=3, priority=1) for n in range(5)]
    )
    user = quick.user()
    own = user.submit(hours=3, priority=0)
    quick.move(0.5)
    asked.clear()
    [verdict] = user.get(f"/requests/{own}/explanation")["planners"]
    assert verdict["code"] == "outbid"
    assert {key.partition("/")[0] for each in asked for key in each} == {own}
