"""Planners with no cycle, and what became of their assignments."""

from tests.support.service import request_body

SCENE = "https://images.example.org/scenes/1.json"


def vendor(operator, adapter, name="vendor", **more):
    """A provider with an hour's lead and a fee of 10, and money for it."""
    operator.patch("/budget", {"max_wallet": "1000"})
    operator.post("/budget/credits", {"amount": "100"})
    terms = {"cycle": None, "lead_s": 3600, "fee": "10", "adapter": adapter}
    return operator.planner(name, **terms | more)


def assignments(api, request_id):
    return api.all("/assignments", request_id=request_id)


def only(api, request_id):
    [assignment] = assignments(api, request_id)
    return assignment


def fees(operator, request_id):
    """The kinds of its lines in the ledger, sorted."""
    lines = operator.all("/ledger")
    return sorted(line["kind"] for line in lines if line.get("request_id") == request_id)


def windows(api, planner, **request):
    """The start and end of each opportunity that a request would have with a planner."""
    planners = api.post("/feasibility", request_body(**request))["planners"]
    listed = [each for p in planners if p["planner"] == planner for each in p["opportunities"]]
    return [(each["start"], each["end"]) for each in listed]
