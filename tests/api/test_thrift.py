"""What the default policy spends, as a desk would see it over HTTP."""

import numpy as np
import pytest

from tests.support.desk import Desk, point_km, scene_vendor
from tests.support.made_up import constellation
from tests.support.service import at
from tests.support.tariffs import credit, vendor

DAY = 24
DAILY = {"cycle": {"first_phase": at(2), "phase_s": 86_400}, "lead_s": None}
EITHER_KIND = pytest.mark.parametrize("timing", [{}, DAILY], ids=["no cycle", "daily"])


@pytest.fixture
def operator(serve, sqlite_url):
    """A service that iterates twice a day, so that weeks pass quickly."""
    return serve(sqlite_url, iteration_minutes=720)


def two_vendors(operator, dear="3000", **terms):
    credit(operator, 1_000_000)
    fees = {"cheap": "300", "dear": dear}
    return Desk(operator, [vendor(operator, name, fee=fee, **terms) for name, fee in fees.items()])


def bought_from(desk):
    return [each["planner"] for each in sorted(desk.orders, key=lambda each: each["created_at"])]


@EITHER_KIND
def test_one_point_goes_to_the_cheap_vendor_alone(operator, timing):
    desk = two_vendors(operator, **timing)
    key = operator.submit(hours=30 * DAY, priority=0.05)
    desk.run(until_h=3 * DAY, every_h=12, takes_h=20)
    assert (operator.status(key), desk.spent) == ("completed", 300)


def test_a_month_of_sites_costs_what_trying_the_cheap_vendor_first_does(operator):
    desk, random = two_vendors(operator, dear="1500", capacity=20), np.random.default_rng(1)
    cheap, refused = desk.vendors[0], set(range(0, 30, 5))

    def site_of(order):
        return round(order["geometry"]["coordinates"][0] - 10)

    desk.answer = lambda who, order: (
        "failed" if who is cheap and site_of(order) in refused else "completed"
    )
    for day in range(30):
        operator.submit(
            lon=10 + day, lat=0, hours=(day + 7) * DAY, priority=random.uniform(0.1, 0.6)
        )
        desk.run(until_h=(day + 1) * DAY, every_h=DAY, takes_h=DAY / 2)
    desk.run(until_h=37 * DAY, every_h=DAY, takes_h=DAY / 2)
    assert {each["status"] for each in operator.all("/requests")} == {"completed"}
    assert desk.spent <= 1.15 * (30 * 300 + len(refused) * 1500)


def test_a_second_order_is_placed_late_if_the_first_has_not_delivered(operator):
    desk = two_vendors(operator)
    desk.answer = lambda who, order: "completed" if who is desk.vendors[1] else None
    key = operator.submit(hours=10 * DAY, priority=0.05)
    desk.run(until_h=5 * DAY, every_h=DAY)
    assert bought_from(desk) == ["cheap"]
    desk.run(until_h=10 * DAY, every_h=12)
    assert (bought_from(desk), operator.status(key)) == (["cheap", "dear"], "completed")


def test_any_price_is_paid_once_nothing_else_is_left(operator):
    desk = two_vendors(operator, dear="90000")
    desk.answer = lambda who, order: "completed" if who is desk.vendors[1] else "rejected"
    key = operator.submit(hours=10 * DAY, priority=0)
    desk.run(until_h=4 * DAY, every_h=12)
    assert (bought_from(desk), operator.status(key)) == (["cheap"] * 3 + ["dear"], "completed")


@pytest.mark.parametrize(("priority", "orders"), [(0.05, ["cheap"]), (1, ["cheap", "dear"])])
def test_priority_decides_on_a_second_order_that_cannot_wait(operator, priority, orders):
    desk = two_vendors(operator, dear="750", min_window_s=20 * 3600)
    operator.submit(hours=22, priority=priority)
    operator.post("/iterations")
    assert sorted(bought_from(desk)) == orders


@pytest.mark.parametrize(("dear", "chosen"), [("450", "dear"), ("6000", "cheap")])
def test_a_better_image_is_paid_for_only_within_reason(operator, dear, chosen):
    credit(operator, 100_000)
    operator.put("/quality", {"port": {"optical": 0.5, "sar": 1}})
    desk = Desk(operator, [])
    vendor(operator, "cheap", fee="300")
    vendor(operator, "dear", fee=dear, sensor="sar")
    operator.submit(hours=10 * DAY, target_type="port")
    operator.post("/iterations")
    assert bought_from(desk) == [chosen]


def test_an_urgent_request_orders_at_once_and_only_once(operator):
    desk = two_vendors(operator, dear="400")
    desk.answer = lambda who, order: None
    operator.submit(hours=96, urgent=True)
    desk.run(until_h=12, every_h=12)
    assert bought_from(desk) == ["cheap"]


def test_the_paper_policy_still_takes_money_as_free(serve, sqlite_url):
    operator = serve(sqlite_url, policy="paper")
    desk = two_vendors(operator)
    operator.submit(hours=30 * DAY, priority=0.05)
    operator.post("/iterations")
    assert desk.spent == 3300


