"""Order does not matter: any sequence of acts keeps the books, and agrees with a plain model."""

from collections import Counter
from contextlib import closing
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import count

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from app.domain.reports import DISPLACED
from tests.promises.books import OPEN, Books
from tests.promises.planners import answer
from tests.support.peers import Peer
from tests.support.scale import proof, scaled
from tests.support.service import START, InThread, at

REPORTS = ("accepted", "rejected", "completed", "failed")
# Written apart from the service's own table. None is a 409.
AFTER = {
    "sent": REPORTS,
    "undeliverable": REPORTS,
    "accepted": ("accepted", "failed", "completed", "failed"),
    "withdrawn": ("withdrawn", "rejected", "completed", "failed"),
    "timed_out": ("timed_out", "rejected", "completed", "failed"),
    "rejected": ("rejected", "rejected", None, "rejected"),
    "completed": ("completed", None, "completed", None),
    "failed": ("failed", "failed", None, "failed"),
}
UNFINISHED = ("queued", "sent", "accepted")
QUALITY = {"firm": 0.4, "fair": 0.9, "gone": 0.6, "late": 0.8, "keen": 0.7, "dear": 0.5}
STEPS = [{"within_h": 0.25, "share": 0.2}, {"within_h": 0.6, "share": 0.1}]
ON_DELIVERY = {"pay_on": "delivery", "cancellation": STEPS}
CONTROLS = {"reserve": "0.9", "approve_above": "1"}
NO_CYCLE = {"cycle": None, "lead_s": 600, "capacity": 1}
PICK = st.integers(0, 50)
MINUTES = st.sampled_from([240, 130, 70, 20])


