"""Only urgent requests take the wallet below the reserve."""

from tests.support.service import request_body
from tests.support.tariffs import RUSH, credit, money, order, vendor


def ordered(operator):
    return {each["request_id"] for each in operator.all("/assignments")}


def test_routine_requests_stop_at_the_reserve_and_urgent_ones_go_on(operator):
    vendor(operator, fee=1000), credit(operator, 4000)
    assert operator.patch("/budget", {"reserve": "2000"})["reserve"] == "2000"
    routine = [operator.submit(lon=n, priority=1 - n / 10) for n in range(3)]
    urgent = operator.submit(lon=9, urgent=True)
    iteration = operator.post("/iterations")
    assert (ordered(operator), iteration["dropped"]) == ({urgent, routine[0]}, 0)
    assert money(operator) == (2000, 0)

    explained = operator.get(f"/requests/{routine[1]}/explanation")
    assert (explained["probability"], explained["planners"][0]["code"]) == (0, "out_of_money")
    assert "keep the 2000 that is for urgent requests" in explained["summary"]
    assert {"urgent": True} in [each["patch"] for each in explained["suggestions"]]
    [warning] = operator.post("/requests", request_body(lon=20))["warnings"]
    assert "above its reserve" in warning
    assert operator.post("/requests", request_body(lon=30, urgent=True))["warnings"] == []
    operator.move(1)
    assert money(operator) == (1000, 0)


def test_income_fills_the_reserve_first_and_the_odds_count_on_it(quick):
    quick.planner(fee=100, cloud=False)
    assert quick.patch("/budget", {"per_iteration": 50, "reserve": 300})["max_wallet"] == "2700"
    soon, later = (quick.post("/requests", request_body(lon=n, hours=n)) for n in (3, 7))
    assert (len(soon["warnings"]), later["warnings"]) == (1, [])
    odds = [quick.get(f"/requests/{each['id']}/probability") for each in (soon, later)]
    assert odds[0]["probability"] == 0 < odds[1]["probability"]
    quick.move(7)
    assert ordered(quick) == {later["id"]}
    assert min(int(each["wallet"]) for each in quick.all("/ledger", kind="charge")) >= 300


def test_a_faster_tier_is_not_chosen_out_of_the_reserve(quick):
    vendor(quick, lead_s=86_400, tariff={"per_scene": "100", "tiers": RUSH}), credit(quick, 250)
    quick.patch("/budget", {"reserve": 100})
    assert order(quick, hours=96, value_half_life_h=4, priority=1)["tier"] == "standard"
