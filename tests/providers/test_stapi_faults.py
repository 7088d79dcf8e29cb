"""Orders with a STAPI provider that stalls, fails or refuses. None is ever placed twice."""

import threading
from datetime import timedelta

import pytest

from app.adapters.orders import blames_sky
from app.adapters.stapi_orders import Order
from app.domain.adapters import StapiAdapter
from app.service.dispatch import provider_orders, watch
from tests.providers.builders import SCENE, assignments, fees, only, vendor
from tests.support.peers import eventually
from tests.support.service import START, InThread, at, request_body


def posts(*answers):
    """A provider's hook that answers its first orders so, and then lets them be."""
    left = list(answers)
    return lambda call: left.pop(0) if call.method == "POST" and left else None


def always(status, method="POST", ending="/orders"):
    return lambda call: status if call.method == method and call.path.endswith(ending) else None


def test_after_a_time_out_the_order_is_found_and_not_posted_again(serve, sqlite_url, provide):
    provider = provide(page_size=1)
    operator = serve(sqlite_url, delivery_timeout_s=1)
    vendor(operator, provider.adapter())
    operator.submit(lon=100)
    operator.post("/iterations")
    operator.move(seconds=40)  # Past the retries that a busy machine may need.

    answer = threading.Event()
    provider.after = lambda call: call.method == "POST" and not answer.wait(30)
    request = operator.submit()
    operator.post("/iterations")
    answer.set()
    eventually(lambda: "order-2" in provider.orders)
    provider.advance("order-2", "completed", results=[SCENE])
    operator.move(0.5)
    assert (operator.status(request), provider.count("POST")) == ("completed", 2)
    assert fees(operator, request) == ["charge"]


def test_a_post_that_made_no_order_is_repeated_once_the_list_has_settled(quick, provider):
    provider.before = posts(502)
    vendor(quick, provider.adapter())
    request = quick.submit()
    quick.post("/iterations")
    quick.move(seconds=70)
    assert (provider.count("POST"), provider.count("GET", "/orders")) == (1, 1)
    quick.move(seconds=80)
    assert (provider.count("POST"), len(provider.orders)) == (2, 1)
    assert fees(quick, request) == ["charge"]


def test_orders_that_look_alike_are_each_placed_once(operator, provider):
    provider.before, provider.after = posts(500), posts(500, 500)
    vendor(operator, provider.adapter())
    requests = [operator.submit() for _ in range(4)]
    operator.post("/iterations")
    operator.move(minutes=5)
    assert len(provider.orders) == 4
    for order in provider.orders:
        provider.advance(order, "completed", results=[f"https://example.org/{order}"])
    operator.move(minutes=15)
    assert len({only(operator, each)["results"][0]["href"] for each in requests}) == 4


def test_a_reference_tells_our_order_from_one_just_like_it():
    adapter = StapiAdapter(
        kind="stapi", url="https://example.org", product_id="p", reference_parameter="ref"
    )
    body = {"datetime": f"{at(1)}/{at(2)}", "geometry": request_body()["geometry"]}
    ours = body | {"order_parameters": {"ref": "asg_1"}}

    def verdict(**shown):
        return Order.model_validate({"id": 7, "properties": shown}).may_be(ours, adapter)

    assert verdict(search_parameters=body) is True
    assert verdict(search_parameters=body, order_parameters={"ref": "asg_2"}) is False
    assert verdict(order_parameters={"ref": "asg_1"}) is True
    assert verdict(search_parameters=body, product_id="another") is False
    assert verdict(product_id="p") is None
    assert verdict(product_id="another", order_parameters={"ref": "asg_1"}) is True
    for shown in ({}, {"order_parameters": {}}, {"order_parameters": {"bucket": "b"}}):
        asked = {"search_parameters": body, "order_parameters": {"ref": "asg_1"}}
        assert verdict(product_id="another", order_request=asked, **shown) is True
        assert verdict(order_request=asked | {"order_parameters": {"ref": "x"}}, **shown) is False
    assert verdict(order_request={"search_parameters": body}) is True


def test_after_a_504_our_order_is_found_under_another_product(quick, provider):
    def rename(call):
        if call.method == "POST":
            provider.orders["order-1"].properties.product_id = "spotlight-v2"
            return 504
        return None

    provider.after = rename
    vendor(quick, provider.adapter(reference_parameter="reference"))
    request = quick.submit()
    quick.post("/iterations")
    quick.move(minutes=10)
    assert (only(quick, request)["order_id"], provider.count("POST")) == ("order-1", 1)


@pytest.mark.parametrize(
    ("code", "text", "is_cloud"),
    [
        ("weather", "too much cloud", True),
        ("other", "Scene was cloudy", True),
        ("weather", None, True),
        (None, "no cloud-free pass", True),
        ("weather", "high wind", False),
        ("anomaly", "not due to cloud", False),
        ("delivery", "could not write to cloud storage", False),
        (None, None, False),
    ],
)
def test_a_reason_blames_the_sky_by_its_code_or_its_text(code, text, is_cloud):
    assert blames_sky(code, text) is is_cloud


