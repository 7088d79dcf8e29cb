"""Orders with a STAPI provider that answers."""

import json
import logging

from tests.providers.builders import SCENE, assignments, fees, only, vendor
from tests.support.service import START, at, planner_body
from tests.support.stapi_client import StapiClient
from tests.support.stapi_provider import PRODUCT_ID
from tests.support.tariffs import RUSH, box, order

TOKEN = "the-secret-of-the-provider"


def order_of(provider, assignment):
    [order] = [
        order.id
        for order in provider.orders.values()
        if order.properties.order_parameters["reference"] == assignment["id"]
    ]
    return order


def test_an_order_on_our_stapi_is_completed_at_the_provider_and_read_back(operator, provide):
    provider = provide(token=TOKEN, page_size=2)
    vendor(operator, provider.adapter(order_parameters={"bucket": "ours"}))
    stapi = StapiClient(operator.user())
    place = {"type": "Point", "coordinates": [13.4, 52.47]}
    cloud = {"op": "<=", "args": [{"property": "eo:cloud_cover"}, 90]}
    wanted = {"datetime": f"{at(2)}/{at(30)}", "geometry": place, "filter": cloud}
    ours = stapi.order("optical", wanted | {"order_parameters": {}})["id"]

    operator.post("/iterations")
    [theirs] = provider.orders.values()
    assert theirs.properties.search_parameters.model_dump(mode="json", exclude_none=True) == {
        **wanted,
        "datetime": f"{at(2)}/{at(30)}".replace("Z", "+00:00"),
    }
    assert theirs.properties.order_parameters == {"bucket": "ours"}
    provider.advance(theirs.id, "accepted")
    operator.move(minutes=5)
    assert operator.status(ours) == "accepted"
    provider.advance(theirs.id, "processing")
    provider.advance(theirs.id, "completed", results=[SCENE])
    operator.move(minutes=10)

    status = stapi.get(f"/orders/{ours}")["properties"]["status"]
    assert status["status_code"] == "completed"
    assert SCENE in [link["href"] for link in status["links"]]
    calls = len(provider.calls)
    operator.move(0.5)
    assert (len(provider.calls), len(provider.orders)) == (calls, 1)
    assert fees(operator, ours) == ["charge"]
    assert [each["order_id"] for each in operator.all("/assignments")] == [theirs.id]


def test_their_codes_become_our_statuses(quick, provider):
    histories = {
        ("held",): ("sent", None),
        ("scheduled",): ("accepted", None),
        ("rejected",): ("rejected", "rejected by the provider"),
        ("accepted", "rejected"): ("failed", "rejected by the provider"),
        ("accepted", "cancelled"): ("failed", "cancelled by the provider"),
        ("accepted", "cancelled:cloud_cover"): ("failed", "cloud"),
        ("tasked", "failed:cloud_storage_full"): ("failed", "cloud_storage_full"),
        ("expired",): ("failed", "expired by the provider"),
        ("accepted", "user_cancelled"): ("withdrawn", "cancelled by the customer at the provider"),
        ("completed",): ("completed", None),
    }
    vendor(quick, provider.adapter(reference_parameter="reference"), capacity=20, fee="0")
    requests = {codes: quick.submit(lon=n * 10) for n, codes in enumerate(histories)}
    quick.post("/iterations")
    for codes, request in requests.items():
        for code in codes:
            provider.advance(order_of(provider, only(quick, request)), *code.split(":"))
    quick.move(1)
    ended = {codes: only(quick, request) for codes, request in requests.items()}
    assert {codes: (a["status"], a["reason"]) for codes, a in ended.items()} == histories


def test_results_that_follow_the_completion_are_collected(quick, provider):
    vendor(quick, provider.adapter())
    request = quick.submit()
    quick.post("/iterations")
    provider.advance("order-1", "completed")
    quick.move(minutes=5)
    assert (quick.status(request), only(quick, request)["results"]) == ("completed", [])
    invoice = {"href": "https://example.org/invoice", "rel": "invoice"}
    image = {"href": "https://example.org/1.tif", "rel": "enclosure", "type": "image/tiff"}
    provider.advance("order-1", "completed", results=[invoice, image])
    quick.move(minutes=10)
    assert only(quick, request)["results"] == [{"href": image["href"], "type": "image/tiff"}]


