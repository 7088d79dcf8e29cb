"""A delivered image completes all of its account's ground that it holds and suits."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from app.service.records.locked_requests import LockedRequests
from tests.api.test_delivered import KM, box
from tests.support.service import at

SCENE = box(-10, -10, 10, 10)
LINK = [{"href": "s3://b/scene"}]


def point(east_km, north_km=0):
    return {"type": "Point", "coordinates": [east_km * KM, north_km * KM]}


def vendor_of(operator, sensors=({"type": "optical", "gsd_m": 1},), **more):
    """It has no cycle and states no swath, so nobody rides before delivery."""
    assets = [{"kind": "other", "name": "fleet", "sensors": list(sensors)}]
    return operator.planner(
        "vendor", cycle=None, lead_s=60, assets=assets, **{"capacity": 50} | more
    )


def orders_for(operator, user, *bodies):
    ids = [user.submit(**body) for body in bodies]
    operator.move(0.5)
    return [user.all("/assignments", request_id=key)[0] for key in ids]


def widen(operator, order, geometry):
    """Make it an order over several requests."""
    with operator.service.database.write() as db:
        locked = LockedRequests(operator.service, db, [order["request_id"]])
        stored = locked.assignments[order["id"]]
        stored.terms = stored.terms | {"geometry": geometry}
        locked.save()


def test_an_image_completes_its_neighbours_until_a_later_report_spoils_it(operator):
    vendor, user, stranger = vendor_of(operator, fee="10"), operator.user(), operator.user("other")
    operator.post("/budget/credits", {"amount": 100})
    limit = {"constraints": {"max_cloud_percent": 20}}
    places = point(0), box(3, 3, 6, 6), point(11)
    first, inside, outside = orders_for(operator, user, *({"geometry": p} | limit for p in places))
    theirs = stranger.submit(geometry=point(1), sharing="any")

    for _ in range(2):
        vendor.report(first, "completed", footprint=SCENE, results=LINK)
    own, ride = user.all("/assignments", request_id=inside["request_id"])
    assert (own["status"], ride["status"]) == ("withdrawn", "completed")
    assert (ride["rides_on"], ride["fee"]) == (first["id"], "0")
    [result] = user.all(f"/requests/{inside['request_id']}/results")
    assert (result["href"], result["meets_request"]) == ("s3://b/scene", True)
    assert [user.status(each["request_id"]) for each in (inside, outside)] == ["completed", "sent"]
    assert stranger.status(theirs) == "queued"

    vendor.report(first, "completed", cloud_percent=60)
    assert [user.status(each["request_id"]) for each in (first, inside)] == ["queued"] * 2


SUITS = [
    ({}, True),
    ({"sensors": ["OPTICAL"], "target_type": "port"}, True),
    ({"sensors": ["sar"]}, False),
    ({"target_type": "ship"}, False),
    ({"constraints": {"max_gsd_m": 3}}, True),
    ({"constraints": {"max_gsd_m": 1}}, False),
    ({"constraints": {"max_off_nadir_deg": 30}}, True),
    ({"constraints": {"max_off_nadir_deg": 20}}, False),
    ({"constraints": {"max_cloud_percent": 50}}, True),
    ({"constraints": {"max_cloud_percent": 30}}, False),
    ({"window": {"start": at(3), "end": at(9)}}, False),
    ({"window": {"end": at(1.2)}}, False),
    ({"window": {"end": at(1.7)}}, True),
    ({"duration_s": 600}, False),
    ({"instructions": "in stereo"}, False),
    ({"exclude_planners": ["vendor"]}, False),
    ({"sharing": "none"}, False),
    ({"reserve_until": at(9)}, False),
]


def test_it_serves_only_the_requests_that_it_suits(quick):
    wide = {"type": "optical", "mode": "wide", "gsd_m": 3, "fee": "1"}
    fine = {"type": "optical", "mode": "fine", "gsd_m": 1, "fee": "50"}
    vendor, user = vendor_of(quick, [fine, wide], capacity=1), quick.user()
    quick.post("/budget/credits", {"amount": 1})
    quick.put("/quality", {"Port": {"Optical": 0.5}, "ship": {"sar": 1}})
    limits = {"max_off_nadir_deg": 25, "max_cloud_percent": 10}
    [order] = orders_for(quick, user, {"geometry": point(0), "constraints": limits})
    assert order["mode"] == "wide"
    ids = [user.submit(geometry=point(2), **body) for body, _ in SUITS]
    quick.move(2)
    vendor.report(order, "completed", footprint=SCENE, collected_at=at(1.5), cloud_percent=40)
    assert user.status(order["request_id"]) == "queued"
    assert [user.status(key) == "completed" for key in ids] == [suits for _, suits in SUITS]


def test_what_is_not_reported_must_be_certain_from_the_order(quick):
    vendor, user = vendor_of(quick, capacity=1), quick.user()
    [order] = orders_for(quick, user, {"geometry": SCENE, "tile_km": 30, "window": {"end": at(9)}})
    since = {"start": at(0), "end": at(5)}
    bodies = [
        {"geometry": point(9), "window": since},
        {"geometry": point(11), "window": since},
        {"geometry": point(9), "window": since, "constraints": {"max_cloud_percent": 50}},
        {"geometry": point(9), "window": since | {"start": at(1.5)}},
    ]
    ids = [user.submit(**body) for body in bodies]
    quick.move(2)
    vendor.report(order, "completed", results=LINK)
    assert [user.status(key) for key in ids] == ["completed", "queued", "queued", "queued"]
    [result] = user.all(f"/requests/{ids[0]}/results")
    assert (result["footprint"], result["collected_at"]) == (None, None)

    vendor.report(order, "completed", footprint=box(-10, -10, 8, 10))
    assert user.status(ids[0]) == "queued"


def test_one_image_completes_a_whole_area_that_shares_with_nobody(quick):
    vendor, user = vendor_of(quick), quick.user()
    town = user.submit(geometry=box(0, 0, 5, 5), tile_km=2, sharing="none")
    other = user.submit(geometry=point(1, 1))
    quick.move(0.5)
    first, *rest = user.all("/assignments", request_id=town)
    vendor.report(first, "completed", footprint=SCENE)
    assert (user.status(town), user.status(other)) == ("completed", "sent")
    assert [vendor.get(f"/assignments/{each['id']}")["status"] for each in rest] == [
        "withdrawn"
    ] * 8


@pytest.mark.parametrize("own_piece", [False, True])
def test_pieces_of_an_area_add_up(quick, own_piece):
    vendor, user = vendor_of(quick), quick.user()
    limit = {"constraints": {"max_cloud_percent": 20}}
    places = box(0, 0, 4, 4), point(-5), point(9)
    town, west, east = orders_for(quick, user, *({"geometry": p} | limit for p in places))
    key = town["request_id"]
    vendor.report(east, "completed", footprint=box(2, -1, 10, 5), results=LINK)
    [piece] = user.all(f"/requests/{key}/results")
    assert (user.status(key), piece["shortfall"]) == ("sent", "it covers only 50% of the area")

    second = town if own_piece else west
    vendor.report(second, "completed", footprint=box(-6, -1, 2, 5), results=[{"href": "s3://b/2"}])
    assert user.status(key) == "completed"
    assert [each["meets_request"] for each in user.all(f"/requests/{key}/results")] == [True] * 2
    assert user.get("/summary", by="account")["total"]["delivered_km2"] == pytest.approx(16, 0.01)

    vendor.report(east, "completed", cloud_percent=90)
    assert user.status(key) == "queued"


def test_a_wide_order_and_its_own_request_are_judged_apart(quick):
    vendor, user = vendor_of(quick, tariff={"per_scene": "10", "pay_on": "delivery"}), quick.user()
    quick.post("/budget/credits", {"amount": 100})
    area = {"geometry": box(0, 0, 4, 4), "min_completed_share": 0.5}
    short, misses = orders_for(quick, user, area, {"geometry": point(109.9, 9.9)})
    widen(quick, short, SCENE)
    widen(quick, misses, box(90, -10, 110, 10))

    shown = vendor.report(short, "completed", footprint=box(-5, -10, 10, 10), results=LINK)
    assert (shown["spent"], shown["shortfall"]) == ("0", "it covers only 75% of the area")
    assert user.status(short["request_id"]) == "completed"
    [result] = user.all(f"/requests/{short['request_id']}/results")
    assert result["meets_request"]

    notched = box(90, -10, 110, 10)
    notched["coordinates"][0][2:3] = [[110 * KM, 9 * KM], [109 * KM, 10 * KM]]
    shown = vendor.report(misses, "completed", footprint=notched)
    assert (shown["spent"], user.status(misses["request_id"])) == ("10", "queued")
    assert "leaves out" in shown["shortfall"]
    learned = quick.get("/planners/vendor/estimators")["complete"]
    assert (learned["rows"], learned["successes"]) == (2, 1)
    assert user.get("/summary")["total"]["delivered_km2"] == pytest.approx(8, 0.01)


def test_an_image_counts_once_in_a_series_and_keeps_its_gap(quick):
    vendor, user = vendor_of(quick), quick.user()
    first, second = orders_for(quick, user, {"geometry": point(0)}, {"geometry": point(30)})
    quick.patch("/planners/vendor", {"paused": True})
    every = {"every": "PT2H", "until": at(7)}
    series = [
        user.submit(geometry=point(15), window={"start": at(1), "end": at(3)}, repeat=repeat)
        for repeat in (every, every | {"min_gap_h": 3})
    ]
    for order, hours in ((first, 3), (second, 5.5)):
        vendor.report(order, "completed", footprint=box(-1, -1, 31, 1), collected_at=at(hours))
        if order is first:
            assert user.status(second["request_id"]) == "completed"
    assert [user.get(f"/requests/{key}")["progress"]["completed"] for key in series] == [2, 1]


def test_a_footprint_reaches_across_the_date_line(quick):
    vendor, user = vendor_of(quick), quick.user()
    west, east = orders_for(quick, user, {"lon": 179.99, "lat": 0}, {"lon": -179.99, "lat": 0})
    vendor.report(west, "completed", footprint=box(-3, -3, 3, 3, lon=180))
    assert user.status(east["request_id"]) == "completed"


def test_images_of_the_same_ground_may_be_reported_at_once(operator):
    vendor, user = vendor_of(operator), operator.user()
    bodies = [{"geometry": point(n)} for n in range(7)] + [
        {"geometry": box(0, 1, 4, 3), "tile_km": 2.1}
    ]
    orders = orders_for(operator, user, *bodies)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda each: vendor.report(each, "completed", footprint=SCENE), orders))
    assert {each["status"] for each in user.all("/requests")} == {"completed"}
    rides = [each["request_id"] for each in user.all("/assignments") if each["rides_on"]]
    assert len(rides) == len(set(rides)) == 8
