"""Orders through each vendor's own API, from the request to the image or the cancellation."""

import pytest

from tests.providers.builders import assignments, fees, only
from tests.support.catalogue import box
from tests.support.peers import eventually
from tests.support.service import at
from tests.vendors.builders import connect, once, order


def test_a_request_is_ordered_followed_and_delivered(desk, seller):
    connect(desk, seller)
    assert desk.post("/planners/vendor/test") == {
        "delivered": True,
        "status_code": 200,
        "error": None,
    }
    assert seller.posts == 0
    request = order(desk)
    placed = only(desk, request)
    assert placed["id"] in str(seller.posted)
    assert (placed["order_id"], placed["charged"]) == (seller.only, None)

    seller.accept(seller.only)
    desk.move(minutes=10)
    assert desk.status(request) == "accepted"
    seller.deliver(seller.only)
    desk.move(minutes=20)
    done = only(desk, request)
    assert (desk.status(request), done["charged"], seller.posts) == ("completed", "9", 1)
    assert done["collected_at"] == done["window"]["start"]
    assert done["results"]
    assert all(each["access"] for each in done["results"])
    [line] = desk.all("/ledger/differences")
    assert (line["order_id"], line["difference"]) == (seller.only, "1")


def test_a_cancelled_request_is_cancelled_with_the_vendor_at_once(desk, seller):
    connect(desk, seller)
    request = order(desk)
    desk.move(minutes=2)
    seller.accept(seller.only)
    desk.post(f"/requests/{request}/cancel")
    eventually(lambda: seller.is_cancelled(seller.only))
    desk.move(minutes=10)
    calls = len(seller.calls)
    desk.move(hours=2)
    assert (only(desk, request)["status"], len(seller.calls)) == ("withdrawn", calls)
    assert fees(desk, request) == ["charge", "refund"]


def test_a_cancellation_is_repeated_until_it_arrives(serve, database_url, iceye):
    operator = serve(database_url, iteration_minutes=1440)
    connect(operator, iceye)
    request = order(operator)
    iceye.before = once(iceye, 502, lambda call: call.method == "PATCH")
    operator.post(f"/requests/{request}/cancel")
    operator.move(seconds=61)
    operator.move(seconds=70)
    assert (iceye.is_cancelled(iceye.only), iceye.count("PATCH")) == (True, 2)


def test_an_order_that_the_vendor_will_not_cancel_is_told_of_and_paid_for(desk, satvu):
    connect(desk, satvu)
    request, satvu.may_cancel = order(desk), False
    desk.post(f"/requests/{request}/cancel")
    desk.move(minutes=2)
    desk.move(minutes=20)
    last = desk.all(f"/requests/{request}/statuses")[-1]
    assert (last["event"], satvu.count("POST", "/cancel")) == ("not_withdrawn", 1)
    assert (
        "may be delivered and billed: the provider answered 400: it is too late" in last["detail"]
    )
    satvu.deliver(satvu.only)
    desk.move(minutes=40)
    assert (only(desk, request)["spent"], only(desk, request)["charged"]) == ("10", "9")


def test_a_quote_above_what_is_held_is_not_bought(desk, seller):
    connect(desk, seller, refundable=False)
    seller.cents = 100_001
    request = order(desk)
    refused = only(desk, request)
    assert (refused["status"], refused["spent"], refused["charged"]) == ("rejected", "0", None)
    assert refused["reason"].startswith("it quoted 1000.01 USD, above the 10 USD")
    assert [seller.status(each) for each in seller.orders] in ([], ["rejected"])


def test_a_quote_in_another_currency_needs_a_rate(desk, satvu):
    satvu.currency, satvu.cents = "GBP", 800
    connect(desk, satvu)
    assert "exchange_rates for GBP" in desk.post("/planners/vendor/test")["warnings"][0]
    assert "the budget is in USD" in only(desk, order(desk))["reason"]
    desk.patch("/planners/vendor", {"adapter": {"exchange_rates": {"GBP": "1.25"}}})
    request = order(desk, 2, lon=50)
    satvu.deliver(satvu.only)
    desk.move(minutes=10)
    assert only(desk, request)["charged"] == "10"


def test_capellas_price_is_not_approved_unread_or_for_a_cancelled_request(desk, capella):
    connect(desk, capella, refundable=False, cancellable=False)
    capella.prices_at_once = False
    unread, cancelled = order(desk), order(desk, 2, lon=50)
    desk.post(f"/requests/{cancelled}/cancel")
    desk.move(minutes=3)
    capella.prices_at_once, capella.cents = True, None
    desk.move(minutes=10)
    assert [capella.status(each) for each in capella.orders] == ["rejected", "rejected"]
    assert "its price cannot be read" in only(desk, unread)["reason"]
    assert [only(desk, each)["spent"] for each in (unread, cancelled)] == ["0", "0"]


def test_a_lost_approval_is_made_once(desk, capella):
    connect(desk, capella)
    capella.after = once(capella, 504, lambda call: call.method == "PATCH")
    order(desk)
    desk.move(minutes=10)
    assert (capella.status(capella.only), capella.count("PATCH")) == ("submitted", 1)


