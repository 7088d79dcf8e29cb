"""What must hold of a service at rest, checked through its API alone."""

from collections import Counter, defaultdict
from decimal import Decimal

OPEN = ("sent", "accepted")
SIGN = dict.fromkeys(("income", "credit", "refund", "release", "correction"), 1)
SIGN |= dict.fromkeys(("charge", "reversal", "hold", "cancellation", "lapse"), -1)
GIVES_BACK = {"hold": "release", "charge": "refund", "reversal": "refund", "cancellation": "refund"}


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[item[key]].append(item)
    return groups


class Books:
    """Everything that the operator can list. Reading it asserts that it adds up."""

    def __init__(self, operator):
        self.planners = {each["name"]: each for each in operator.all("/planners")}
        self.requests = {each["id"]: each for each in operator.all("/requests")}
        self.assignments = {each["id"]: each for each in operator.all("/assignments")}
        self.iterations = operator.all("/iterations")
        self.ledger = operator.all("/ledger")
        self.stats = operator.get("/stats")
        self.budget = operator.get("/budget")
        self.approvals = operator.all("/approvals", status="pending,approved,declined,lapsed")
        self.approved = [each for each in self.approvals if each["status"] == "approved"]
        self.of_request = grouped(self.assignments.values(), "request_id")
        self._entries = grouped(self.ledger, "assignment_id")
        self._check_plans()
        self._check_wallet()
        self._check_fees()
        self._check_requests()
        self._check_approvals()

    def entries(self, assignment):
        return [each["kind"] for each in self._entries[assignment["id"]]]

    def cost(self, assignment):
        return -sum(SIGN[e["kind"]] * Decimal(e["amount"]) for e in self._entries[assignment["id"]])

    def corrected(self, assignment):
        own = self._entries[assignment["id"]]
        return sum(Decimal(each["amount"]) for each in own if each["kind"] == "correction")

    def total(self, *kinds):
        return sum(Decimal(each["amount"]) for each in self.ledger if each["kind"] in kinds)

    def loads(self):
        """The sends for each phase, and the open orders of each provider with no cycle."""
        return Counter(
            (each["planner"], cycle and each["phase"]["start"])
            for each in self.assignments.values()
            if (cycle := self.planners[each["planner"]].get("cycle") is not None)
            or each["status"] in OPEN
        )

    def _check_plans(self):
        slots = [each["slot"] for each in self.iterations if each["slot"]]
        assert len(slots) == len(set(slots)), "a slot was planned twice"
        assert [each for each in self.iterations if each["status"] != "completed"] == []
        sent = sum(each["sent"] for each in self.iterations) + len(self.approved)
        assert sent == len(self.assignments)
        assert sum(each["awaiting_approval"] for each in self.iterations) == len(self.approvals)
        for (planner, _), load in self.loads().items():
            assert load <= self.planners[planner]["capacity"], f"{planner} is over its capacity"
        live = Counter(
            (each["request_id"], each["planner"], each["phase"]["start"])
            for each in self.assignments.values()
            if each["status"] in OPEN and self.planners[each["planner"]]["cancellable"]
        )
        assert max(live.values(), default=1) == 1, "a request was sent twice for one phase"

    def _check_wallet(self):
        wallet = Decimal(0)
        orders = {own[0]["id"]: own[0] for key, own in self._entries.items() if key}
        for entry in self.ledger:
            wallet += SIGN[entry["kind"]] * Decimal(entry["amount"])
            assert wallet == Decimal(entry["wallet"]), "the ledger does not add up"
            assert wallet >= 0 or entry["id"] not in orders, "an order overdrew the wallet"
        assert wallet == Decimal(self.stats["wallet"])
        spent = self.total(*GIVES_BACK) - self.total("refund", "release", "correction")
        assert spent == Decimal(self.stats["spent"])
        ordered = sum(Decimal(each["amount"]) for each in orders.values())
        planned = sum(Decimal(each["spent"]) for each in self.iterations)
        assert ordered == planned + sum(Decimal(each["fee"]) for each in self.approved)
        held = sum(Decimal(each["held"]) for each in self.assignments.values())
        assert held == self.total("hold") - self.total("release") == Decimal(self.budget["held"])
        self._check_credit()

    def _check_credit(self):
        """What is left of a planner's credit was neither spent elsewhere nor made from nothing."""
        for name, own in grouped(self.ledger, "planner").items():
            moved = [(SIGN[e["kind"]] * Decimal(e["amount"]), e["assignment_id"]) for e in own]
            given = sum(amount for amount, key in moved if not key)
            cost = -sum(amount for amount, key in moved if key)
            left = sum(Decimal(c["amount"]) for c in self.budget["credits"] if c["planner"] == name)
            assert left <= given
            assert name is None or given - left <= cost, f"{name}'s credit paid for something else"

    def _check_fees(self):
        for assignment in self.assignments.values():
            own = [e for e in self._entries[assignment["id"]] if e["kind"] != "correction"]
            kinds, fee = [each["kind"] for each in own], Decimal(assignment["fee"])
            assert bool(kinds) == bool(fee)
            for taken, back in zip(own[::2], own[1::2], strict=False):
                assert (GIVES_BACK[taken["kind"]], taken["amount"]) == (
                    back["kind"],
                    back["amount"],
                )
            cost = self.cost(assignment)
            assert cost == Decimal(assignment["spent"]) >= 0
            billed = cost + self.corrected(assignment)
            assert billed in (0, fee) or (kinds[-1] == "cancellation" and 0 < billed < fee)
            assert assignment["held"] == "0" or assignment["status"] in OPEN

    def _check_requests(self):
        for request in self.requests.values():
            own = self.of_request[request["id"]]
            assert Decimal(request["spent"]) == sum(map(self.cost, own))
            live = [
                each
                for each in own
                if each["status"] in OPEN and self.planners[each["planner"]]["cancellable"]
            ]
            if request["status"] in ("cancelled", "queued", "reserved"):
                assert live == [], f"a {request['status']} request has an open assignment"
            elif request["status"] != "expired":
                assert request["status"] in {each["status"] for each in own}

    def _check_approvals(self):
        for each in self.approved:
            assert self.assignments[each["assignment_id"]]["fee"] == each["fee"]
        pending = [each for each in self.approvals if each["status"] == "pending"]
        waiting = Counter(each["request_id"] for each in pending)
        assert max(waiting.values(), default=1) == 1, "a request waits for two orders"
        assert {self.requests[key]["status"] for key in waiting} <= {"queued", *OPEN}

    def check_controls(self):
        """For a budget whose reserve and approve_above were set before anything was ordered."""
        most, reserve = (Decimal(self.budget[name]) for name in ("approve_above", "reserve"))
        dear = {key for key, each in self.assignments.items() if Decimal(each["fee"]) > most}
        assert dear == {each["assignment_id"] for each in self.approved}, "it was not approved"
        for key, (first, *_) in ((key, own) for key, own in self._entries.items() if key and own):
            urgent = self.requests[self.assignments[key]["request_id"]]["urgent"]
            assert urgent or Decimal(first["wallet"]) >= reserve, "a routine order took the reserve"