def test_the_likely_cost_counts_the_dear_vendor_only_if_the_cheap_one_fails(operator):
    two_vendors(operator)
    answer = operator.post("/feasibility", {"geometry": point_km(0, 0), "window": {"end": at(240)}})
    cheap = next(each for each in answer["planners"] if each["planner"] == "cheap")
    [chance] = (o["p_accept"] * o["p_complete"] for o in cheap["opportunities"])
    assert float(answer["expected_cost"]) == pytest.approx(300 + (1 - chance) * 3000, rel=0.01)


def daily_demand(operator, amount, days=20):
    """Ask for four images of 100 a day, on 20 days' credit. Return the spending by each day."""
    desk, spent = Desk(operator, [vendor(operator, fee="100", capacity=50)]), []
    credit(operator, amount, expires_at=at(20 * DAY))
    for day in range(days):
        for site in range(4):
            operator.submit(lon=10 + site, lat=day, hours=(day + 3) * DAY)
        desk.run(until_h=(day + 1) * DAY - 1, every_h=DAY - (day == 0), takes_h=0)
        spent.append(desk.spent)
    return spent


def test_credit_that_expires_is_made_to_last_and_is_used_up(operator):
    spent = daily_demand(operator, 3000)
    assert spent[9] <= 0.7 * 3000
    assert spent[16] < spent[19]
    assert spent[19] >= 2900


def test_ample_credit_that_expires_leaves_nothing_unserved(operator):
    assert daily_demand(operator, 8400, 8) == [400 * (day + 1) for day in range(8)]


def verdicts(operator, key):
    return {
        each["planner"]: each for each in operator.get(f"/requests/{key}/explanation")["planners"]
    }


def test_an_explanation_says_why_the_dear_vendor_is_not_asked(operator):
    two_vendors(operator)
    key = operator.submit(hours=10 * DAY)
    for _ in range(2):
        assert "for 3000 only if what is free, cheaper" in verdicts(operator, key)["dear"]["detail"]
        operator.post("/iterations")


def test_an_explanation_says_that_credit_is_kept_for_later(operator):
    vendor(operator, fee="100", capacity=50)
    credit(operator, 1000, expires_at=at(100 * DAY))
    keys = [operator.submit(lon=n, hours=10 * DAY) for n in range(20)]
    assert operator.post("/iterations")["spent"] == "300"
    waiting = next(key for key in keys if operator.status(key) == "queued")
    operator.move(12)
    assert "lasts until it expires" in verdicts(operator, waiting)["vendor"]["detail"]
    urgent = operator.submit(lon=50, hours=10 * DAY, urgent=True)
    operator.post("/iterations")
    assert operator.status(urgent) == "sent"


@pytest.mark.parametrize(("days", "ordered"), [(30, []), (3, ["dear"])])
def test_a_cheap_satellite_is_waited_for_though_its_pass_is_not_yet_in_sight(
    serve, sqlite_url, days, ordered
):
    operator = serve(sqlite_url, horizon_h=1)
    credit(operator, 10_000), vendor(operator, "dear", fee="3000")
    [orbit] = constellation(1)
    sensors = [{"type": "sar", "max_off_nadir_deg": 20}]
    operator.planner(
        "cheap",
        fee="300",
        assets=[{"kind": "satellite", "name": "tern", "elements": orbit.tle(), "sensors": sensors}],
    )
    operator.submit(hours=days * DAY)
    assert operator.post("/iterations")["opportunities"] == 1
    assert bought_from(Desk(operator, [])) == ordered


@pytest.mark.parametrize(
    "apart",
    [lambda n: {"instructions": f"band {n}"}, lambda n: {"sensors": ["lidar"]} if n else {}],
    ids=["instructions", "sensors"],
)
def test_neighbours_that_cannot_share_do_not_make_a_dear_scene_look_cheap(operator, apart):
    credit(operator, 100_000)
    vendor(operator, "cheap", fee="300", capacity=20, **DAILY)
    desk = Desk(operator, [scene_vendor(operator, "dear", 20, fee="2000")])
    for n in range(10):
        operator.submit(geometry=point_km(n / 2, 0), hours=10 * DAY, **apart(n))
    operator.move(DAY)
    assert set(bought_from(desk)) == {"cheap"}


def test_a_cheap_planner_that_keeps_failing_lets_the_dear_one_have_its_turn(operator):
    desk = two_vendors(operator, **DAILY)
    desk.answer = lambda who, order: "completed" if who is desk.vendors[1] else "failed"
    key = operator.submit(hours=5 * DAY)
    desk.run(until_h=6 * DAY, every_h=12, takes_h=0)
    assert (operator.status(key), bought_from(desk).count("dear")) == ("completed", 1)


def test_a_batch_that_is_a_little_too_dear_is_nearly_all_served(operator):
    vendor(operator, fee="100", capacity=50)
    credit(operator, 1000, expires_at=at(180 * DAY))
    for n in range(11):
        operator.submit(lon=n, hours=10 * DAY)
    assert operator.post("/iterations")["spent"] == "900"
