"""The budget, the wallet and the ledger."""

from tests.support.service import at


def money(operator):
    stats = operator.get("/stats")
    return stats["spent"], stats["wallet"]


def test_a_planner_with_a_fee_gets_nothing_until_there_is_a_budget(operator):
    crew = operator.planner(fee="0.1")
    requests = [operator.submit(hours=2, priority=n / 4) for n in range(5)]
    operator.move(0.5)
    assert crew.all("/assignments") == []
    assert "no budget for the fees of crew" in operator.all("/iterations")[0]["warnings"][0]
    assert "wallet cannot pay" in operator.get(f"/requests/{requests[0]}/probability")["reasons"][0]

    operator.post("/budget/credits", {"amount": 0.3}, 201)
    assert operator.post("/iterations")["spent"] == "0.3"
    assert {each["request_id"] for each in crew.all("/assignments")} == set(requests[2:])
    assert money(operator) == ("0.3", "0")
    assert operator.get(f"/requests/{requests[4]}")["spent"] == "0.1"


def test_the_wallet_gains_once_a_slot_up_to_its_ceiling(serve, database_url):
    operator = serve(database_url, budget="2.5")
    assert operator.get("/budget") == {
        "per_iteration": "2.5",
        "max_wallet": "120",
        "currency": "USD",
        "paused": False,
        "reserve": "0",
        "approve_above": None,
        "wallet": "0",
        "held": "0",
        "credits": [],
    }
    operator.move(1)
    operator.post("/iterations")
    assert money(operator) == ("0", "5")
    operator.patch("/budget", {"max_wallet": 9})
    operator.move(3)
    assert [each["amount"] for each in operator.all("/ledger")] == ["2.5", "2.5", "2.5", "1.5"]
    assert len(operator.all("/ledger", since=at(1.5))) == 2


def test_a_paused_budget_stops_paid_sends_only(quick):
    quick.planner("paid", fee=1), quick.planner("free")
    quick.post("/budget/credits", {"amount": "10"})
    quick.patch("/budget", {"paused": True})
    quick.submit(hours=2)
    quick.move(0.5)
    assert [each["planner"] for each in quick.all("/assignments")] == ["free"]


def test_a_sensor_with_its_own_fee_is_charged_that(quick):
    sensors = [{"type": "optical"}, {"type": "sar", "fee": "7"}]
    quick.planner(fee=1, assets=[{"kind": "other", "name": "van", "sensors": sensors}])
    quick.post("/budget/credits", {"amount": 1000})
    quick.submit(hours=2, sensors=["sar"]), quick.submit(hours=2)
    quick.move(0.5)
    assert {a["sensor"]: a["fee"] for a in quick.all("/assignments")} == {
        "sar": "7",
        "optical": "1",
    }


def test_only_a_refundable_planner_refunds_what_was_not_completed(operator):
    for name in ("refunds", "keeps"):
        operator.planner(name, fee=2, refundable=name == "refunds", sensor=name)
        for _ in range(4):
            operator.user(name).submit(hours=2, sensors=[name])
    operator.post("/budget/credits", {"amount": 1000})
    operator.move(0.5)
    for name in ("refunds", "keeps"):
        own = [each for each in operator.all("/assignments") if each["planner"] == name]
        for assignment, status in zip(own, ["completed", "rejected", "failed"], strict=False):
            operator.report(assignment, status), operator.report(assignment, status)
    operator.move(9)
    assert [each["kind"] for each in operator.all("/ledger", planner="refunds")] == [
        "charge"
    ] * 4 + ["refund"] * 3
    assert [each["kind"] for each in operator.all("/ledger", account="keeps")] == ["charge"] * 4
    assert money(operator) == ("10", "990")


def test_a_refund_is_reversed_when_the_work_turns_out_to_be_done(operator):
    crew = operator.planner(fee=2, refundable=True)
    operator.post("/budget/credits", {"amount": 100})
    request = operator.submit(hours=2)
    operator.move(9)
    assert money(operator) == ("0", "100")
    [assignment] = crew.all("/assignments", status="timed_out")
    crew.report(assignment, "completed"), crew.report(assignment, "completed")
    assert [each["kind"] for each in operator.all("/ledger")] == [
        "credit",
        "charge",
        "refund",
        "reversal",
    ]
    assert (money(operator), operator.get(f"/requests/{request}")["spent"]) == (("2", "98"), "2")
    operator.patch("/budget", {"currency": "EUR"}, 409)