def test_a_dear_task_that_capella_approves_itself_is_listed_for_month_end(desk, capella):
    connect(desk, capella)
    capella.approves_itself, capella.cents = True, 2500
    order(desk)
    assert [each["difference"] for each in desk.all("/ledger/differences")] == ["-15"]


def test_iceye_without_a_pricing_plan_orders_only_once_the_operator_says_so(desk, iceye):
    connect(desk, iceye)
    iceye.cents = None
    assert "set check_price to false" in desk.post("/planners/vendor/test")["error"]
    assert (only(desk, order(desk))["status"], iceye.posts) == ("rejected", 0)
    desk.patch("/planners/vendor", {"adapter": {"check_price": False}})
    assert only(desk, order(desk, 2, lon=50))["order_id"] == iceye.only


@pytest.mark.parametrize("seller", ["iceye", "satvu"], indirect=True)
def test_what_the_vendor_finds_infeasible_is_not_ordered(desk, seller):
    connect(desk, seller)
    seller.feasible = False
    refused = only(desk, order(desk))
    assert (refused["reason"], seller.posts) == ("the provider finds it infeasible", 0)


def test_a_study_that_never_ends_does_not_hold_the_order_back(desk, satvu):
    connect(desk, satvu)
    satvu.feasible = None
    order(desk, 3)
    assert (satvu.posts, satvu.count("POST", "/feasibilities/")) == (1, 1)


def test_a_failure_ends_the_order_and_is_refunded(desk, seller):
    connect(desk, seller)
    request = order(desk)
    seller.accept(seller.only)
    seller.fail(seller.only)
    desk.move(minutes=10)
    failed = only(desk, request)
    assert (failed["status"], failed["spent"], failed["charged"]) == ("failed", "0", None)
    assert "by the provider" in failed["reason"]


def test_cloud_at_satvu_is_held_against_the_requests_own_limit(desk, satvu):
    connect(desk, satvu, cloud=True)
    cloudy = order(desk, constraints={"max_cloud_percent": 10})
    first, satvu.cloud = satvu.only, 20
    missed = order(desk, 2, lon=50)
    [second] = satvu.orders.keys() - {first}
    satvu.deliver(first)
    satvu.advance(second, "expired", "Too much cloud on every pass.")
    desk.move(minutes=10)
    assert satvu.posted[0]["properties"]["max_cloud_cover"] == 25
    assert (only(desk, cloudy)["meets_request"], only(desk, missed)["reason"]) == (False, "cloud")


def test_links_that_are_signed_afresh_are_kept_once_and_can_be_renewed(desk, iceye):
    connect(desk, iceye)
    user, stranger = desk.user(), desk.user("stranger")
    request = user.submit(hours=72)
    desk.post("/iterations")
    for minutes, status in ((10, "FULFILLED"), (20, "FULFILLED"), (40, "DONE")):
        iceye.advance(iceye.only, status)
        desk.move(minutes=minutes)
    done = only(user, request)
    assert [each["name"] for each in done["results"]] == ["grd-tif", "products", "sicd-tif"]
    fresh = user.get(f"/assignments/{done['id']}/links")["results"]
    same = [a["href"] == b["href"] for a, b in zip(fresh, done["results"], strict=True)]
    assert same == [False, True, False]
    stranger.get(f"/assignments/{done['id']}/links", 404)
    iceye.before = lambda call: 500
    user.get(f"/assignments/{done['id']}/links", 503)


def test_satvus_zip_is_added_once_it_is_packed(desk, satvu):
    connect(desk, satvu)
    request = order(desk)
    satvu.deliver(satvu.only)
    names = []
    for minutes in (10, 20):
        desk.move(minutes=minutes)
        names.append([each["name"] for each in only(desk, request)["results"]])
    assert names == [["thumbnail", "download"], ["thumbnail", "download", "zip"]]


def test_iceye_is_sent_only_windows_that_it_takes(desk, iceye):
    connect(desk, iceye)
    short = desk.submit(hours=20)
    long = order(desk, lon=50, hours=30 * 24, urgent=True)
    assert assignments(desk, short) == []
    assert only(desk, long)["order_id"] == iceye.only
    assert at(13 * 24) < iceye.posted[0]["acquisitionWindow"]["end"] <= at(14 * 24)


def test_an_area_goes_to_iceye_as_its_middle_and_to_capella_as_its_outline(desk, iceye, capella):
    radar = [{"kind": "other", "name": "radar", "sensors": [{"type": "sar", "swath_km": 5}]}]
    area = box(4, 52, 4.02, 52.02)
    clockwise = area | {"coordinates": [area["coordinates"][0][::-1]]}
    for minute, (name, seller) in enumerate({"iceye": iceye, "capella": capella}.items(), 1):
        connect(desk, seller, name=name, assets=radar)
        order(desk, minute, geometry=clockwise, allow_planners=[name])
    middle = iceye.posted[0]["pointOfInterest"]
    assert middle == pytest.approx({"lon": 4.01, "lat": 52.01}, abs=1e-4)
    assert capella.posted[0]["geometry"] == area
