"""What becomes of open assignments when their planner changes to another kind of adapter."""

from typing import get_args

import pytest

from app.domain.adapters import ADAPTERS, Adapter
from app.service.dispatch.adapter_kinds import CONNECTIONS
from tests.providers.builders import SCENE, assignments, fees, only, vendor


def webhook(peer):
    return {"kind": "webhook", "url": peer.url}


def sent_request(operator):
    request_id = operator.submit(hours=30)
    operator.post("/iterations")
    return request_id


def switch(operator, adapter, **more):
    operator.patch("/planners/vendor", {"adapter": adapter, **more})
    operator.move(minutes=10)


def test_every_kind_of_adapter_has_a_connection():
    assert CONNECTIONS.keys() == ADAPTERS.keys()
    assert len(ADAPTERS) == len(get_args(get_args(Adapter)[0]))


def test_a_waiting_webhook_becomes_one_order(operator, peer, provider):
    vendor(operator, webhook(peer(lambda *_: 503)))
    request_id = sent_request(operator)
    switch(operator, provider.adapter())

    [order] = provider.orders
    assert [each["status"] for each in operator.all("/deliveries")] == ["undeliverable"]
    provider.advance(order, "completed", results=[SCENE])
    operator.move(minutes=20)
    assert operator.status(request_id) == "completed"
    assert (len(provider.orders), fees(operator, request_id)) == (1, ["charge"])


@pytest.mark.parametrize(("answer", "delivery"), [(204, "delivered"), (500, "pending")])
def test_a_webhook_that_may_have_arrived_is_not_ordered_too(
    quick, peer, provider, answer, delivery
):
    vendor(quick, webhook(peer(lambda *_: answer)))
    sent_request(quick)
    switch(quick, provider.adapter())
    assert not provider.orders
    assert [each["status"] for each in quick.all("/deliveries")] == [delivery]


def test_a_waiting_webhook_is_refunded_if_the_planner_can_no_longer_be_tasked(quick, peer):
    vendor(quick, webhook(peer(lambda *_: 503)))
    request_id = sent_request(quick)
    switch(quick, {"kind": "systematic"}, fee="0")
    assert only(quick, request_id)["status"] == "undeliverable"
    assert fees(quick, request_id) == ["charge", "refund"]


def test_an_order_that_was_not_placed_goes_out_as_a_webhook(operator, peer, provider):
    closed, inbox = peer(lambda *_: 503), peer()
    vendor(operator, provider.adapter() | {"url": closed.url})
    request_id = sent_request(operator)
    switch(operator, webhook(inbox))
    assert [each["id"] for each in inbox.assignments()] == [only(operator, request_id)["id"]]
    assert fees(operator, request_id) == ["charge"]


def test_a_placed_order_is_not_sent_again_by_any_route(operator, peer, provider):
    vendor(operator, provider.adapter())
    sent_request(operator)
    inbox = peer()
    for adapter in (webhook(inbox), {"kind": "poll"}, provider.adapter()):
        operator.patch("/planners/vendor", {"adapter": adapter})
        operator.post("/iterations")
    assert (len(provider.orders), inbox.assignments()) == (1, [])


def test_a_planner_that_stops_polling_is_sent_what_it_has_not_answered(quick, peer):
    crew, inbox = vendor(quick, {"kind": "poll"}), peer()
    answered, waiting = (quick.submit(lon=lon, hours=30) for lon in (0, 50))
    quick.post("/iterations")
    crew.report(only(quick, answered), "accepted")
    switch(quick, webhook(inbox))
    assert [each["request_id"] for each in inbox.assignments()] == [waiting]


def test_the_passes_of_a_planner_that_is_now_tasked_are_no_longer_awaited(quick):
    quick.planner("vendor", adapter={"kind": "systematic"})
    request_id = quick.submit(hours=30, sensors=["optical"])
    quick.post("/iterations")
    assert {each["status"] for each in assignments(quick, request_id)} == {"accepted"}
    switch(quick, {"kind": "poll"}, lead_s=3600)
    assert {each["status"] for each in assignments(quick, request_id)} == {"withdrawn"}


def test_an_unplaced_order_that_is_no_longer_needed_is_refunded(quick, peer, provider):
    vendor(quick, provider.adapter() | {"url": peer(lambda *_: 503).url})
    request_id, inbox = sent_request(quick), peer()
    quick.post(f"/requests/{request_id}/cancel")
    switch(quick, webhook(inbox))
    assert (fees(quick, request_id), inbox.received) == (["charge", "refund"], [])
