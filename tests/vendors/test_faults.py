"""Vendors that stall, fail or ration their calls, and a service that dies. Each order is one."""

import os
import random
import threading

import httpx
import pytest

from tests.providers.builders import fees, only
from tests.support.peers import eventually
from tests.vendors.builders import connect, once, order


def stall(seller):
    """Have the vendor take an order and not answer, until the event that is returned is set."""
    answer = threading.Event()
    seller.after = lambda call: seller.is_order(call) and not answer.wait(60)
    return answer


def assert_one_order(operator, seller, request, minute=10):
    operator.move(minutes=minute)
    assert only(operator, request)["order_id"] == seller.only
    seller.accept(seller.only)
    operator.move(minutes=minute + 10)
    assert (operator.status(request), fees(operator, request)) == ("accepted", ["charge"])
    assert len(seller.posted) == 1


def test_a_time_out_during_the_post_leaves_one_order(serve, sqlite_url, seller):
    operator = serve(sqlite_url, iteration_minutes=1440, delivery_timeout_s=1)
    connect(operator, seller)
    answer = stall(seller)
    request = order(operator, 3)
    answer.set()
    assert_one_order(operator, seller, request)


def test_a_token_that_expires_just_before_the_post_leaves_one_order(desk, seller):
    connect(desk, seller, {"oauth": True})
    first = once(seller, True)
    seller.before = lambda call: first(call) and seller.tokens.expire()
    assert_one_order(desk, seller, order(desk))
    assert (seller.posts, len(seller.tokens.issued)) == (2, 2)


@pytest.mark.parametrize(
    "seller",
    ["capella", "iceye", "satvu"] if os.environ.get("LONG_PROOFS") else ["capella"],
    indirect=True,
)
def test_a_kill_during_the_post_leaves_one_order(spawn, sqlite_url, seller):
    operator = spawn(sqlite_url, iteration_minutes=1440, delivery_timeout_s=1.5)
    connect(operator, seller, {"oauth": True})

    def kill(call):
        if seller.is_order(call):
            operator.kill()

    seller.after = kill
    request = operator.submit(hours=72)
    with pytest.raises(httpx.TransportError):
        operator.post("/iterations") and operator.move(minutes=1)
    operator.process.wait()
    assert (operator.process.returncode, len(seller.orders)) == (-9, 1)
    seller.after = lambda call: None
    operator.start()
    eventually(lambda: operator.move(minutes=1) and only(operator, request)["order_id"])
    assert_one_order(operator, seller, request)
    log = operator.log_path.read_text()
    assert not any(secret in log for secret in (seller.tokens.secret, *seller.tokens.issued))


def test_a_lost_post_is_repeated_only_after_the_whole_list_was_read(desk, seller):
    connect(desk, seller)
    for lon in (10, 20, 30):
        desk.submit(lon=lon, hours=72)
    desk.post("/iterations")
    desk.move(minutes=1)
    seller.before, seller.after = once(seller, 502), once(seller, 504)
    request = order(desk, 2)
    assert (seller.posts, len(seller.orders)) == (4, 3)
    desk.move(minutes=10)
    assert (seller.posts, len(seller.orders)) == (5, 4)
    assert only(desk, request)["order_id"] == list(seller.orders)[-1]


def test_a_task_that_shows_no_reference_is_known_by_its_place_and_window(desk, iceye):
    connect(desk, iceye)
    iceye.shows_reference = False
    iceye.after = lambda call: iceye.is_order(call) and 504
    requests = [desk.submit(lon=lon, hours=72) for lon in (10, 20)]
    desk.post("/iterations")
    desk.move(minutes=10)
    tasks = [iceye.orders[only(desk, each)["order_id"]] for each in requests]
    assert ([each["pointOfInterest"]["lon"] for each in tasks], iceye.posts) == ([10, 20], 2)


def test_an_order_in_doubt_is_cancelled_once_it_is_found(desk, iceye):
    connect(desk, iceye)
    iceye.after = lambda call: call.path == iceye.orders_path and 504
    request = order(desk)
    desk.post(f"/requests/{request}/cancel")
    iceye.after = lambda call: None
    desk.move(minutes=10)
    assert iceye.is_cancelled(iceye.only)


def test_a_429_rests_every_order_for_as_long_as_the_vendor_asks(desk, iceye):
    connect(desk, iceye)
    order(desk)
    iceye.before = once(iceye, (429, {"Retry-After": "900"}))
    second = order(desk, 2, lon=50)
    calls = len(iceye.calls)
    third = order(desk, 15, lon=60)
    assert len(iceye.calls) == calls
    desk.move(minutes=17)
    assert all(only(desk, each)["order_id"] for each in (second, third))
    assert len(iceye.orders) == 3


@pytest.mark.skipif(not os.environ.get("LONG_PROOFS"), reason="set LONG_PROOFS=1")
def test_two_replicas_place_a_crowd_of_orders_once_each_through_any_faults(serve, cluster, seller):
    url, chance = cluster.new_database(True), random.Random(1)
    first, second = (serve(url, iteration_minutes=1440) for _ in range(2))
    connect(first, seller, {"oauth": True}, capacity=200, fee="0.25")
    seller.cents, seller.page_size = 25, 50

    def before(call):
        if chance.random() < 0.01:
            seller.tokens.expire()
        return chance.choices([None, 502, 503, (429, {"Retry-After": "7"})], [92, 4, 3, 1])[0]

    seller.before = before
    seller.after = lambda call: call.method != "GET" and chance.random() < 0.15 and 504
    requests = [first.submit(lon=n - 100, hours=72) for n in range(200)]
    first.post("/iterations")
    for minute in range(1, 31):
        (first, second)[minute % 2].move(minutes=minute)
        if minute == 1:
            second.post("/requests/cancel", {"ids": requests[:50]})
    seller.before = seller.after = lambda call: None
    first.move(minutes=59)
    first.move(minutes=90)

    placed = {each["request_id"]: each["order_id"] for each in first.all("/assignments")}
    assert all(placed[each] for each in requests[50:])
    assert sorted(filter(None, placed.values())) == sorted(seller.orders)
    assert not any(seller.is_cancelled(placed[each]) for each in requests[50:])
    assert all(seller.is_cancelled(placed[each]) for each in requests[:50] if placed[each])
