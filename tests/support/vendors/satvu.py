"""SatVu's tasking API on loopback. Its SDK's models check every body, coming in and going out."""

from uuid import uuid4

from pydantic import ValidationError
from satvu.services.otm import models

from tests.support.vendors.stand_in import CONTRACT, TokenServer, Vendor, square_about, stamp

ROOT = f"/otm/v2/{CONTRACT}/tasking"
AUDIENCE = "https://api.satellitevu.com/"


def checked(model, document):
    """The document, if the SDK's model takes it and knows every member of it."""
    assert model.model_validate(document).model_dump(by_alias=True).keys() >= document.keys()
    return document


def taking(model, answer):
    def route(call):
        try:
            known = model.model_validate(call.json).model_dump(by_alias=True)["properties"]
        except ValidationError as error:
            return 422, {"detail": [{"msg": each["msg"]} for each in error.errors()]}
        if unknown := call.json["properties"].keys() - known.keys():
            return 422, {"detail": [{"msg": f"unknown: {unknown}"}]}
        return answer(call)

    return route


class SatVu(Vendor):
    """A feasibility study is done when it is first asked for, and a download when asked again."""

    orders_path = f"{ROOT}/orders/"

    def __init__(self):
        super().__init__()
        self.tokens, self.cloud = TokenServer("form", AUDIENCE), 5
        self._studies, self._packed = {}, set()
        order = f"{ROOT}/orders/([^/]+)"
        self.routes = {
            ("POST", f"{ROOT}/price/"): taking(models.PriceRequest, self._quote),
            ("POST", f"{ROOT}/feasibilities/"): taking(models.FeasibilityRequest, self._study),
            ("GET", f"{ROOT}/feasibilities/([^/]+)"): self._studied,
            ("POST", f"{ROOT}/orders/"): taking(models.StandardOrderRequest, self._create),
            ("GET", f"{ROOT}/orders/"): self._list,
            ("GET", order): lambda _, key: (
                200,
                checked(models.GetOrderResponse, self.orders[key]),
            ),
            ("POST", f"{order}/cancel"): self._cancel,
            ("GET", f"{order}/acquisition/details"): self._acquisition,
            ("GET", f"{order}/download"): self._download,
        }

    def adapter(self, oauth=True, **more):
        own = {"contract_id": CONTRACT, "oauth": self.tokens.oauth()}
        return {"kind": "satvu", "url": f"{self.url}/otm/v2", **own, **more}

    def advance(self, order_id, status, reason=""):
        properties = self.orders[order_id]["properties"]
        change = {"status_to": status, "datetime_updated": stamp(), "reason": reason}
        properties["status"] = status
        properties["status_history"].insert(0, change)

    def accept(self, order_id):
        self.advance(order_id, "in progress")

    def deliver(self, order_id):
        self.advance(order_id, "fulfilled")

    def fail(self, order_id):
        self.advance(order_id, "expired", "No pass was left.")

    def is_cancelled(self, order_id):
        return self.orders[order_id]["properties"]["status"] == "cancelled"

    def _price(self):
        sums = dict.fromkeys(("base", "total", "value"), self.cents)
        return {"currency": self.currency, "addon:withhold": 0, "total_uplift": 0, **sums}

    def _stored(self, call, status):
        stored = call.json | {"id": str(uuid4()), "links": [], "contract_id": CONTRACT}
        stored["properties"] |= {"status": status, "created_at": stamp(), "updated_at": stamp()}
        return stored

    def _quote(self, call):
        quoted = call.json | {"created_at": stamp(), "price": self._price() | {"final": True}}
        return 200, checked(models.OrderPrice, quoted)

    def _study(self, call):
        study = self._stored(call, "pending")
        self._studies[study["id"]] = study
        return 202, checked(models.StoredFeasibilityRequest, study)

    def _studied(self, call, key):
        results = {True: "feasible", False: "not feasible", None: "processing"}
        self._studies[key]["properties"]["status"] = results[self.feasible]
        return 200, checked(models.StoredFeasibilityRequest, self._studies[key])

    def _create(self, call):
        self.posted.append(call.json)
        if call.json["properties"].get("max_cloud_cover", 25) < 25:
            return 422, {"detail": [{"msg": "max_cloud_cover must be at least 25"}]}
        order = self._stored(call, "staged") | {"price": self._price()}
        order["properties"]["status_history"] = []
        self.orders[order["id"]] = order
        return 201, checked(models.StoredOrderResponse, order)

    def _list(self, call):
        found, start = list(self.orders.values()), int(call.query.get("token", 0))
        stop = start + self.page_size
        more = {"rel": "next", "method": "GET", "href": f"{self.url}{call.path}?token={stop}"}
        context = {
            "limit": self.page_size,
            "matched": len(found),
            "returned": len(found[start:stop]),
        }
        page = {"features": found[start:stop], "links": [more] * bool(found[stop:])}
        return 200, checked(models.ListStoredOrdersResponse, page | {"context": context})

    def _cancel(self, call, order_id):
        if not self.may_cancel:
            return 400, {"detail": "it is too late"}
        self.advance(order_id, "cancelled")
        return 204, None

    def _acquisition(self, call, order_id):
        order = self.orders[order_id]
        taken_at = order["properties"]["datetime"].split("/")[0]
        item = {
            "id": "hotsat-scene",
            "collection": "primary",
            "bbox": [-180, -90, 180, 90],
            "geometry": square_about(*order["geometry"]["coordinates"]),
            "properties": {"datetime": taken_at, "eo:cloud_cover": self.cloud},
            "assets": {"thumbnail": {"href": self.signed("small.png"), "roles": ["thumbnail"]}},
        }
        return 200, checked(models.StacFeature, item)

    def _download(self, call, order_id):
        assert call.query["redirect"].lower() == "false"
        if order_id not in self._packed:
            self._packed.add(order_id)
            return 202, {"message": "It is being packed."}
        return 200, checked(
            models.OrderItemDownloadUrl, {"url": self.signed("all.zip"), "ttl": 3600}
        )
