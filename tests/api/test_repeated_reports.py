"""What planners' reports teach, and that their order makes no difference."""

from itertools import permutations

import pytest

from tests.support.service import at

LIMIT = {"constraints": {"max_cloud_percent": 20}}


def box(size):
    ring = [[-size, -size], [size, -size], [size, size], [-size, size], [-size, -size]]
    return {"type": "Polygon", "coordinates": [ring]}


def image(name, **more):
    return {"results": [{"href": f"https://images.example.org/{name}"}], **more}


def outcomes(operator, status, reports):
    """How a request and its assignment stand after these reports, for each order of them."""
    operator.planner(capacity=10)
    orders = list(permutations(reports))
    ids = [operator.submit(lon=0, lat=0, hours=2, sharing="none", **LIMIT) for _ in orders]
    operator.move(0.5)
    found = []
    for request_id, order in zip(ids, orders, strict=True):
        [assignment] = operator.all("/assignments", request_id=request_id)
        for report in order:
            last = operator.report(assignment, status, **report)
        request = operator.get(f"/requests/{request_id}")
        results = operator.all(f"/requests/{request_id}/results")
        shown = ("href", "meets_request", "cloud_percent", "collected_at", "footprint")
        results = sorted([each[name] for name in shown] for each in results)
        found.append((request["status"], request["value"], last["reason"], results))
    return found


@pytest.mark.parametrize(
    ("clouds", "status"), [((95, 5), "completed"), ((95, None), "queued"), ((95, 60), "queued")]
)
def test_two_completions_have_one_outcome_in_either_order(quick, clouds, status):
    reports = [
        image("a", cloud_percent=clouds[0], collected_at=at(1.2), footprint=box(2)),
        image("b", cloud_percent=clouds[1], collected_at=at(1.1), footprint=box(1)),
    ]
    one, other = outcomes(quick, "completed", reports)
    assert one == other
    assert (one[0], one[1] is not None) == (status, status == "completed")
    assert [meets for _, meets, *_ in one[3]] == [status == "completed"] * 2
    learned = quick.get("/planners/crew/estimators")["complete"]
    assert learned["successes"] == learned["rows"] == 2 * (status == "completed")


def test_two_failures_have_one_outcome_in_either_order(quick):
    one, other = outcomes(quick, "failed", [{"reason": "cloud"}, {}])
    assert one == other == ("queued", None, "cloud", [])


def test_a_clearer_image_does_not_complete_a_request_that_has_moved(quick):
    quick.planner()
    request_id = quick.submit(hours=2, **LIMIT)
    quick.move(0.5)
    [assignment] = quick.all("/assignments")
    quick.report(assignment, "completed", cloud_percent=95)
    quick.patch(f"/requests/{request_id}", {"geometry": {"type": "Point", "coordinates": [9, 9]}})
    quick.report(assignment, "completed", cloud_percent=5)
    assert quick.status(request_id) == "queued"


def test_an_area_is_open_again_once_a_parts_image_proves_too_cloudy(quick):
    quick.planner()
    area = quick.submit(hours=5, geometry=box(0.05), tile_km=6, **LIMIT)
    quick.move(0.5)
    for assignment in (sent := quick.all("/assignments")):
        quick.report(assignment, "completed")
    assert quick.status(area) == "completed"
    quick.report(sent[0], "completed", cloud_percent=95)
    assert quick.get(f"/requests/{area}")["progress"]["open"] == 1
    assert quick.status(area) == "queued"


@pytest.mark.parametrize(("sensor", "rows"), [("sar", 40), ("optical", 0)])
def test_cloud_excuses_a_camera_and_counts_against_a_radar(quick, sensor, rows):
    quick.planner(sensor=sensor, capacity=40)
    for lon in range(40):
        quick.submit(lon=lon, hours=2)
    quick.move(0.5)
    failed = {"status": "failed", "reason": "cloud"}
    quick.post(
        "/reports", [{"assignment_id": a["id"], **failed} for a in quick.all("/assignments")]
    )
    learned = quick.get("/planners/crew/estimators")["complete"]
    assert learned["rows"] == rows
    assert (learned["probability"] < 0.1) == (sensor == "sar")


def test_calibration_leaves_out_requests_whose_odds_were_for_something_else(operator):
    operator.planner()
    _, updated_first, updated_later = (operator.submit(lon=lon, hours=2) for lon in range(3))
    operator.patch(f"/requests/{updated_first}", {"priority": 0.9})
    paused = operator.submit(lon=9, hours=2, repeat={"every": "P1D", "until": at(3)})
    operator.move(0.5)
    operator.patch(f"/requests/{updated_later}", {"window": {"end": at(3)}})
    operator.patch(f"/requests/{paused}", {"repeat": {"paused": True}})
    operator.move(12)
    assert operator.get("/calibration")["overall"]["count"] == 2


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ("cancelled", "cancelled"),
        ("enough", "cancelled"),
        ("moved", "cancelled"),
        ("paused", "reserved"),
    ],
)
def test_a_part_that_is_no_longer_wanted_is_not_bought_again(quick, change, status):
    quick.planner()
    shape = {"geometry": box(0.05), "tile_km": 6}
    if change == "paused":
        shape = {"repeat": {"every": "P1D", "until": at(60)}}
    elif change == "enough":
        shape["min_completed_share"] = 0.2
    parent = quick.submit(hours=2, **shape, **LIMIT)
    quick.move(0.5)
    first, *others = quick.all("/assignments")
    done = [first, *others[: 2 * (change == "enough")]]
    quick.post("/reports", [{"assignment_id": each["id"], "status": "completed"} for each in done])
    if change == "cancelled":
        quick.post(f"/requests/{parent}/cancel")
    elif change == "moved":
        quick.patch(f"/requests/{parent}", {"geometry": box(0.06)})
    elif change == "paused":
        quick.patch(f"/requests/{parent}", {"repeat": {"paused": True}})
    quick.report(first, "completed", cloud_percent=95)
    assert quick.status(first["request_id"]) == status


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("covered", "status"), [(True, "completed"), (False, "queued")])
def test_a_rider_is_served_by_any_footprint_of_its_scene(quick, covered, status, step):
    sensors = [{"type": "optical", "swath_km": 30}]
    quick.planner(assets=[{"kind": "other", "name": "crew", "sensors": sensors}])
    quick.submit(lon=0, lat=0, hours=2, duration_s=10)
    rider = quick.submit(lon=0.05, lat=0, hours=2)
    quick.move(0.5)
    [carrier] = [each for each in quick.all("/assignments") if not each["rides_on"]]
    beside = {
        "type": "Polygon",
        "coordinates": [[[x + 0.05, y] for x, y in box(0.01)["coordinates"][0]]],
    }
    for footprint in [box(0.02), beside if covered else None][::step]:
        quick.report(carrier, "completed", footprint=footprint, **image("a"))
    assert quick.status(rider) == status
    assert len(quick.all(f"/requests/{rider}/results")) == covered