class Machine(RuleBasedStateMachine):
    """`firm` polls and cannot be cancelled, `fair` refunds, and `gone` refuses every message.

    `late` is paid on delivery and charges for cancelling, and `keen` is paid on acceptance. `dear`
    is paid like `late`, has one place and no cycle, and takes only orders that were approved.
    """

    def __init__(self, database_url, seen, lines):
        super().__init__()
        self.seen, self.lines, self.minutes = seen, lines, 0
        self.inbox, self.refusing = Peer(), Peer(answer(410))
        self.api = api = InThread(database_url, horizon_h=4, delivery_timeout_s=60)
        api.patch("/budget", {"per_iteration": 3, "max_wallet": 8, **CONTROLS})
        api.put("/quality", {"port": QUALITY})
        shared = {"capacity": 2, "report_within_s": 1800}
        self.crews = {
            name: api.planner(name, url, sensor=name, **shared | terms)
            for name, url, terms in [
                ("firm", None, {"fee": "0.1", "cancellable": False}),
                ("fair", self.inbox.url, {"fee": "0.7", "refundable": True}),
                ("gone", self.refusing.url, {"fee": "0.2"}),
                ("late", None, {"tariff": {"per_scene": "0.5", **ON_DELIVERY}}),
                ("keen", None, {"tariff": {"per_scene": "0.3", "pay_on": "acceptance"}}),
                ("dear", None, {"tariff": {"per_scene": "1.1", **ON_DELIVERY}, **NO_CYCLE}),
            ]
        }
        self.cancelled, self.expired = set(), set()
        self.overtaken = set()
        self.stale, self.accepted, self.reported = set(), set(), {}
        self.kept, self.decided, self.corrected = {}, {}, Counter()
        self.books = Books(api)

    def teardown(self):
        with closing(self.inbox), closing(self.refusing), closing(self.api):
            self.seen.update(a["status"] for a in self.books.assignments.values())
            self.lines.update(each["kind"] for each in self.books.ledger)
            self.lines.update(each["status"] for each in self.books.approvals)
            displaced = (a for a in self.books.assignments.values() if a["reason"] == DISPLACED)
            self.lines.update("displaced" for _ in displaced)

    def _past(self, time, lead_minutes=0):
        now = START + timedelta(minutes=self.minutes + lead_minutes)
        return datetime.fromisoformat(time) <= now

    def _pick(self, items, number):
        """Small numbers, which are drawn most, pick the newest."""
        return list(items.values())[-1 - number % len(items)]

    @initialize(windows=st.lists(MINUTES, min_size=2, max_size=4))
    def begin(self, windows):
        for urgent, act in ((False, "decline"), (False, "approve"), (True, "approve")):
            self.submit_dear(240, urgent)
            self.books = Books(self.api)
            self.decide(0, act)
        self.books = Books(self.api)
        self.report(0, ["completed"])
        self.books = Books(self.api)
        self.correct(0, "0.05")
        self.iterate()
        for minutes in windows:
            self.submit(minutes, 0.5)
        for name in ("late", "fair", "gone"):
            self.api.submit(hours=2, priority=1, target_type="port", sensors=[name])
        self.credit("late", 70), self.credit("keen", 20)
        self.wait(30)
        self.books = Books(self.api)
        withdrawn = self.crews["late"].all("/assignments")[0]["request_id"]
        self.cancel([*self.books.requests][::-1].index(withdrawn))
        self.agrees_with_the_model()
        self.wait(30)

    @rule(planner=st.sampled_from([None, *QUALITY]), minutes=st.none() | MINUTES)
    def credit(self, planner, minutes):
        expires_at = minutes and at(minutes=self.minutes + minutes)
        self.api.post(
            "/budget/credits", {"amount": "1.2", "planner": planner, "expires_at": expires_at}
        )

    @rule(minutes=MINUTES, priority=st.sampled_from([0.1, 0.5, 1.0]))
    def submit(self, minutes, priority):
        hours, wishes = (self.minutes + minutes) / 60, {"exclude_planners": ["dear"]}
        self.api.submit(hours=hours, priority=priority, target_type="port", **wishes)

    @rule(minutes=MINUTES, urgent=st.booleans())
    def submit_dear(self, minutes, urgent):
        self.api.post("/budget/credits", {"amount": "3", "planner": "dear"})
        hours, wishes = (self.minutes + minutes) / 60, {"sensors": ["dear"], "urgent": urgent}
        self.api.submit(hours=hours, priority=1, target_type="port", **wishes)
        self.iterate()

    @precondition(lambda self: self.books.approvals)
    @rule(number=PICK, act=st.sampled_from(["approve", "approve", "decline"]))
    def decide(self, number, act):
        approval, outcome = self.books.approvals[-1 - number % len(self.books.approvals)], f"{act}d"
        answered = self.api.raw("POST", f"/approvals/{approval['id']}/{act}")
        if approval["status"] == "pending" and act == "approve":
            assert answered.is_success or "goes on waiting" in answered.text, answered.text
        else:
            assert answered.status_code == (
                200 if approval["status"] in ("pending", outcome) else 409
            )
        if answered.is_success:
            self.decided[approval["id"]] = outcome

    @rule(number=PICK, amount=st.sampled_from(["0.05", "-0.15", "0.6"]))
    def correct(self, number, amount):
        order = self._pick(self.books.assignments, number)
        too_much = Decimal(amount) > Decimal(order["spent"])
        expected = 409 if order["held"] != "0" else 422 if too_much else 201
        body = {"assignment_id": order["id"], "amount": amount, "note": "invoice"}
        self.api.post("/ledger/corrections", body, expected)
        self.corrected[order["id"]] += Decimal(amount) * (expected == 201)

    @rule(number=PICK, change=st.sampled_from(["geometry", "window", "priority"]), minutes=MINUTES)
    def update(self, number, change, minutes):
        request, end = self._pick(self.books.requests, number), at(minutes=self.minutes + minutes)
        moved = [request["geometry"]["coordinates"][0] + 1, 50]
        changes = {
            "geometry": {"type": "Point", "coordinates": moved},
            "window": {"end": end},
            "priority": minutes / 240,
        }
        allowed = request["status"] in UNFINISHED
        over = self._past(request["window"]["end"]) and change != "window"
        answered = self.api.raw("PATCH", f"/requests/{request['id']}", {change: changes[change]})
        assert answered.status_code == (409 if not allowed else 422 if over else 200), answered.text
        if answered.is_success and answered.json()[change] != request[change]:
            own = (each for each in self.books.approvals if each["request_id"] == request["id"])
            self.overtaken |= {each["id"] for each in own}
        if answered.is_success:
            self.stale |= {
                each["id"]
                for each in self.books.of_request[request["id"]]
                if change == "geometry" or (change == "window" and each["window"]["end"] > end)
            }

    @rule(number=PICK)
    def cancel(self, number):
        request = self._pick(self.books.requests, number)
        allowed = request["status"] in (*UNFINISHED, "cancelled")
        self.api.post(f"/requests/{request['id']}/cancel", expect=200 if allowed else 409)
        if allowed:
            self.cancelled.add(request["id"])

    @precondition(lambda self: self.books.assignments)
    @rule(number=PICK, statuses=st.lists(st.sampled_from(REPORTS), min_size=1, max_size=2))
    def report(self, number, statuses):
        key = self._pick(self.books.assignments, number)["id"]
        for status in statuses:
            assignment = self.api.get(f"/assignments/{key}")
            expected = AFTER[assignment["status"]][REPORTS.index(status)]
            if expected == "rejected" and key in self.accepted:
                expected = "failed"
            self.crews[assignment["planner"]].report(assignment, status, 200 if expected else 409)
            if expected:
                self.reported[key] = expected
            if expected not in (None, "rejected"):
                self.accepted.add(key)

    @rule(minutes=st.sampled_from([30, 60, 10, 120]))
    def wait(self, minutes):
        self.minutes += minutes
        self.api.move(minutes=self.minutes)

    @rule()
    def iterate(self):
        self.api.post("/iterations")

    @invariant()
    def agrees_with_the_model(self):
        self.api.move(minutes=self.minutes)
        self.books = Books(self.api)
        self.seen["steps"] += 1
        assert self.books.total("income") <= 3 * (self.minutes // 30)
        assert not any(
            c["expires_at"] and self._past(c["expires_at"]) for c in self.books.budget["credits"]
        )
        self.books.check_controls()
        for approval in self.books.approvals:
            self._check_approval(approval)
        for request in self.books.requests.values():
            self._check_request(request)
            for assignment in self.books.of_request[request["id"]]:
                self._check_assignment(assignment, request)

    def _check_approval(self, approval):
        key, request = approval["id"], self.books.requests[approval["request_id"]]
        over = (
            request["status"] not in UNFINISHED
            or self._past(approval["expires_at"])
            or key in self.overtaken
        )
        assert approval["status"] == self.decided.get(key, "lapsed" if over else "pending")

    def _check_request(self, request):
        own = [a for a in self.books.of_request[request["id"]] if a["id"] not in self.stale]
        statuses = {each["status"] for each in own}
        if self._past(request["window"]["end"]) and statuses.isdisjoint(OPEN):
            self.expired.add(request["id"])
        holds = {
            "cancelled": request["id"] in self.cancelled,
            "completed": "completed" in statuses,
            "expired": request["id"] in self.expired,
            "accepted": "accepted" in statuses,
            "sent": "sent" in statuses,
            "queued": True,
        }
        assert request["status"] == next(status for status in holds if holds[status])
        if request["status"] == "completed":
            best = max(QUALITY[each["planner"]] for each in own if each["status"] == "completed")
            assert abs(request["value"] - (request["priority"] + best) / 2) < 1e-9

    def _check_assignment(self, assignment, request):
        key, status, planner = assignment["id"], assignment["status"], assignment["planner"]
        if self.reported.get(key) in ("rejected", "completed", "failed"):
            assert status == self.reported[key]
        if status in OPEN:
            assert not self._past(assignment["report_by"])
            worth = (request["priority"] + QUALITY[planner]) / 2
            wanted = request["status"] != "cancelled" and worth > (request["value"] or 0) + 1e-9
            assert planner == "firm" or (wanted and key not in self.stale)
        if status == "withdrawn":
            assert planner != "firm"
            told = [each["id"] for each in self.inbox.assignments("assignments.withdrawn")]
            assert told.count(key) == (planner == "fair")
            near = [
                s["share"]
                for s in STEPS
                if self._past(assignment["window"]["start"], 60 * s["within_h"])
            ]
            self.kept.setdefault(key, Decimal(str(max(near, default=0))))
        cut_off = self._past(assignment["phase"]["start"], lead_minutes=5)
        delivered = status in (*OPEN, "completed") or (status != "rejected") * self.kept.get(key, 0)
        owed = {
            "firm": True,
            "fair": status in (*OPEN, "completed"),
            "gone": key in self.reported or not cut_off,
            "late": delivered,
            "dear": delivered,
            "keen": status in OPEN or key in self.accepted,
        }
        billed = self.books.cost(assignment) + self.books.corrected(assignment)
        assert billed == Decimal(assignment["fee"]) * owed[planner]
        asked = (
            e for e in self.books.ledger if (e["assignment_id"], e["note"]) == (key, "invoice")
        )
        assert sum(Decimal(each["amount"]) for each in asked) == self.corrected[key]


def test_any_order_of_acts_keeps_the_books(request, database_url, tmp_path):
    numbers, seen, lines = count(), Counter(), Counter()

    @seed(3)
    def machine():
        if database_url.startswith("sqlite"):
            return Machine(f"sqlite:///{tmp_path / str(next(numbers))}.db", seen, lines)
        return Machine(request.getfixturevalue("cluster").new_database(migrated=True), seen, lines)

    chosen = settings(
        max_examples=scaled(2, 10),
        stateful_step_count=scaled(20, 40),
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(machine, settings=chosen)
    steps = seen.pop("steps")
    assert {"hold", "release", "refund", "cancellation", "lapse"} <= lines.keys(), lines
    assert {"correction", "approved", "declined", "displaced"} <= lines.keys(), lines
    assert len(seen) >= 4, "the sequences reached too few kinds of end"
    proof(
        "state machine",
        database_url,
        steps=steps,
        assignments=seen.total(),
        kinds_of_end=len(seen),
        holds=lines["hold"],
        lapses_of_credit=lines["lapse"],
        corrections=lines["correction"],
        approvals=sum(lines[each] for each in ("pending", "approved", "declined", "lapsed")),
        displaced=lines["displaced"],
    )
