"""Areas and their parts."""

import math

import pytest
from scipy.stats import binom
from shapely import union_all
from shapely.geometry import shape

from tests.support.service import request_body


def box(west=4.0, south=51.0, east=4.4, north=51.25, holes=()):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring, *holes]}


def crew_of(operator, swath_km=10, name="crew", **more):
    sensors = [{"type": "optical", "swath_km": swath_km, "sees_through_cloud": True}]
    return operator.planner(
        name, assets=[{"kind": "other", "name": name, "sensors": sensors}], **more
    )


def parts_of(api, key, **more):
    return api.all("/requests", parent_id=key, **more)


def test_parts_take_the_narrowest_swath_and_a_small_area_stays_whole(quick):
    crew_of(quick, 10), crew_of(quick, 100, "wide")
    cut = quick.post("/requests", request_body(geometry=box()))
    assert (cut["kind"], cut["tile_km"], len(parts_of(quick, cut["id"]))) == ("area", 10, 9)
    for whole in ({"allow_planners": ["wide"]}, {"tile_km": 30}):
        key = quick.submit(geometry=box(), **whole)
        assert parts_of(quick, key) == []
    quick.move(23)
    assert {each["planner"] for each in quick.all("/assignments", request_id=key)} == {"wide"}


@pytest.mark.parametrize(
    "geometry",
    [
        box(holes=[[[4.1, 51.05], [4.1, 51.2], [4.3, 51.2], [4.3, 51.05], [4.1, 51.05]]]),
        box(-170, 89.6, 0, 90),
        box(10, -90, 100, -89.7),
    ],
)
def test_parts_are_the_area_and_nothing_else(quick, geometry):
    parts = [
        shape(p["geometry"]) for p in parts_of(quick, quick.submit(geometry=geometry, tile_km=8))
    ]
    area = shape(geometry)
    assert len(parts) > 4
    assert union_all(parts).symmetric_difference(area).area < 1e-9 * area.area
    assert sum(each.area for each in parts) == pytest.approx(area.area)


def test_an_area_is_worth_at_most_ten_requests(quick):
    crew, key = crew_of(quick, capacity=100), quick.submit(geometry=box(), tile_km=4, hours=2)
    quick.move(0.5)
    sent = crew.all("/assignments")
    crew.post("/reports", [{"assignment_id": a["id"], "status": "completed"} for a in sent])
    area = quick.get(f"/requests/{key}")
    assert area["progress"]["total"] > 40
    assert (area["status"], area["completed_share"]) == ("completed", 1)
    assert [area["value"], quick.get("/stats")["value"]] == pytest.approx([10 * 0.75] * 2)


def test_a_share_may_be_enough_and_then_the_rest_is_withdrawn(operator):
    crew = crew_of(operator, capacity=9)
    key = operator.submit(geometry=box(), hours=2, min_completed_share=0.5)
    operator.move(0.5)
    for number, each in enumerate(crew.all("/assignments")[:5]):
        assert operator.status(key) == "sent"
        crew.report(each, "completed", results=[{"href": f"https://example.org/{number}"}])
    area = operator.get(f"/requests/{key}")
    assert (area["status"], area["completed_share"]) == (
        "completed",
        pytest.approx(5 / 9, abs=0.01),
    )
    assert len(operator.all(f"/requests/{key}/results")) == 5
    assert len(crew.all("/assignments", status="withdrawn")) == 4


def test_update_and_cancel_reach_the_parts(operator):
    crew = crew_of(operator, capacity=9)
    key = operator.submit(geometry=box(), hours=2)
    operator.move(0.5)
    operator.patch(f"/requests/{key}", {"priority": 0.9})
    assert {each["priority"] for each in parts_of(operator, key)} == {0.9}
    operator.patch(f"/requests/{key}", {"geometry": box(east=4.25)})
    assert len(crew.all("/assignments", status="withdrawn")) == 9
    assert len(parts_of(operator, key, status="queued")) == 6
    operator.post(f"/requests/{key}/cancel")
    assert {each["status"] for each in parts_of(operator, key)} == {"cancelled"}