def test_without_a_history_the_order_itself_is_read(quick, provider):
    provider.before = lambda call: 404 if call.path.endswith("/statuses") else None
    vendor(quick, provider.adapter())
    request = quick.submit()
    quick.post("/iterations")
    provider.advance("order-1", "completed", results=[SCENE])
    quick.move(minutes=5)
    assert only(quick, request)["results"] == [{"href": SCENE}]


def test_a_planner_with_a_cycle_orders_its_window_widened_to_the_minimum(quick, provider):
    quick.planner(adapter=provider.adapter(), min_window_s=5400)
    quick.submit(constraints={"max_off_nadir_deg": 25, "max_cloud_percent": 80})
    quick.move(0.5)
    [order] = provider.orders.values()
    asked = order.properties.search_parameters
    assert [end.isoformat() for end in asked.datetime] == [
        "2026-08-23T01:00:00+00:00",
        "2026-08-23T02:30:00+00:00",
    ]
    assert asked.filter["args"] == [
        {"op": "<=", "args": [{"property": "view:off_nadir"}, 25]},
        {"op": "<=", "args": [{"property": "eo:cloud_cover"}, 80]},
    ]


def test_a_placed_order_cannot_be_withdrawn_and_users_are_told(quick, provider):
    vendor(quick, provider.adapter())
    user = quick.user()
    request = user.submit()
    quick.post("/iterations")
    assert user.get("/planners/vendor")["cancellable"] is False
    assert only(user, request)["withdrawable"] is False
    [warning] = user.post(f"/requests/{request}/cancel")["warnings"]
    assert "vendor" in warning
    assert "withdrawn" in warning

    provider.advance("order-1", "completed", results=[SCENE])
    quick.move(0.5)
    assert (user.status(request), only(user, request)["results"]) == (
        "cancelled",
        [{"href": SCENE}],
    )
    assert fees(quick, request) == ["charge"]


def test_a_silent_order_times_out_and_may_still_complete(serve, sqlite_url, provider):
    operator = serve(sqlite_url, iteration_minutes=1440)
    vendor(operator, provider.adapter(), refundable=True)
    request = operator.submit(hours=3)
    operator.post("/iterations")
    provider.advance("order-1", "accepted")
    operator.move(9)
    assert (operator.status(request), only(operator, request)["status"]) == ("expired", "timed_out")
    assert fees(operator, request) == ["charge", "refund"]

    provider.advance("order-1", "completed", results=[SCENE])
    operator.move(10)
    assert operator.status(request) == "completed"
    assert fees(operator, request) == ["charge", "refund", "reversal"]


def test_an_id_is_not_followed_to_another_provider(quick, provide):
    first, second = provide(), provide()
    vendor(quick, first.adapter(), capacity=1)
    moved = quick.submit()
    quick.post("/iterations")
    quick.patch("/planners/vendor", {"adapter": {"url": second.url}, "capacity": 2})
    other = quick.submit(lon=100)
    quick.post("/iterations")
    second.advance("order-1", "completed", results=[SCENE])
    quick.move(0.5)
    assert (quick.status(moved), quick.status(other)) == ("sent", "completed")


