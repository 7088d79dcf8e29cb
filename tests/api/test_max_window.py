"""Providers that take no order whose window ends more than so long after it is placed."""

from datetime import datetime, timedelta

import pytest

from tests.support.desk import Desk, point_km, scene_vendor
from tests.support.service import at, planner_body

DAY_S = 86_400


@pytest.fixture
def operator(serve, tmp_path):
    api = serve(f"sqlite:///{tmp_path}/long.db", iteration_minutes=720)
    api.post("/budget/credits", {"amount": "100000"})
    return api


def times(order):
    texts = order["created_at"], order["window"]["start"], order["window"]["end"]
    return [datetime.fromisoformat(text) for text in texts]


def test_a_long_request_gets_one_order_after_another_and_no_dearer_one(operator):
    terms = {"max_window_s": 3 * DAY_S, "min_window_s": DAY_S}
    cheap = scene_vendor(
        operator, "cheap", 10, tariff={"per_scene": "300", "pay_on": "delivery"}, **terms
    )
    desk = Desk(operator, [cheap, scene_vendor(operator, "dear", 10, tariff={"per_scene": "3000"})])
    desk.answer = lambda vendor, order: "completed" if desk.hours > 13 * 24 else None
    request = operator.submit(hours=30 * 24)
    operator.post("/requests", {"geometry": point_km(0, 0), "window": {"end": at(30 * 24)}})
    desk.run(15 * 24, every_h=12)

    orders = [each for each in desk.orders if each["request_id"] == request]
    assert operator.status(request) == "completed"
    assert len(orders) > 3
    assert {each["planner"] for each in desk.orders} == {"cheap"}
    for placed, start, end in map(times, orders):
        assert start + timedelta(days=1) <= end <= placed + timedelta(days=3)
    assert desk.spent == 600


def test_a_window_that_opens_later_waits_for_the_cheap_provider_and_has_its_odds(operator):
    cheap = scene_vendor(operator, "cheap", 10, tariff={"per_scene": "300"}, max_window_s=2 * DAY_S)
    alone = operator.post("/feasibility", {"geometry": point_km(0, 0), "window": window(5, 6.5)})
    assert alone["probability"] > 0.2
    desk = Desk(operator, [cheap, scene_vendor(operator, "dear", 10, tariff={"per_scene": "3000"})])
    operator.post("/requests", {"geometry": point_km(0, 0), "window": window(5, 9)})
    desk.run(7 * 24, every_h=12)

    (order,) = desk.orders
    placed, start, end = times(order)
    assert (order["planner"], order["status"]) == ("cheap", "completed")
    assert start + timedelta(hours=20) <= end <= placed + timedelta(days=2)


def test_the_odds_count_the_further_orders(operator):
    scene_vendor(operator, "short", 10, tariff={"per_scene": "300"}, max_window_s=3 * DAY_S)
    one, many = (
        operator.post("/feasibility", {"geometry": point_km(0, 0), "window": window(0, days)})
        for days in (2, 30)
    )
    assert many["probability"] > one["probability"] + 0.1


def window(first_day, last_day):
    return {"start": at(24 * first_day), "end": at(24 * last_day)}


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({}, "has no cycle"),
        ({"cycle": None, "lead_s": 7200, "min_window_s": DAY_S}, "must be at least 97200"),
    ],
)
def test_a_limit_that_leaves_no_order_is_refused(operator, terms, said):
    refusal = operator.post("/planners", planner_body(max_window_s=DAY_S, **terms), 422)
    assert "max_window_s" in str(refusal)
    assert said in str(refusal)
