"""Every message arrives under a stable id or is marked undeliverable."""

import socket
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from standardwebhooks import Webhook

from app.service.dispatch import expiry
from app.store import outbox, state
from tests.promises.books import Books
from tests.promises.load import from_now
from tests.promises.planners import faults, flood, paid_planner, stall, trickle
from tests.support.peers import eventually
from tests.support.scale import proof, quickly_on, scaled
from tests.support.service import START, at


@pytest.fixture
def nowhere(keep):
    """A URL at which connections are refused. The port is held, so that nothing else takes it."""
    held = keep(socket.socket())
    held.bind(("127.0.0.1", 0))
    return f"http://127.0.0.1:{held.getsockname()[1]}/hook"


@quickly_on("postgres")
def test_messages_get_through_passing_faults_under_one_id(serve, database_url, peer):
    operator, elsewhere = serve(database_url, delivery_timeout_s=1), peer()
    passing = {name: behave for name, (behave, _) in faults(elsewhere).items() if name != "410"}
    inboxes, crews, taken, phases = {}, {}, set(), scaled(1, 12)

    def recovering(behave):
        seen = set()

        def receive(handler, call):
            if call.id in seen:
                taken.add(call.id)
                return flood(200)(handler, call)
            seen.add(call.id)
            return behave(handler, call)

        return receive

    for name, behave in passing.items():
        inboxes[name] = peer(recovering(behave))
        crews[name] = operator.planner(name, inboxes[name].url, sensor=name, capacity=2)
    for hour in range(phases):
        for name in passing:
            operator.submit(hours=hour + 2, sensors=[name])
        operator.move(hour + 1)
        done = operator.all("/assignments", status="sent")
        assert len(done) == len(passing)
        operator.post("/reports", [{"assignment_id": a["id"], "status": "completed"} for a in done])

    deliveries = operator.all("/deliveries")
    assert Counter(each["status"] for each in deliveries) == {"delivered": phases * len(passing)}
    assert taken == {each["id"] for each in deliveries}
    for name, inbox in inboxes.items():
        assert len({(call.id, call.body) for call in inbox.received}) == phases
        last = inbox.received[-1]
        assert Webhook(crews[name].secret).verify(last.body, last.headers) == last.json
    assert elsewhere.received == []
    attempts = sum(each["attempts"] for each in deliveries)
    proof("passing faults", database_url, messages_delivered=len(taken), attempts=attempts)


@pytest.mark.parametrize("slow", [False, True], ids=["answering", "silent"])
@quickly_on("sqlite")
def test_retries_stop_at_the_cutoff_and_the_request_is_planned_again(
    serve, database_url, peer, nowhere, slow
):
    # Only the peers that never answer get a short time-out, so that load cannot blur an answer.
    operator, elsewhere = serve(database_url, delivery_timeout_s=1.5 if slow else 60), peer()
    lasting = {k: v for k, v in faults(elsewhere).items() if (v[0] in (stall, trickle)) == slow}
    urls = {name: peer(behave).url for name, (behave, _) in lasting.items()} | {"closed": nowhere}
    # The cut-off comes 20 s after the iteration, which leaves time for two attempts.
    cycle = {"first_phase": at(1), "phase_s": 3600, "upload_s": 1780}
    for name, url in urls.items():
        paid_planner(operator, name, url, cycle=cycle)
    operator.move(0.5, seconds=19)
    assert {each["status"] for each in operator.all("/requests")} == {"sent"}
    operator.move(0.5, seconds=20)

    failed = operator.all("/deliveries", status="undeliverable")
    attempts = {each["planner"]: each["attempts"] for each in failed}
    assert attempts == {name: 1 if name in ("410", "429") else 2 for name in urls}
    assert all(each["last_error"] for each in failed)
    books = Books(operator)
    assert {each["status"] for each in books.requests.values()} == {"queued"}
    assert {each["status"] for each in books.assignments.values()} == {"undeliverable"}
    refunded = {each["planner"] for each in books.assignments.values() if not books.cost(each)}
    assert refunded == {"closed", *(name for name, (_, refused) in lasting.items() if refused)}

    healthy = peer()
    for request in books.requests:
        operator.patch(f"/requests/{request}", {"window": {"end": at(3)}})
    for name in urls:
        operator.patch(f"/planners/{name}", {"adapter": {"url": healthy.url}})
    operator.move(1.6)
    assert {each["request_id"] for each in healthy.assignments()} == books.requests.keys()
    assert {call.id for call in healthy.received}.isdisjoint(each["id"] for each in failed)
    assert elsewhere.received == []


