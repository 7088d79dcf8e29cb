"""Version 2 of ICEYE's tasking API on loopback, as its documentation describes it."""

from datetime import datetime, timedelta
from uuid import uuid4

from tests.support.vendors.stand_in import CONTRACT, TokenServer, Vendor, square_about, stamp

TASKS = "/api/tasking/v2/tasks"
MODES = ("SPOTLIGHT", "SPOTLIGHT_EXTENDED_AREA", "STRIPMAP", "SCAN")


def problem(status, code, detail):
    return status, {"code": code, "detail": detail}


class Iceye(Vendor):
    """With `cents` at None, its contract has no pricing plan. `now` is its idea of the time."""

    orders_path = TASKS

    def __init__(self):
        super().__init__()
        self.tokens, self.shows_reference = TokenServer("basic"), True
        self.now = datetime.fromisoformat("2026-08-23T00:00:00Z")
        self.routes = {
            ("GET", "/api/company/v1/contracts"): lambda call: (200, {"data": [{"id": CONTRACT}]}),
            ("GET", "/api/tasking/v2/price"): self._price,
            ("POST", "/api/tasking/v2/feasibility"): self._feasibility,
            ("POST", TASKS): self._create,
            ("GET", TASKS): self._list,
            ("GET", f"{TASKS}/([^/]+)"): lambda call, key: (200, self.orders[key]),
            ("PATCH", f"{TASKS}/([^/]+)"): self._cancel,
            ("GET", f"{TASKS}/([^/]+)/products"): self._products,
        }

    def adapter(self, oauth=True, **more):
        own = {"contract_id": CONTRACT, "oauth": self.tokens.oauth()}
        return {"kind": "iceye", "url": f"{self.url}/api", **own, **more}

    def advance(self, order_id, status):
        self.orders[order_id]["status"] = status

    def accept(self, order_id):
        self.advance(order_id, "ACTIVE")

    def deliver(self, order_id):
        self.advance(order_id, "DONE")

    def fail(self, order_id):
        self.advance(order_id, "FAILED")

    def is_cancelled(self, order_id):
        return self.orders[order_id]["status"] == "CANCELED"

    def _price(self, call):
        asked = call.query
        if not {"pointOfInterest[lat]", "pointOfInterest[lon]"} <= asked.keys():
            return problem(400, "ERR_BAD_REQUEST", "pointOfInterest is required")
        if (
            self.cents is None
            or asked["contractID"] != CONTRACT
            or asked["imagingMode"] not in MODES
        ):
            return problem(403, "ERR_FORBIDDEN", "the contract does not allow it")
        return 200, {"amount": self.cents, "currency": self.currency}

    def _feasibility(self, call):
        result = "FEASIBLE" if self.feasible else "INFEASIBLE"
        return 200, {"feasibility": [{"id": str(uuid4()), "result": result} for _ in call.json]}

    def _create(self, call):
        task = call.json
        self.posted.append(call.json)
        start, end = (
            datetime.fromisoformat(task["acquisitionWindow"][k]) for k in ("start", "end")
        )
        if end - start < timedelta(hours=24) or end > self.now + timedelta(days=14):
            return problem(400, "ERR_INVALID_WINDOW", "the acquisition window is not allowed")
        if task["contractID"] != CONTRACT or task["imagingMode"] not in MODES:
            return problem(403, "ERR_FORBIDDEN", "the contract does not allow it")
        if not self.shows_reference:
            del task["reference"]
        task |= {"id": str(uuid4()), "status": "RECEIVED", "createdAt": stamp()}
        self.orders[task["id"]] = task
        return 201, task

    def _list(self, call):
        found = [t for t in self.orders.values() if t["createdAt"] > call.query["createdAfter"]]
        start = int(call.query.get("cursor", 0))
        stop = start + min(int(call.query.get("limit", 10)), self.page_size)
        return 200, {"data": found[start:stop]} | ({"cursor": str(stop)} if found[stop:] else {})

    def _cancel(self, call, order_id):
        task = self.orders[order_id]
        may = self.may_cancel and task["status"] in ("RECEIVED", "ACTIVE")
        if call.json != {"status": "CANCELED"} or not may:
            return problem(400, "ERR_BAD_REQUEST", "it is too late")
        task["status"] = "CANCELED"
        return 200, task

    def _products(self, call, order_id):
        task = self.orders[order_id]
        kinds = {"FULFILLED": ["grd"], "DONE": ["grd", "sicd"]}.get(task["status"])
        if kinds is None:
            return problem(404, "ERR_NOT_FOUND", "it has no products")
        items = [
            {
                "type": "Feature",
                "id": f"ICEYE_{kind}",
                "geometry": square_about(**task["pointOfInterest"]),
                "properties": {"start_datetime": task["acquisitionWindow"]["start"]},
                "assets": {f"{kind}-tif": {"href": self.signed(kind), "type": "image/tiff"}},
            }
            for kind in kinds
        ]
        return 200, {"cursor": "", "data": items}
