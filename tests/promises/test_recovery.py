"""It comes back by itself: after Postgres restarts, after hours down, and after SIGTERM."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice

import pytest

from tests.promises.books import Books
from tests.promises.hooks import after
from tests.promises.load import BUSY, Load
from tests.promises.planners import answer, paid_planner
from tests.support.peers import eventually
from tests.support.postgres import Cluster
from tests.support.scale import proof, quickly_on, scaled
from tests.support.service import at


@pytest.mark.usefixtures("cluster")  # Skips where there is no Postgres.
def test_postgres_restarts_under_load(fork, peer, keep):
    cluster = keep(Cluster())  # Its own, since a crashed server syncs every database at its start.
    url, restarts = cluster.new_database(), scaled(2, 6)
    service = fork(url, **BUSY)
    service.post("/budget/credits", {"amount": 100_000})
    load = keep(Load(service, peer, crew={"capacity": 1000, "fee": "0.1", "refundable": True}))
    load.start(service, load.submit, load.report, pause_s=0.05)
    for mode in islice(cycle(["immediate", "fast"]), restarts):
        load.gets_on()
        refused = load.troubles["unavailable"]
        cluster.stop(mode)
        try:
            load.until(lambda before=refused: load.troubles["unavailable"] > before + 3)
            assert service.http.get("/healthz").status_code == 200
            assert service.http.get("/readyz").status_code == 503
        finally:
            cluster.start()
    known = set(load.submitted)
    load.until(lambda: {each["request_id"] for each in load.inbox.assignments()} - known)
    load.gets_on()

    load.settle()
    assert service.http.get("/readyz").status_code == 200
    assert load.troubles["cut off"] == 0
    proof(
        "restarts",
        url,
        restarts=restarts,
        answers_of_503=load.troubles["unavailable"],
        requests_acknowledged=len(load.submitted),
        reports_acknowledged=len(load.reported),
        messages=len(load.inbox.messages()),
    )


def test_after_hours_down_one_iteration_catches_up(serve, database_url, peer):
    before, down, inbox, hook = serve(database_url, budget=2), peer(answer(503)), peer(), peer()
    _, [unsent] = paid_planner(before, "down", down.url)
    _, [unanswered] = paid_planner(before, "mute", None)
    before.planner("sound", inbox.url)
    later = {"start": at(10), "end": at(12)}
    waiting = before.submit(window=later, sensors=["optical"], callback_url=hook.url)
    before.move(0.5)
    before.close()

    back = serve(database_url, test_clock=at(10, minutes=40))
    eventually(lambda: inbox.received and hook.received)
    assert back.move(10, minutes=41)["iterations"] == 0
    books = Books(back)
    assert [each["slot"] for each in books.iterations] == [at(10.5), at(0.5)]
    assert books.total("income") == 2 * 21
    ends = {
        key: (each["status"], each["spent"], [a["status"] for a in books.of_request[key]])
        for key, each in books.requests.items()
    }
    assert ends == {
        unsent: ("expired", "0", ["undeliverable"]),
        unanswered: ("expired", "1", ["timed_out"]),
        waiting: ("sent", "0", ["sent"]),
    }
    assert len(down.received) == 1


@quickly_on("sqlite")
def test_sigterm_abandons_the_iteration_and_finishes_the_call_under_way(
    spawn, serve, database_url, peer
):
    released = threading.Event()
    finder = peer(lambda handler, call: released.wait() and {"opportunities": []})
    hook = peer(lambda handler, call: released.wait() and 204)
    patient = {"lease_s": 3600, "finder_timeout_s": 120, "delivery_timeout_s": 120}
    leaving = spawn(database_url, **patient)
    leaving.move(0.5)
    paid_planner(leaving, "crew", None), leaving.planner("own", finder_url=finder.url)
    leaving.submit(hours=2, sensors=["optical"])
    leaving.post(f"/requests/{leaving.submit(callback_url=hook.url)}/cancel")

    with ThreadPoolExecutor(1) as pool:
        try:
            abandoned = pool.submit(leaving.raw, "POST", "/iterations")
            eventually(lambda: finder.received and hook.received)
            leaving.process.terminate()
            eventually(lambda: not listens(leaving))
        finally:
            released.set()
    assert abandoned.result().status_code == 503
    assert leaving.process.wait(120) == 0
    assert "Traceback" not in leaving.log_path.read_text()

    heir = serve(database_url)
    assert Books(heir).assignments == {}
    assert [(d["status"], d["attempts"]) for d in heir.all("/deliveries")] == [("delivered", 1)]
    assert heir.post("/iterations")["sent"] == 1, "the lease of an hour was given back"


def listens(service):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", service.port)) == 0


@quickly_on("postgres")
def test_a_stop_lets_an_iteration_finish_once_it_is_publishing(
    serve, database_url, peer, monkeypatch
):
    leaving, inbox = serve(database_url), peer()
    leaving.move(0.5)
    paid_planner(leaving, "crew", inbox.url)
    after(monkeypatch, "publish", leaving.server.stop)
    leaving.raw("POST", "/iterations")
    leaving.close()

    heir = serve(database_url)
    heir.move(0.6)
    books = Books(heir)
    assert (books.iterations[0]["sent"], books.stats["spent"]) == (1, "1")
    assert [each["id"] for each in inbox.assignments()] == list(books.assignments)
