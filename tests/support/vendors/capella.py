"""Capella's tasking API on loopback, as its guide, its SDK and its notebooks describe it."""

from uuid import uuid4

from tests.support.vendors.stand_in import CONTRACT, TokenServer, Vendor, stamp

API_KEY, USER = "the-api-key-of-the-desk", "3e0b7d0c-57a1-4c0e-8a55-0d8c8f6f7a10"


class Capella(Vendor):
    """It takes an API key or a bearer token. A task has its price when it is first asked for."""

    orders_path = "/task"

    def __init__(self):
        super().__init__()
        self.tokens, self.approves_itself, self.prices_at_once = TokenServer(), False, True
        user = {"id": USER, "organizationId": str(uuid4()), "email": "desk@example.org"}
        self.routes = {
            ("GET", "/user"): lambda call: (200, user),
            ("POST", "/task"): self._create,
            ("GET", "/task/([^/]+)"): self._get,
            ("PATCH", "/task/([^/]+)/status"): self._set_status,
            ("POST", "/tasks/search"): self._search,
            ("GET", "/collects/list/([^/]+)"): self._collects,
        }

    def adapter(self, oauth=False, **more):
        credentials = {"oauth": self.tokens.oauth()} if oauth else {"api_key": API_KEY}
        return {"kind": "capella", "url": self.url, "contract_id": CONTRACT, **credentials, **more}

    def admits(self, call):
        return call.headers.get("authorization") == f"ApiKey {API_KEY}" or super().admits(call)

    def status(self, order_id):
        return self.orders[order_id]["properties"]["statusHistory"][0]["code"]

    def advance(self, order_id, code, message=""):
        entry = {"time": stamp(), "code": code, "message": message}
        self.orders[order_id]["properties"]["statusHistory"].insert(0, entry)

    def accept(self, order_id):
        assert self.status(order_id) == "submitted"
        self.advance(order_id, "accepted")

    def deliver(self, order_id):
        assert self.status(order_id) == "accepted"
        self.advance(order_id, "completed")

    def fail(self, order_id):
        self.advance(order_id, "expired", "The area could not be collected.")

    def is_cancelled(self, order_id):
        return self.status(order_id) in ("canceled", "rejected")

    def _create(self, call):
        self.posted.append(call.json)
        if call.json["geometry"]["type"] not in ("Point", "Polygon"):
            return 400, {"error": {"code": "VALIDATION_ERROR", "message": "geometry is invalid"}}
        order_id, task = str(uuid4()), call.json
        own = {"taskingrequestId": order_id, "userId": USER, "submissionTime": stamp()}
        task["properties"] |= own | {"statusHistory": [], "transactionStatus": ""}
        self.orders[order_id] = task
        self.advance(order_id, "received")
        return 200, task

    def _get(self, call, order_id):
        properties = self.orders[order_id]["properties"]
        if self.status(order_id) == "received" and self.prices_at_once:
            total = "to be agreed" if self.cents is None else f"${self.cents / 100:,.2f}"
            properties["order"] = {"summary": {"total": total, "subtotal": total}}
            properties["transactionStatus"] = "pending-customer-approval"
            self.advance(order_id, "review")
            if properties["pre_approval"] or self.approves_itself:
                self.advance(order_id, "submitted")
        return 200, self.orders[order_id]

    def _set_status(self, call, order_id):
        now, wanted = self.status(order_id), call.json["status"]
        if wanted in ("approved", "rejected") and now == "review":
            self.advance(order_id, "submitted" if wanted == "approved" else "rejected")
        elif (
            wanted == "canceled" and self.may_cancel and now in ("submitted", "active", "accepted")
        ):
            self.advance(order_id, "canceled")
        else:
            return 400, {"error": {"code": "VALIDATION_ERROR", "message": "it is too late"}}
        return 200, self.orders[order_id]

    def _search(self, call):
        query, page = call.json["query"], int(call.query["page"])
        found = [
            each
            for each in self.orders.values()
            if each["properties"]["userId"] == query["userId"]
            if each["properties"]["windowClose"] >= query.get("windowClose", {}).get("gte", "")
        ]
        size = min(int(call.query["limit"]), self.page_size)
        results, pages = found[(page - 1) * size : page * size], -(-len(found) // size)
        return 200, {"results": results, "currentPage": page, "totalPages": pages}

    def _collects(self, call, order_id):
        opens = self.orders[order_id]["properties"]["windowOpen"]
        return 200, [
            {
                "collectId": f"{code}-collect",
                "taskingrequestId": order_id,
                "windowOpen": opens,
                "collectStatusHistory": [{"time": stamp(), "code": code}],
            }
            for code in ("anomaly", "delivered")
        ]
