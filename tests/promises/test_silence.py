"""A time-out is not a refusal; failed deliveries can be replayed; a silent planner is paused."""

import pytest

from tests.promises.books import Books
from tests.promises.planners import answer, paid_planner, reset, stall
from tests.support.scale import quickly_on
from tests.support.service import at


@pytest.mark.parametrize(
    ("behave", "refundable", "entries"),
    [
        (stall, False, ["charge"]),
        (stall, True, ["charge", "refund", "reversal"]),
        (answer(429), False, ["charge", "refund", "reversal"]),
    ],
    ids=["took it", "took it, refundable", "denied taking it"],
)
@quickly_on("postgres")
def test_a_planner_that_never_acknowledged_may_still_report(
    serve, database_url, peer, behave, refundable, entries
):
    operator = serve(database_url, delivery_timeout_s=1.5 if behave is stall else 60)
    inbox, cycle = peer(behave), {"first_phase": at(1), "phase_s": 3600, "upload_s": 1797}
    crew, [request] = paid_planner(operator, "crew", inbox.url, refundable=refundable, cycle=cycle)
    operator.move(2)
    [assignment] = inbox.assignments()
    assert crew.get(f"/assignments/{assignment['id']}")["status"] == "undeliverable"
    assert operator.status(request) == "expired"
    assert operator.get("/planners/crew/estimators")["accept"]["rows"] == 0

    for status in ("accepted", "completed", "completed", "accepted"):
        crew.report(assignment, status)
    operator.move(9)
    books = Books(operator)
    assert books.entries(assignment) == entries
    assert [books.requests[request][key] for key in ("status", "spent")] == ["completed", "1"]
    assert operator.get("/planners/crew/estimators")["complete"]["successes"] == 1


@quickly_on("sqlite")
def test_a_report_before_the_cutoff_keeps_its_assignment_from_being_given_up(operator, peer):
    inbox = peer(reset)
    crew, _ = paid_planner(operator, "crew", inbox.url, requests=2)
    operator.move(0.5)
    crew.report(inbox.assignments()[0], "accepted")
    operator.move(1)
    assert len(inbox.received) > 1, "the other assignment may have been lost"
    assert [each["status"] for each in crew.all("/assignments")] == ["accepted", "undeliverable"]
    assert Books(operator).stats["spent"] == "2"


def test_reports_stand_for_a_lost_answer_so_that_a_withdrawal_comes_in_time(operator, peer):
    inbox = peer(lambda h, call: reset(h, call) if call.json["type"] == "assignments.sent" else 204)
    crew, [request] = paid_planner(operator, "crew", inbox.url)
    operator.move(0.5)
    crew.report(inbox.assignments()[0], "accepted")
    operator.post(f"/requests/{request}/cancel")
    operator.move(0.6)
    told = [call.json["type"] for call in inbox.received]
    assert told == ["assignments.sent", "assignments.withdrawn"]
    assert {each["status"] for each in operator.all("/deliveries")} == {"delivered"}


@quickly_on("postgres")
def test_a_withdrawal_never_overtakes_its_assignments(operator, peer):
    inbox = peer(answer(500))
    _, [request] = paid_planner(operator, "crew", inbox.url)
    operator.move(0.5)
    operator.post(f"/requests/{request}/cancel")
    inbox.behave = answer(204)
    operator.move(0.6)
    told = [call.json["type"] for call in inbox.received]
    assert told == ["assignments.sent", "assignments.sent", "assignments.withdrawn"]


def test_a_planner_that_turned_from_polling_to_webhooks_hears_of_withdrawals(quick, peer):
    inbox = peer()
    crew, [request] = paid_planner(quick, "crew", None)
    quick.move(0.5)
    quick.patch("/planners/crew", {"adapter": {"kind": "webhook", "url": inbox.url}})
    quick.post(f"/requests/{request}/cancel")
    quick.move(0.6)
    [polled], [withdrawn] = crew.all("/assignments"), inbox.assignments("assignments.withdrawn")
    assert withdrawn["id"] == polled["id"]


