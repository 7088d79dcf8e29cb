"""An urgent request may take the place of a routine order at a full provider."""

import pytest

from tests.promises.books import Books
from tests.promises.hooks import after
from tests.support.tariffs import credit, lines, order, vendor

SCENES = [{"kind": "other", "name": "eye", "sensors": [{"type": "sar", "swath_km": 20}]}]


def terms(share=0.25, **more):
    steps = [{"within_h": 72, "share": share}]
    return {"capacity": 1, "tariff": {"per_scene": "1000", "cancellation": steps}} | more


def status_of(operator, assignment):
    return operator.get(f"/assignments/{assignment['id']}")["status"]


def test_the_least_valuable_order_makes_way_and_is_planned_again(operator, peer):
    inbox = peer()
    vendor(operator, url=inbox.url, **terms(capacity=2)), credit(operator, 9000)
    low, high = (order(operator, lon=n, priority=n / 10) for n in (4, 9))
    operator.submit(lon=20, priority=1)
    key = operator.submit(lon=30, urgent=True)
    assert operator.get(f"/requests/{key}/probability")["probability"] > 0.2
    operator.move(0)
    [urgent] = operator.all("/assignments", request_id=key)
    assert (status_of(operator, low), status_of(operator, high)) == ("withdrawn", "sent")
    assert [each["id"] for each in inbox.assignments("assignments.withdrawn")] == [low["id"]]
    assert lines(operator, low) == ["charge 1000", "refund 1000", "cancellation 250"]
    told = operator.all(f"/requests/{low['request_id']}/statuses")[-1]
    assert (told["event"], told["status"]) == ("displaced", "queued")
    assert told["detail"] == "vendor: withdrawn (its place went to an urgent request)"

    operator.report(urgent, "completed"), operator.report(high, "completed")
    operator.post("/iterations")
    assert operator.status(low["request_id"]) == "sent"
    Books(operator)


def test_riders_count_and_are_told(quick):
    vendor(quick, **terms(0, capacity=2, assets=SCENES)), credit(quick, 9000)
    pair = [quick.submit(lon=lon, priority=0.6) for lon in (4.05, 4.06)]
    quick.post("/iterations")
    single = order(quick, lon=9, priority=0.9)
    order(quick, lon=30, urgent=True, priority=1)
    assert (status_of(quick, single), {*map(quick.status, pair)}) == ("withdrawn", {"sent"})
    order(quick, lon=40, urgent=True, priority=1)
    assert {quick.all(f"/requests/{key}/statuses")[-1]["event"] for key in pair} == {"displaced"}
    quick.submit(lon=50, urgent=True, priority=1)
    assert quick.post("/iterations")["sent"] == 0, "an urgent order is never displaced"


LEFT_ALONE = {
    "it cannot be withdrawn": (terms(cancellable=False), {}, 9000),
    "all of its price would be lost": (terms(1), {"priority": 0.9}, 9000),
    "its cap could not pay for another": (terms(), {"max_spend": 1000}, 9000),
    "the urgent order cannot be paid for": (terms(), {}, 1500),
}


@pytest.mark.parametrize("why", LEFT_ALONE)
def test_an_order_stays_if(quick, why):
    contract, request, amount = LEFT_ALONE[why]
    vendor(quick, **contract), credit(quick, amount)
    routine, key = order(quick, **request), quick.submit(lon=30, urgent=True)
    quick.move(0.5)
    assert (status_of(quick, routine), quick.status(key)) == ("sent", "queued")
    assert quick.get(f"/requests/{key}/probability")["probability"] == 0


def test_an_order_stays_if_another_provider_has_room(quick):
    vendor(quick, **terms(0)), credit(quick, 9000)
    routine = order(quick)
    vendor(quick, "other", fee=1000)
    assert order(quick, lon=30, urgent=True)["planner"] == "other"
    quick.move(0.5)
    assert status_of(quick, routine) == "sent"


def test_an_order_stays_until_the_urgent_one_is_really_placed(quick):
    vendor(quick, **terms()), credit(quick, 9000)
    routine = order(quick)
    quick.patch("/budget", {"approve_above": 500})
    quick.submit(lon=30, urgent=True), quick.move(0)
    [approval] = quick.all("/approvals")
    assert status_of(quick, routine) == "sent"
    quick.post(f"/approvals/{approval['id']}/approve")
    assert status_of(quick, routine) == "withdrawn"
    Books(quick)


def test_an_order_stays_if_the_urgent_request_is_cancelled_while_it_is_planned(quick, monkeypatch):
    vendor(quick, **terms()), credit(quick, 9000)
    routine = order(quick)
    after(monkeypatch, "plan", lambda: quick.post(f"/requests/{key}/cancel"))
    key = quick.submit(lon=30, urgent=True)
    quick.move(0)
    assert (quick.all("/iterations")[0]["dropped"], status_of(quick, routine)) == (1, "sent")
