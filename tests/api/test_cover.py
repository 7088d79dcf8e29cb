"""Ground is covered with each provider's own scenes, whatever parts it was cut into."""

from decimal import Decimal

import numpy as np
import pytest
import shapely
from pyproj import Geod
from shapely.affinity import rotate
from shapely.geometry import mapping, shape

from tests.support.desk import Desk, box_km, point_km, scene_vendor
from tests.support.service import at
from tests.support.tariffs import credit

FAR_DRONE = {
    "kind": "aircraft",
    "name": "drone-1",
    "base": {"type": "Point", "coordinates": [10.02, 0.02]},
    "speed_kmh": 60,
    "endurance_h": 2,
    "sensors": [{"type": "optical", "swath_km": 2}],
}
HOURLY = {"cycle": {"first_phase": at(1), "phase_s": 3600, "upload_s": 300}, "lead_s": None}


@pytest.fixture
def quick(quick):
    credit(quick, 1_000_000)
    return quick


def completed(quick):
    return {each["status"] for each in quick.all("/requests")} == {"completed"}


@pytest.mark.parametrize("drone_fee", [None, "400"])
def test_a_town_is_one_scene_even_after_a_drone_joins(quick, drone_fee):
    desk = Desk(quick, [scene_vendor(quick, "owl", 14, fee="2000")])
    quick.planner("drone", assets=[FAR_DRONE], fee=drone_fee or "0", paused=not drone_fee)
    key = quick.submit(geometry=box_km(0, 0, 5), hours=240)
    assert quick.get(f"/requests/{key}")["progress"]["total"] == 9
    desk.run(until_h=4)
    assert (completed(quick), desk.spent) == (True, 2000)
    [order] = desk.orders
    assert shape(order["geometry"]).symmetric_difference(shape(box_km(0, 0, 5))).area < 1e-9


def test_a_cheap_drone_gets_the_town_in_place_of_the_scene(quick):
    desk = Desk(quick, [scene_vendor(quick, "owl", 14, fee="2000")])
    desk.vendors.append(scene_vendor(quick, "drone", 2, fee="50"))
    quick.submit(geometry=box_km(0, 0, 5), hours=240)
    desk.run(until_h=4)
    assert (completed(quick), desk.spent) == (True, 9 * 50)


@pytest.mark.parametrize(
    ("more", "timing", "turn_deg"),
    [
        ({"tile_km": 2, "urgent": True}, {}, 0),
        ({}, {}, 0),
        ({"tile_km": 2}, HOURLY, 0),
        ({"tile_km": 2}, {}, 40),
    ],
)
def test_a_flooded_corridor_and_three_towns_take_four_scenes(quick, more, timing, turn_deg):
    desk = Desk(quick, [scene_vendor(quick, "radar", 10, fee="2000", **timing)])
    quick.submit(
        geometry=mapping(rotate(shape(box_km(0, 0, 28, 2)), turn_deg, (10, 0))), hours=48, **more
    )
    for east, north, side in ((2, 2.5, 3), (12, -4.5, 4), (22, 2.5, 5)):
        town = rotate(shape(box_km(east, north, side)), turn_deg, (10, 0))
        quick.submit(geometry=mapping(town), hours=48, **more)
    desk.run(until_h=3, every_h=0.5, takes_h=0.5)
    assert completed(quick)
    assert desk.spent <= 8000


@pytest.mark.parametrize(
    ("fee", "timing"),
    [("2000", {}), ("0", {"cycle": {"first_phase": at(1), "phase_s": 86_400}, "lead_s": None})],
)
def test_three_hundred_neighbours_take_two_scenes_at_most(quick, fee, timing):
    desk, random = (
        Desk(quick, [scene_vendor(quick, "wide", 20, fee=fee, **timing)]),
        np.random.default_rng(0),
    )
    bodies = [
        {
            "geometry": point_km(*random.uniform(0, 15, 2)),
            "end": at(int(hours)),
            "priority": priority,
        }
        for hours, priority in zip(random.uniform(48, 240, 300), random.random(300), strict=True)
    ]
    features = [
        {"type": "Feature", "geometry": each.pop("geometry"), "properties": each} for each in bodies
    ]
    quick.post("/requests/import", {"type": "FeatureCollection", "features": features})
    desk.run(until_h=2.5, every_h=0.5, takes_h=0)
    assert completed(quick)
    assert len(desk.orders) <= 2
    planned = next(each for each in quick.all("/iterations") if each["sent"])
    assert planned["scenes_fixed"]


