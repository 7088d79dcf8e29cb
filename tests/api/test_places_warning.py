"""A submission says at once when the planners that suit it have too few places."""

from tests.support.desk import box_km, scene_vendor
from tests.support.service import at, request_body
from tests.support.tariffs import vendor

DAILY = {"cycle": {"first_phase": at(2), "phase_s": 86_400}, "lead_s": None}


def said(user, **fields):
    found = user.post("/requests", request_body(**fields), 201)["warnings"]
    return " ".join(each for each in found if " place" in each and "deadline" in each)


def test_an_area_needs_enough_of_the_widest_scenes(quick):
    scene_vendor(quick, "owl", 10, capacity=2, **DAILY)
    area = {"geometry": box_km(0, 0, 30)}
    assert said(quick, hours=48, **area) == (
        "there are too few places for it: it needs 894 km², and before its deadline "
        "the planners that suit it can take at most 4 scenes, of 400 km² in all"
    )
    assert said(quick, hours=48, min_completed_share=0.4, **area) == ""
    assert said(quick, hours=120, **area) == ""
    strips = [{"type": "optical", "swath_km": 10, "strip_km": 30}]
    scene_vendor(quick, "kite", 10, strips, capacity=1, lead_s=20 * 3600)
    assert said(quick, hours=48, **area) == ""
    assert "5 scenes, of 700 km²" in said(quick, hours=30, **area)
    assert "4 scenes" in said(quick, hours=48, sensors=["sar"], **area)


def test_a_provider_is_full_until_its_orders_can_have_been_collected(quick):
    vendor(quick, capacity=1, lead_s=48 * 3600)
    assert "no planner that suits it has a place" in said(quick, hours=47)
    assert said(quick, hours=72) == ""
    quick.post("/iterations")
    assert "no planner that suits it has a place" in said(quick, hours=72)
    assert said(quick, hours=72, urgent=True) == ""
    assert said(quick, hours=100) == ""


def test_the_last_phase_before_the_deadline_is_full(quick):
    quick.planner(capacity=1)
    quick.move(0.5)
    assert said(quick, hours=2) == ""
    quick.post("/iterations")
    assert "no planner that suits it has a place" in said(quick, hours=2)
    assert said(quick, hours=3) == ""
