"""The limits of accounts and of requests, and urgency."""

from datetime import datetime

from tests.support.peers import eventually
from tests.support.service import at, request_body


def paid_crews(operator, count=3, **more):
    operator.post("/budget/credits", {"amount": 1000})
    return [operator.planner(f"crew-{n}", fee="2", **more) for n in range(count)]


def test_an_account_is_held_to_its_priority_and_urgency(operator):
    crew, user = operator.planner(capacity=1), operator.user("desk")
    earlier = user.submit(hours=2, priority=1)
    operator.patch("/accounts/desk", {"max_priority": 0.3, "may_be_urgent": False})
    for field, value in (("priority", 0.4), ("urgent", True)):
        for path in ("/requests", "/feasibility"):
            refusal = user.post(path, request_body(**{field: value}), 422)
            assert refusal["errors"][0]["pointer"] == f"#/{field}"
    assert user.post("/requests", request_body(lon=9, hours=0.1))["priority"] == 0.3

    other = operator.submit(hours=2, priority=0.5)
    operator.move(0.5)
    assert [each["request_id"] for each in crew.all("/assignments")] == [other]
    assert user.status(earlier) == "queued"


def test_a_daily_limit_holds_and_opens_again_at_midnight(serve, database_url):
    operator = serve(database_url, test_clock=at(20.5))
    paid_crews(operator, 1)
    user = operator.user("desk")
    operator.patch("/accounts/desk", {"max_spend_per_day": "5"})
    operator.move(21)
    ids = [user.submit(lon=n, hours=26, urgent=True) for n in range(6)]
    operator.move(23.5)
    assert operator.get("/accounts/desk")["spent_today"] == "4"
    operator.move(24.5)
    account = operator.get("/accounts/desk")
    assert (account["spent"], account["spent_today"]) == ("8", "4")
    unsent = next(key for key in ids if user.status(key) == "queued")
    assert user.get(f"/requests/{unsent}/probability")["probability"] == 0


def test_a_request_caps_its_fees_its_parallel_orders_and_its_planners(quick):
    paid_crews(quick)
    wishes = [
        {},
        {"max_spend": "5.99"},
        {"max_parallel": 1},
        {"allow_planners": ["CREW-1"]},
        {"exclude_planners": ["crew-1"]},
        {"max_spend": 0},
    ]
    ids = [quick.submit(lon=n, hours=2, priority=1, **wish) for n, wish in enumerate(wishes)]
    quick.move(0.5)
    quick.post("/iterations")
    asked = [[a["planner"] for a in quick.all("/assignments", request_id=key)] for key in ids]
    assert [len(each) for each in asked] == [3, 2, 1, 1, 2, 0]
    assert (asked[3], sorted(asked[4])) == (["crew-1"], ["crew-0", "crew-2"])
    refusal = quick.post("/requests", request_body(exclude_planners=["crew1"]), 422)
    assert "crew-1" in refusal["errors"][0]["detail"]


def test_a_rejection_frees_a_parallel_order_but_not_its_fee(quick):
    paid_crews(quick)
    key = quick.submit(hours=2, max_parallel=1, max_spend=4)
    quick.move(0.5)
    for count in (2, 2):
        for each in quick.all("/assignments", status="sent"):
            quick.report(each, "rejected")
        quick.post("/iterations")
        assert len(quick.all("/assignments", request_id=key)) == count


def test_an_urgent_request_does_not_wait_for_the_half_hour(operator, peer):
    inbox = peer()
    operator.planner(url=inbox.url)
    operator.move(minutes=40)
    ordinary, urgent = operator.submit(hours=2), operator.submit(lon=9, hours=2, urgent=True)
    eventually(inbox.assignments)
    assert [each["request_id"] for each in inbox.assignments()] == [urgent]
    operator.move(3)
    assert operator.status(ordinary) == "expired"
    [hurried] = [each for each in operator.all("/iterations") if each["urgent"]]
    assert (hurried["slot"], hurried["requests"], hurried["sent"]) == (None, 1, 1)
    assert datetime.fromisoformat(hurried["started_at"]) == datetime.fromisoformat(at(minutes=40))


def test_an_urgent_request_waits_while_no_cut_off_is_at_risk(quick):
    crew = quick.planner()
    quick.submit(hours=2, urgent=True)
    quick.move(minutes=29)
    assert crew.all("/assignments") == quick.all("/iterations") == []


def test_becoming_urgent_or_being_rejected_is_acted_on_at_once(quick):
    crews = [quick.planner(name) for name in ("one", "two")]
    quick.move(minutes=40)
    key = quick.submit(hours=2, max_parallel=1)
    quick.patch(f"/requests/{key}", {"urgent": True})
    quick.move(minutes=41)
    [first] = quick.all("/assignments")
    quick.report(first, "rejected")
    quick.move(minutes=42)
    assert [len(crew.all("/assignments")) for crew in crews] == [1, 1]