def test_the_wide_mode_is_bought_where_it_is_cheaper_than_two_narrow_scenes(quick):
    modes = [
        {"type": "sar", "mode": "spot", "swath_km": 5, "gsd_m": 1, "fee": "1500"},
        {"type": "sar", "mode": "strip", "swath_km": 30, "gsd_m": 3, "fee": "2500"},
    ]
    desk = Desk(quick, [scene_vendor(quick, "radar", 30, modes)])
    for east, finest in ((0, 3), (20, 3), (10, 1)):
        quick.submit(geometry=point_km(east, 0), hours=240, constraints={"max_gsd_m": finest})
    quick.post("/iterations")
    assert sorted((each["mode"], each["fee"]) for each in desk.orders) == [
        ("spot", "1500"),
        ("strip", "2500"),
    ]


def test_a_strip_takes_a_corridor_in_one_order(quick):
    sensor = {"type": "sar", "swath_km": 10, "strip_km": 50}
    desk = Desk(quick, [scene_vendor(quick, "radar", 50, [sensor], fee="2000")])
    quick.submit(geometry=box_km(0, 0, 2, 45), hours=240)
    desk.run(until_h=4)
    assert (completed(quick), desk.spent) == (True, 2000)


def test_an_order_by_the_km2_pays_one_minimum_for_just_the_ground_that_is_wanted(quick):
    desk = Desk(quick, [scene_vendor(quick, "owl", 20, tariff={"per_km2": "20", "min_km2": 25})])
    corner = shapely.union(shape(box_km(0, 0, 12, 2)), shape(box_km(0, 0, 2, 12)))
    quick.submit(geometry=mapping(corner), hours=240, tile_km=2)
    quick.post("/iterations")
    [order] = desk.orders
    km2 = abs(Geod(ellps="WGS84").geometry_area_perimeter(corner)[0]) / 1e6
    assert order["area_km2"] == pytest.approx(km2, rel=1e-4)
    assert Decimal(order["fee"]) == round(20 * Decimal(str(order["area_km2"])), 2)


def test_far_corners_are_ordered_apart_where_the_ground_between_would_be_charged(quick):
    desk = Desk(quick, [scene_vendor(quick, "owl", 20, tariff={"per_km2": "20", "min_km2": 25})])
    for east, north in ((0, 0), (1, 1), (18, 0), (0, 18), (18, 18)):
        quick.submit(geometry=point_km(east, north), hours=240)
    quick.post("/iterations")
    assert desk.spent <= 4 * 500
    assert {each["status"] for each in quick.all("/requests")} == {"sent"}


def test_a_refused_scene_rests_for_all_that_it_was_ordered_for(quick):
    desk = Desk(quick, [scene_vendor(quick, "owl", 14, fee="2000")])
    desk.answer = lambda vendor, order: "rejected"
    quick.submit(geometry=box_km(0, 0, 5), hours=240, tile_km=2)
    desk.run(until_h=5)
    assert len(desk.orders) == 1
    desk.run(until_h=8)
    assert [each["area_km2"] for each in desk.orders] == [desk.orders[0]["area_km2"]] * 2


def test_accounts_are_never_put_in_one_order(quick):
    desk = Desk(quick, [scene_vendor(quick, "owl", 14, fee="2000")])
    for name in ("one", "other"):
        quick.user(name).submit(geometry=box_km(0, 0, 5), hours=240, tile_km=2)
    quick.post("/iterations")
    assert len(desk.orders) == 2


def test_an_order_across_180_degrees_is_cut_there(quick):
    desk = Desk(quick, [scene_vendor(quick, "owl", 20, fee="2000")])
    for lon in (179.93, -179.93):
        quick.submit(lon=lon, lat=-17, hours=240)
    quick.post("/iterations")
    [order] = desk.orders
    outline = shape(order["geometry"])
    assert (outline.geom_type, outline.bounds[0], outline.bounds[2]) == ("MultiPolygon", -180, 180)
    assert outline.area < 1e-3


def test_the_likely_cost_of_an_area_is_that_of_its_scenes(quick):
    scene_vendor(quick, "owl", 14, fee="2000")
    body = {"geometry": box_km(0, 0, 5), "window": {"end": at(240)}, "tile_km": 2}
    assert float(quick.post("/feasibility", body)["expected_cost"]) == pytest.approx(2000, rel=0.01)


