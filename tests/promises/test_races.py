"""What changes while an iteration plans is heeded when it publishes."""

from concurrent.futures import ThreadPoolExecutor, wait
from datetime import timedelta

import pytest

from app.store import state
from tests.promises.books import Books
from tests.promises.hooks import after
from tests.support.scale import quickly_on
from tests.support.service import START

ELSEWHERE = {"geometry": {"type": "Point", "coordinates": [9, 9]}}


def pass_the_cutoff(operator, request):
    with operator.service.database.write() as db:
        state.advance_clock(db, START + timedelta(minutes=55))


def planner_patch(patch):
    return lambda operator, request: operator.patch("/planners/crew", patch)


# Each act, and how many of the three planned sends still hold after it.
ACTS = {
    "cancel": (lambda operator, request: operator.post(f"/requests/{request}/cancel"), 2),
    "update": (lambda operator, request: operator.patch(f"/requests/{request}", ELSEWHERE), 2),
    "pause": (planner_patch({"paused": True}), 0),
    "retire": (planner_patch({"retired": True}), 0),
    "higher fee": (planner_patch({"fee": 2}), 0),
    "lower capacity": (planner_patch({"capacity": 1}), 1),
    "harmless": (planner_patch({"report_within_s": 60}), 3),
    "budget paused": (lambda operator, request: operator.patch("/budget", {"paused": True}), 0),
    "reserve": (lambda operator, request: operator.patch("/budget", {"reserve": 8}), 2),
    "cut-off": (pass_the_cutoff, 0),
}


def three_requests(operator, inbox):
    operator.move(0.5)
    operator.post("/budget/credits", {"amount": 10})
    operator.planner(url=inbox.url, fee=1)
    return [operator.submit(hours=2) for _ in range(3)]


@pytest.mark.parametrize("name", ACTS)
@quickly_on("postgres")
def test_a_change_between_planning_and_publishing_drops_what_it_overtook(
    operator, peer, monkeypatch, name
):
    (act, holding), inbox = ACTS[name], peer()
    requests = three_requests(operator, inbox)
    after(monkeypatch, "plan", lambda: act(operator, requests[0]))
    record = operator.post("/iterations")

    assert (record["sent"], record["dropped"]) == (holding, 3 - holding)
    sent = {each["request_id"] for each in inbox.assignments()}
    assert len(sent) == holding
    assert name not in ("cancel", "update") or sent == set(requests[1:])
    assert Books(operator).stats["spent"] == str(holding)


@pytest.mark.parametrize("name", ["cancel", "update"])
def test_a_change_that_meets_an_uncommitted_plan_withdraws_its_assignment(
    operator, peer, monkeypatch, name
):
    (act, _), inbox, racing = ACTS[name], peer(), []
    requests = three_requests(operator, inbox)

    def race():
        racing.append(pool.submit(act, operator, requests[0]))
        wait(racing, timeout=0.4)

    after(monkeypatch, "publish", race)
    with ThreadPoolExecutor(1) as pool:
        assert operator.post("/iterations")["sent"] == 3
    racing[0].result()
    operator.move(0.6)

    [overtaken] = Books(operator).of_request[requests[0]]
    [withdrawn] = inbox.assignments("assignments.withdrawn")
    assert (overtaken["status"], overtaken["id"]) == ("withdrawn", withdrawn["id"])