@quickly_on("postgres")
def test_a_failed_callback_is_listed_and_replayed_under_its_id(operator, peer):
    hook = peer(answer(410))
    request = operator.submit(callback_url=f"{hook.url}?token=hush")
    operator.post(f"/requests/{request}/cancel")
    operator.move(0.1)
    [failed] = operator.all("/deliveries", status="undeliverable")
    assert (failed["type"], failed["last_error"]) == ("request.cancelled", "answered 410")
    assert "hush" not in str(failed)

    hook.behave = answer(204)
    operator.post(f"/deliveries/{failed['id']}/replay")
    operator.move(0.2)
    assert [call.id for call in hook.received] == [failed["id"]] * 2
    assert [each["status"] for each in operator.all("/deliveries")] == ["delivered"]
    assert "delivery.replay" in [each["action"] for each in operator.all("/audit")]
    operator.post("/deliveries/nothing/replay", expect=404)


@quickly_on("sqlite")
def test_assignments_are_replayed_only_until_they_arrive_or_their_cutoff_passes(operator, peer):
    gone, healthy = peer(answer(410)), peer()
    for name in ("mended", "lost"):
        paid_planner(operator, name, gone.url)
    operator.move(0.6)
    [mended], [lost] = (operator.all("/deliveries", planner=name) for name in ("mended", "lost"))
    assert (mended["status"], mended["next_attempt_at"]) == ("pending", None)

    operator.patch("/planners/mended", {"adapter": {"url": healthy.url}})
    operator.post(f"/deliveries/{mended['id']}/replay")
    operator.move(0.7)
    operator.post(f"/deliveries/{mended['id']}/replay", expect=409)
    operator.move(1)
    operator.post(f"/deliveries/{lost['id']}/replay", expect=409)
    assert [call.id for call in healthy.received] == [mended["id"]]
    assert Books(operator).stats["spent"] == "1"


def feed(operator, hours):
    """One new request for each hourly phase."""
    for hour in hours:
        operator.submit(hours=hour + 2)
        operator.move(hour + 1)


@pytest.mark.parametrize("resumed_by", ["its report", "the operator"])
@quickly_on("postgres")
def test_a_silent_planner_is_paused_before_it_drains_the_wallet(operator, resumed_by):
    operator.post("/budget/credits", {"amount": 10})
    crew = operator.planner(fee=1, report_within_s=0)
    feed(operator, range(6))
    planner = operator.get("/planners/crew")
    assert (planner["status"], "stopped answering" in planner["alert"]) == ("paused", True)
    assert "crew is paused" in operator.all("/iterations")[0]["warnings"][0]
    assert "planner.silenced" in [each["action"] for each in operator.all("/audit")]
    assert operator.get("/stats")["wallet"] == "7"

    if resumed_by == "its report":
        crew.report(crew.all("/assignments")[0], "completed")
    else:
        operator.patch("/planners/crew", {"paused": False})
    feed(operator, [6])
    assert operator.get("/planners/crew")["alert"] is None
    assert operator.get("/stats")["wallet"] == "6"


def test_a_planner_that_answers_now_and_then_is_not_paused(quick):
    quick.post("/budget/credits", {"amount": 10})
    crew = quick.planner(fee=1, report_within_s=0)
    for hour in range(0, 6, 2):
        feed(quick, [hour, hour + 1])
        crew.report(crew.all("/assignments")[-1], "rejected")
    assert len(crew.all("/assignments")) == 6
    assert "planner.silenced" not in [each["action"] for each in quick.all("/audit")]


def test_silence_that_costs_nothing_is_borne_for_a_day(quick):
    quick.planner(report_within_s=0)
    feed(quick, range(4))
    quick.move(24)
    assert quick.get("/planners/crew")["status"] == "active"
    quick.move(24.5)
    assert quick.get("/planners/crew")["status"] == "paused"
