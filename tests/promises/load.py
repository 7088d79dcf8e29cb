"""Users and planners that keep a service busy on the real clock, and note what it acknowledged."""

import random
import threading
import time
from collections import Counter, defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import count, cycle

import httpx

from tests.promises.books import Books, grouped
from tests.support.peers import eventually
from tests.support.service import Api, request_body

# An iteration every 1.2 s. Ten phases are due, all an hour ahead, so no cut-off comes in a test.
BUSY = {
    "test_clock": None,
    "iteration_minutes": 0.02,
    "margin_s": 4200,
    "horizon_h": 1,
    "lease_s": 1,
    "delivery_timeout_s": 3,
    "log_level": "warning",
    "policy": "paper",  # It saves nothing, so the wallet runs empty and the budget binds.
}


def from_now(**delay):
    return (datetime.now(UTC) + timedelta(**delay)).isoformat()


class Load:
    """Calls go on through outages. One with an Idempotency-Key is repeated until it is answered."""

    def __init__(self, operator, peer, **planners):
        self.operator, self.user = operator, operator.user()
        self.submitted, self.reported, self.cancelled = {}, [], set()
        self.decided, self.corrections = set(), set()
        self.troubles = Counter()
        self._numbers, self._stopping = count(), threading.Event()
        self._pool, self._workers = ThreadPoolExecutor(24), []
        self._heard, self._to_report = set(), deque()
        self._outcomes = cycle(["completed", "rejected", "completed"])
        self.inbox = peer(self._receive)
        phases = {"first_phase": from_now(hours=1), "phase_s": 60}
        self.crews = {
            f"{name}-1": operator.planner(name, self.inbox.url, cycle=phases, **terms)
            for name, terms in planners.items()
        }

    def _receive(self, handler, call):
        if len(call.body) < int(call.headers.get("content-length", 1)):
            # Its sender died or froze before the end, so no real server would hand it on.
            self.inbox.received.remove(call)
            return None
        if call.id not in self._heard and call.json["type"] == "assignments.sent":
            self._heard.add(call.id)
            for assignment in call.json["data"]["assignments"]:
                self._to_report.append((assignment, next(self._outcomes)))
        return 204

    def start(self, replica, *acts, pause_s=0.03):
        """Repeat each act against that replica, in a thread of its own."""

        def repeat(act):
            while not self._stopping.wait(random.uniform(0, 2 * pause_s)):
                act(replica)

        self._workers += [self._pool.submit(repeat, act) for act in acts]

    def _post(self, replica, caller, path, body=None, keyed=True):
        """The answer, or None if a call without a key got none."""
        headers = {"Idempotency-Key": f"call-{next(self._numbers)}"} if keyed else {}
        while True:
            try:
                answer = Api(replica.http, caller.key).raw("POST", path, body, headers)
                if answer.status_code == 503:
                    assert int(answer.headers["Retry-After"]) > 0
                    self.troubles["unavailable"] += 1
                elif answer.status_code != 409 or "still running" not in answer.text:
                    assert answer.is_success or answer.status_code == 409, answer.text
                    return answer
            except httpx.TransportError as error:
                self.troubles["cut off"] += not isinstance(error, httpx.ConnectError)
            if not keyed or self._stopping.wait(0.1):
                return None

    def submit(self, replica):
        reference = f"order-{next(self._numbers)}"
        window = {"end": from_now(minutes=69)}
        body = request_body(window=window, reference=reference, priority=random.random())
        if answer := self._post(replica, self.user, "/requests", body, random.random() < 0.5):
            self.submitted[answer.json()["id"]] = reference

    def report(self, replica):
        """Report on a new assignment or, while there is none, add a result to a completed one."""
        try:
            assignment, status = self._to_report.pop()
        except IndexError:
            return
        key, href = assignment["id"], f"s3://images/{next(self._numbers)}"
        body = {"status": status, "results": [{"href": href}] if status == "completed" else []}
        path, crew = f"/assignments/{key}/reports", self.crews[assignment["asset"]]
        if answer := self._post(replica, crew, path, body, random.random() < 0.5):
            assert answer.is_success, answer.text
            self.reported.append((key, status, href))
        if status == "completed":
            self._to_report.appendleft((assignment, status))

    def cancel(self, replica):
        for request in list(self.submitted)[-3:-2]:
            answer = self._post(replica, self.user, f"/requests/{request}/cancel")
            if answer and answer.is_success:
                self.cancelled.add(request)

    def decide(self, replica):
        """Approve or decline the oldest order that waits. Other replicas go for the same one."""
        for approval in self._list(replica, "/approvals")[:1]:
            act = "decline" if random.random() < 0.2 else "approve"
            answer = self._post(
                replica, self.operator, f"/approvals/{approval['id']}/{act}", keyed=False
            )
            if answer and answer.is_success:
                self.decided.add((approval["id"], f"{act}d"))

    def correct(self, replica):
        """Correct the first order that was paid for, which other replicas correct too."""
        for line in self._list(replica, "/ledger?kind=charge")[:1]:
            body = {"assignment_id": line["assignment_id"], "amount": "-0.001", "note": "invoice"}
            answer = self._post(replica, self.operator, "/ledger/corrections", body)
            if answer and answer.is_success:
                self.corrections.add(answer.json()["id"])

    def _list(self, replica, path):
        answer = replica.raw("GET", path)
        assert answer.status_code in (200, 503), answer.text
        return answer.json().get("items", [])

    def iterate(self, replica):
        self._post(replica, self.operator, "/iterations", keyed=False)

    def until(self, condition):
        def reached():
            for worker in self._workers:
                if worker.done():
                    worker.result()
            return condition()

        return eventually(reached, 120)

    def gets_on(self):
        """Wait for several more submissions, and one more report, to be acknowledged."""
        submitted, reported = len(self.submitted) + 2, len(self.reported)
        self.until(lambda: len(self.submitted) > submitted and len(self.reported) > reported)

    def close(self):
        self._stopping.set()

    def settle(self):
        """Bring the service to rest, and hold its books against what it acknowledged and sent."""
        self.close()
        for worker in self._workers:
            worker.result()
        operator = self.operator
        for crew in self.crews.values():
            operator.patch(f"/planners/{crew.id}", {"paused": True})
        operator.patch("/budget", {"per_iteration": 0})
        eventually(self._all_delivered, 600)
        books = Books(operator)
        self._check_acknowledged(books)
        self._check_delivered(books)
        return books

    def _all_delivered(self):
        """Retries are brought forward, since on a loaded machine their gaps can grow long."""
        pending = self.operator.all("/deliveries", status="pending")
        for delivery in pending:
            if (delivery["next_attempt_at"] or "") > from_now(seconds=5):
                self.operator.raw("POST", f"/deliveries/{delivery['id']}/replay")
        time.sleep(0.3 if pending else 0)
        return not pending

    def _check_acknowledged(self, books):
        stored = {key: each["reference"] for key, each in books.requests.items()}
        assert self.submitted.items() - stored.items() == set(), "acknowledged requests were lost"
        assert len(set(stored.values())) == len(stored), "a repeated call made two requests"
        for key, status, href in self.reported:
            kept = books.assignments[key]
            assert kept["status"] == status, "an acknowledged report was lost"
            assert status == "rejected" or href in [each["href"] for each in kept["results"]]
        assert all(books.requests[key]["status"] == "cancelled" for key in self.cancelled)
        assert self.decided <= {(each["id"], each["status"]) for each in books.approvals}
        assert self.corrections <= {each["id"] for each in books.ledger}

    def _check_delivered(self, books):
        bodies = defaultdict(set)
        for call in self.inbox.received:
            bodies[call.id].add(call.body)
        assert all(len(each) == 1 for each in bodies.values()), "one id had two bodies"
        assert bodies.keys() == {each["id"] for each in self.operator.all("/deliveries")}
        assert sorted(each["id"] for each in self.inbox.assignments()) == sorted(books.assignments)
        withdrawn = grouped(books.assignments.values(), "status")["withdrawn"]
        told = {each["id"] for each in self.inbox.assignments("assignments.withdrawn")}
        assert {each["id"] for each in withdrawn} <= told