def test_its_parts_share_its_max_spend(quick):
    quick.post("/budget/credits", {"amount": 100})
    crew, key = (
        crew_of(quick, capacity=9, fee=2),
        quick.submit(geometry=box(), hours=3, max_spend=7),
    )
    quick.move(2)
    assert (len(crew.all("/assignments")), quick.get(f"/requests/{key}")["spent"]) == (3, "6")


def test_too_many_parts_are_refused_with_the_way_out(quick):
    for path in ("/requests", "/feasibility"):
        [fault] = quick.post(path, request_body(geometry=box(0, 0, 40, 40)), 422)["errors"]
        assert fault["pointer"] == "#/geometry"
        assert "tile_km" in fault["detail"]
    assert quick.all("/requests") == []


def test_feasibility_gives_scenes_cost_and_the_odds_of_the_whole(quick):
    quick.post("/budget/credits", {"amount": 100})
    crew = crew_of(quick, capacity=9, fee="2.5")
    each = quick.post("/feasibility", request_body(hours=2))["probability"]
    whole = quick.post("/feasibility", request_body(geometry=box(), hours=2))
    assert (whole["scenes"], float(whole["expected_cost"])) == (9, 22.5)
    assert (whole["probability"], whole["expected_share"]) == pytest.approx((each**9, each))
    half = quick.post(
        "/feasibility", request_body(geometry=box(), hours=2, min_completed_share=0.5)
    )
    assert half["probability"] == pytest.approx(binom.sf(4, 9, each), abs=0.05)
    assert quick.all("/requests") == []

    quick.patch(f"/planners/{crew.id}", {"capacity": 3})
    key = quick.submit(geometry=box(), hours=2)
    crowded = quick.get(f"/requests/{key}/probability")
    assert crowded["expected_share"] == pytest.approx(each / 3)
    quick.move(0.5)
    assert math.isclose(float(crowded["expected_cost"]), float(quick.get("/stats")["spent"]))


@pytest.mark.parametrize(
    "terms",
    [{"refundable": True, "capacity": 9}, {"cycle": None, "lead_s": 600, "capacity": 2}],
    ids=["second tries are withdrawn and refunded", "a provider's places come free again"],
)
def test_a_reliable_planner_is_expected_to_cost_one_fee_a_scene(quick, terms):
    crew, sure = (
        quick.planner(fee=2, cloud=False, **terms),
        [{"probability": 0.98, "interval": [0.97, 0.99]}],
    )
    quick.put(f"/planners/{crew.id}/beliefs", {"accept": sure, "complete": sure})
    quick.post("/budget/credits", {"amount": 1000})
    ring = [[4, 51], [4.4, 51], [4.4, 51.25], [4, 51.25], [4, 51]]
    body = request_body(geometry={"type": "Polygon", "coordinates": [ring]}, hours=8)
    odds = quick.post("/feasibility", body)
    assert float(odds["expected_cost"]) == pytest.approx(2 * odds["scenes"], rel=0.05)
    assert odds["expected_share"] > 0.9


@pytest.mark.parametrize(("swath_km", "scenes"), [(10, 16), (21, 4), (50, 1)])
@pytest.mark.parametrize("west", [4.0, 179.9])
def test_parts_that_one_scene_would_hold_succeed_together(quick, swath_km, scenes, west):
    crew_of(quick, swath_km, capacity=16)
    each = quick.post("/feasibility", request_body(hours=2))["probability"]
    area = {"geometry": box(west, 0, west + 0.35, 0.35), "tile_km": 10, "hours": 2}
    drafted = quick.post("/feasibility", request_body(**area))
    assert (drafted["scenes"], drafted["probability"]) == (16, pytest.approx(each**scenes))
    half = quick.post("/feasibility", request_body(**area, min_completed_share=0.45))
    expected = binom.sf(math.ceil(0.45 * scenes) - 1, scenes, each)
    assert half["probability"] == pytest.approx(expected, abs=0.05)
    key = quick.submit(**area)
    quick.move(0.5)
    if west < 170:  # No scene is placed across 180 degrees.
        assert sum(not order["rides_on"] for order in quick.all("/assignments")) == scenes
    assert quick.get(f"/requests/{key}/probability")["probability"] == pytest.approx(each**scenes)