def slow_vendor(quick, swath_km, **terms):
    return Desk(quick, [scene_vendor(quick, "owl", swath_km, lead_s=86_400, **terms)])


@pytest.mark.parametrize("corner", [(10, 0), (179.95, -17), (10, 60)])
def test_whatever_an_ordered_polygon_holds_rides_on_it(quick, corner):
    desk, (west, south) = slow_vendor(quick, 14, fee="2000"), corner
    town = mapping(shapely.box(west, south, west + 0.11, south + 0.11))
    quick.submit(geometry=town, hours=240, tile_km=5)
    desk.run(until_h=1)
    quick.submit(geometry=town, hours=240, tile_km=5)
    quick.submit(lon=west + 0.002, lat=south + 0.002, hours=240)
    desk.run(until_h=2)
    assert len(desk.orders) == 1
    assert {each["status"] for each in quick.all("/requests")} == {"accepted"}


@pytest.mark.parametrize("tile_km", [3, 20])
def test_only_what_its_polygon_holds_rides_on_an_order_by_the_km2(quick, tile_km):
    desk = slow_vendor(quick, 20, tariff={"per_km2": "20", "min_km2": 100})
    corner = shapely.union(shape(box_km(0, 0, 19, 3)), shape(box_km(0, 0, 3, 19)))
    quick.submit(geometry=mapping(corner), hours=240, tile_km=tile_km)
    desk.run(until_h=1)
    _, outside = (quick.submit(geometry=point_km(*km), hours=240) for km in ((18, 1), (11, 11)))
    desk.run(until_h=2)
    assert [each["request_id"] for each in desk.orders if not each["area_km2"]] == [outside]
    assert len(desk.orders) == 2


def test_an_order_by_the_km2_over_several_parts_can_be_approved(quick):
    desk = slow_vendor(quick, 14, tariff={"per_km2": "28", "min_km2": 100})
    quick.patch("/budget", {"approve_above": "1000"})
    quick.submit(geometry=box_km(0, 0, 5), hours=240, tile_km=2)
    quick.post("/iterations")
    [approval] = quick.all("/approvals")
    quick.post(f"/approvals/{approval['id']}/approve")
    assert [Decimal(each["fee"]) for each in desk.orders] == [2800]
    assert len(quick.all("/assignments")) == 9


def test_a_mode_with_no_strip_is_not_ordered_at_the_length_of_another(quick):
    modes = [
        {"type": "sar", "mode": "scene", "swath_km": 10, "fee": "2000"},
        {"type": "sar", "mode": "strip", "swath_km": 10, "strip_km": 50, "fee": "5000"},
    ]
    desk = Desk(quick, [scene_vendor(quick, "radar", 10, modes)])
    quick.submit(geometry=box_km(0, 0, 45, 2), hours=240, tile_km=2)
    quick.post("/iterations")
    assert [(each["mode"], each["fee"]) for each in desk.orders] == [("strip", "5000")]


@pytest.mark.parametrize(
    ("asset", "differs", "orders"),
    [
        ("b", {}, [("b", "wide")]),
        ("a", {"type": "radar"}, [("a", "wide")]),
        ("a", {"min_sun_elevation_deg": -10}, [("a", "wide")]),
        ("a", {"min_sun_elevation_deg": 10}, [("a", "spot")] * 4),
        ("a", {"sees_through_cloud": False}, [("a", "spot")] * 4),
    ],
)
def test_a_wide_sensor_is_weighed_if_it_can_use_the_narrow_ones_window(
    quick, asset, differs, orders
):
    spot = {"type": "sar", "mode": "spot", "swath_km": 2, "fee": "1500", "min_sun_elevation_deg": 0}
    sensors = {"a": [spot]}
    wide = spot | {"mode": "wide", "swath_km": 14, "fee": "2000"} | differs
    sensors.setdefault(asset, []).append(wide)
    assets = [{"kind": "other", "name": name, "sensors": own} for name, own in sensors.items()]
    desk = Desk(quick, [scene_vendor(quick, "owl", 14, assets=assets)])
    quick.submit(geometry=box_km(0, 0, 3.9), hours=120, tile_km=2)
    quick.post("/iterations")
    assert [(each["asset"], each["mode"]) for each in desk.orders] == orders
