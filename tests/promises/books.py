"""What must hold of a service at rest, checked through its API alone."""

from collections import Counter, defaultdict
from decimal import Decimal

OPEN = ("sent", "accepted")
SIGN = {"income": 1, "credit": 1, "refund": 1, "charge": -1, "reversal": -1}
FEE_ENTRIES = ["charge", "refund", "reversal"]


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
        self.of_request = grouped(self.assignments.values(), "request_id")
        self._entries = grouped(self.ledger, "assignment_id")
        self._check_plans()
        self._check_wallet()
        self._check_fees()
        self._check_requests()

    def entries(self, assignment):
        return [each["kind"] for each in self._entries[assignment["id"]]]

    def cost(self, assignment):
        return -sum(SIGN[e["kind"]] * Decimal(e["amount"]) for e in self._entries[assignment["id"]])

    def total(self, *kinds):
        return sum(Decimal(each["amount"]) for each in self.ledger if each["kind"] in kinds)

    def loads(self):
        return Counter((a["planner"], a["phase"]["start"]) for a in self.assignments.values())

    def _check_plans(self):
        slots = [each["slot"] for each in self.iterations if each["slot"]]
        assert len(slots) == len(set(slots)), "a slot was planned twice"
        assert [each for each in self.iterations if each["status"] != "completed"] == []
        assert sum(each["sent"] for each in self.iterations) == len(self.assignments)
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
        for entry in self.ledger:
            wallet += SIGN[entry["kind"]] * Decimal(entry["amount"])
            assert wallet == Decimal(entry["wallet"]), "the ledger does not add up"
            assert wallet >= 0 or entry["kind"] != "charge", "a charge overdrew the wallet"
        assert wallet == Decimal(self.stats["wallet"])
        spent = self.total("charge", "reversal") - self.total("refund")
        assert spent == Decimal(self.stats["spent"])
        assert self.total("charge") == sum(Decimal(each["spent"]) for each in self.iterations)

    def _check_fees(self):
        for assignment in self.assignments.values():
            kinds, fee = self.entries(assignment), Decimal(assignment["fee"])
            assert bool(kinds) == bool(fee)
            assert kinds == FEE_ENTRIES[: len(kinds)]
            assert self.cost(assignment) in (0, fee)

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