@quickly_on("postgres")
def test_the_real_clock_gives_up_at_the_cutoff_too(serve, database_url, peer):
    operator = serve(database_url, test_clock=None, delivery_timeout_s=600)
    operator.planner(url=peer(stall).url, paused=True)
    request = operator.submit(window={"end": from_now(minutes=50)})
    for lead_s in (1, 4, 16, 64):
        cycle = {"first_phase": from_now(seconds=lead_s), "upload_s": 0}
        operator.patch("/planners/crew", {"cycle": cycle, "paused": False})
        operator.post("/iterations")
        if operator.all("/assignments"):
            break
    eventually(lambda: operator.all("/assignments", status="undeliverable"), 120)
    assert operator.status(request) == "queued"


@quickly_on("postgres")
def test_peers_that_stall_hold_up_no_other(serve, database_url, peer):
    operator, released = serve(database_url, delivery_timeout_s=600), threading.Event()
    stalling, healthy = peer(lambda handler, call: released.wait() and 204), peer()
    operator.move(0.5)
    cycle = {"first_phase": at(0.5), "phase_s": 60}
    operator.planner("slow", stalling.url, sensor="slow", capacity=1, cycle=cycle)
    for _ in range(30):
        operator.submit(hours=1, sensors=["slow"], callback_url=stalling.url)
    operator.planner("sound", healthy.url)

    with ThreadPoolExecutor(2) as pool:
        try:
            pool.submit(operator.post, "/iterations")
            eventually(lambda: len(stalling.received) >= 16)
            operator.submit(hours=2, sensors=["optical"], callback_url=healthy.url)
            pool.submit(operator.post, "/iterations")
            eventually(lambda: len(healthy.messages()) == 2)
            assert len(stalling.received) == 16, "eight calls for the planner, eight callbacks"
        finally:
            released.set()
    assert {each["status"] for each in operator.all("/deliveries")} == {"delivered"}


@pytest.mark.parametrize(
    ("form", "wait_s"),
    [
        ("600", 600),
        ("%a, %d %b %Y %H:%M:%S GMT", 600),
        ("%a %b %d %H:%M:%S %Y", 600),
        ("soon", 5),
        ("-9", 5),
    ],
)
def test_retry_after_is_heeded(quick, peer, form, wait_s):
    def busy(handler, call):
        return 429, {"Retry-After": (datetime.now(UTC) + timedelta(seconds=600)).strftime(form)}

    paid_planner(quick, "busy", peer(busy).url)
    quick.move(0.5)
    [delivery] = quick.all("/deliveries")
    gap = datetime.fromisoformat(delivery["next_attempt_at"]) - datetime.fromisoformat(at(0.5))
    assert gap.total_seconds() == pytest.approx(wait_s, rel=0.1)


def test_a_last_attempt_under_way_is_not_given_up(quick, peer, monkeypatch):
    """As when one replica claims a message just after another has listed it as lapsed."""
    released = threading.Event()
    inbox = peer(lambda handler, call: released.wait() and 204)
    paid_planner(quick, "crew", inbox.url)
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(quick.move, 0.5)
            listed = [[eventually(lambda: inbox.received)[0].id]]
            monkeypatch.setattr(outbox, "lapsed", lambda *_: listed.pop() if listed else [])
            with quick.service.database.write() as db:
                state.advance_clock(db, START + timedelta(minutes=55))
            expiry.expire(quick.service)
        finally:
            released.set()
    eventually(lambda: not quick.all("/deliveries", status="pending"))
    assert [each["status"] for each in quick.all("/deliveries")] == ["delivered"]
    assert [each["status"] for each in quick.all("/assignments")] == ["sent"]