def test_a_service_that_dies_before_recording_its_order_finds_it_after_a_restart(
    serve, sqlite_url, provider, monkeypatch
):
    first = InThread(sqlite_url)

    def die(*_):
        first.service.stopping.set()
        raise watch.ClaimLost

    with monkeypatch.context() as patch:
        patch.setattr(provider_orders.Placing, "_keep", die)
        patch.setattr("app.service.dispatch.watcher.claim_span", lambda _: timedelta(0))
        vendor(first, provider.adapter())
        request = first.submit()
        first.raw("POST", "/iterations")
        first.close()
    provider.advance("order-1", "completed", results=[SCENE])

    second = serve(sqlite_url)
    second.move(0.5)
    assert (second.status(request), provider.count("POST")) == ("completed", 1)


def test_an_order_that_was_refused_until_its_cut_off_is_refunded(serve, sqlite_url, provide):
    operator, provider = serve(sqlite_url, iteration_minutes=1440), provide(token="right-token")
    vendor(operator, provider.adapter(token="wrong-token"))
    request = operator.submit()
    operator.post("/iterations")
    operator.move(minutes=59)
    assert only(operator, request)["status"] == "sent"
    operator.move(1)
    given_up = only(operator, request)
    assert given_up["status"] == "undeliverable"
    assert given_up["reason"] == "the order was not placed: answered 401"
    assert fees(operator, request) == ["charge", "refund"]

    operator.patch("/planners/vendor", {"adapter": {"token": "right-token"}})
    operator.post("/iterations")
    assert len(provider.orders) == 1


def test_an_order_in_doubt_keeps_its_fee_until_the_list_can_be_read(serve, sqlite_url, provider):
    operator = serve(sqlite_url, iteration_minutes=1440)
    lost, unlisted = posts(500), always(500, "GET")
    provider.before, provider.after = lambda call: lost(call) or unlisted(call), always(500)
    vendor(operator, provider.adapter())
    never_made = operator.submit(lon=100)
    operator.post("/iterations")
    made = operator.submit()
    operator.post("/iterations")
    operator.move(1)
    operator.post("/iterations")
    assert provider.count("POST") == 2
    for request in (never_made, made):
        assert only(operator, request)["reason"].startswith("the order may have been placed")
        assert fees(operator, request) == ["charge"]

    provider.before = lambda call: None
    provider.advance("order-1", "completed", results=[SCENE])
    operator.move(2)
    assert (operator.status(made), fees(operator, made)) == ("completed", ["charge"])
    assert (fees(operator, never_made), provider.count("POST")) == (["charge", "refund"], 2)


def test_an_order_that_was_taken_but_not_named_is_never_posted_again(quick, provider):
    provider.before = always(202)
    vendor(quick, provider.adapter())
    request = quick.submit()
    quick.post("/iterations")
    quick.move(1)
    assert (only(quick, request)["status"], provider.count("POST")) == ("undeliverable", 1)
    assert fees(quick, request) == ["charge"]


def test_an_order_that_is_turned_down_costs_nothing_and_is_not_repeated(quick, provider):
    provider.before = always(422)
    vendor(quick, provider.adapter())
    request = quick.submit()
    quick.move(1.5)
    rejected = only(quick, request)
    assert (rejected["status"], rejected["reason"]) == ("rejected", "the provider answered 422")
    assert (fees(quick, request), provider.count("POST")) == (["charge", "refund"], 1)


def test_our_own_wrong_parameters_are_not_held_against_the_provider(quick, provider):
    vendor(quick, provider.adapter(order_parameters={"pail": "ours"}))
    request = quick.submit()
    quick.post("/iterations")
    assert (only(quick, request)["status"], provider.count("POST")) == ("sent", 1)
    quick.patch("/planners/vendor", {"adapter": {"order_parameters": {"pail": None}}})
    quick.move(seconds=5)
    assert len(provider.orders) == 1


def test_a_late_order_keeps_the_lead_and_one_no_longer_wanted_is_not_placed(quick, provider):
    provider.before = always(503)
    vendor(quick, provider.adapter())
    late, cancelled = quick.submit(), quick.submit(lon=100)
    quick.post("/iterations")
    quick.post(f"/requests/{cancelled}/cancel")
    quick.move(minutes=10)
    provider.before = lambda call: None
    quick.move(minutes=20)

    [order] = provider.orders.values()
    placed = START + timedelta(seconds=5 + 30 + 120 + 300 + 600)
    assert order.properties.search_parameters.datetime[0] == placed + timedelta(seconds=3615)
    assert [each["status"] for each in assignments(quick, late)] == ["sent"]
    assert only(quick, cancelled)["status"] == "withdrawn"
    assert fees(quick, cancelled) == ["charge", "refund"]