def test_credentials_are_sent_and_never_shown(quick, provide, caplog):
    caplog.set_level(logging.DEBUG, "app")
    provider, secrets = provide(token=TOKEN), [TOKEN, "the-second-secret", "a-private-bucket"]
    adapter = provider.adapter(
        headers={"X-Contract": secrets[1]}, order_parameters={"bucket": secrets[2]}
    )
    shown = [quick.post("/planners", planner_body("vendor", adapter=adapter))]
    request = quick.submit(hours=2)
    quick.move(0.5)
    leaky = [SCENE, f"https://example.org/1.tif?token={TOKEN}"]
    provider.advance("order-1", "completed", results=leaky, reason_text=f"for {TOKEN}")
    quick.move(1)

    assert {call.headers["x-contract"] for call in provider.calls} == {secrets[1]}
    assert only(quick, request)["results"] == [{"href": SCENE}]
    shown += [
        quick.patch("/planners/vendor", {"adapter": {"token": TOKEN}}),
        quick.patch("/planners/vendor", {"adapter": {"token": f"{TOKEN}\n2"}}, 422),
        assignments(quick, request),
        *map(quick.get, ["/planners", "/audit", "/iterations", f"/requests/{request}/statuses"]),
    ]
    assert [each for each in secrets if each in json.dumps(shown) + caplog.text] == []


def test_a_ping_finds_what_would_stop_every_order(quick, provide):
    provider = provide(token=TOKEN, searches=None)
    vendor(quick, provider.adapter())

    def ping(**changes):
        quick.patch("/planners/vendor", {"adapter": provider.adapter(**changes)})
        return quick.post("/planners/vendor/test")

    assert ping() == {
        "delivered": True,
        "status_code": 200,
        "error": None,
        "warnings": [
            "it has no queryable view:sun_elevation, so its orders do not carry "
            "min_sun_elevation_deg",
            "it has no queryable gsd, so its orders do not carry max_gsd_m",
        ],
    }
    assert ping(token="wrong") == {"delivered": False, "status_code": 401, "error": "answered 401"}
    assert ping(product_id=f"{PRODUCT_ID}s")["status_code"] == 404
    assert ping(order_parameters={"pail": 1})["error"] == "it takes no order parameter pail"
    assert ping(search=True)["error"] == "its product has no opportunity search"
    assert provider.count("POST") == 0


def test_an_order_names_its_mode_and_its_tier(quick, provider):
    assets = [{"kind": "other", "name": "a", "sensors": [{"type": "sar", "mode": "spotlight"}]}]
    terms = {"fee": 0, "tariff": {"per_scene": 10, "tiers": RUSH}, "lead_s": 48 * 3600}
    vendor(quick, provider.adapter(tier_parameter="service"), assets=assets, **terms)
    sent = order(quick, hours=12)
    [theirs] = provider.orders.values()
    assert theirs.properties.order_parameters == {"mode": "spotlight", "service": "rush"}
    start, _ = theirs.properties.search_parameters.datetime
    assert (start - START).total_seconds() == 3900
    assert sent["fee"] == "20"


def test_an_outline_that_would_cost_more_than_its_polygons_is_not_ordered(quick, provider):
    vendor(quick, provider.adapter(), fee=0, tariff={"per_km2": 1})
    fields = [box(0.01, lon)["coordinates"] for lon in (10, 10.05)]
    sent = order(quick, geometry={"type": "MultiPolygon", "coordinates": fields})
    assert (sent["fee"], sent["status"], sent["spent"]) == ("2.46", "rejected", "0")
    assert "would cost 7.39" in sent["reason"]
    assert provider.orders == {}


def test_the_area_of_a_completed_order_completes_the_requests_within_it(quick, provide):
    provider, user = provide(), quick.user()
    vendor(quick, provider.adapter(), capacity=1)
    ring = [[4, 51.9], [4.1, 51.9], [4.1, 51.98], [4, 51.98], [4, 51.9]]
    user.submit(geometry={"type": "Polygon", "coordinates": [ring]})
    quick.post("/iterations")
    inside, outside = user.submit(), user.submit(lon=4.11)
    [theirs] = provider.orders.values()
    provider.advance(theirs.id, "completed", results=[SCENE])
    quick.move(minutes=10)
    assert (user.status(inside), user.status(outside)) == ("completed", "queued")
    assert [each["href"] for each in user.all(f"/requests/{inside}/results")] == [SCENE]
