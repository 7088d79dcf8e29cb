"""The SPS-style operations on requests."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import pytest

from tests.support.service import at, request_body


def test_only_a_place_and_an_end_are_needed(operator):
    made = operator.user().post("/requests", request_body(), 201)
    assert made["window"] == {"start": at(), "end": at(24)}
    assert (made["status"], made["priority"], made["sensors"], made["duration_s"]) == (
        "queued",
        0.5,
        [],
        0,
    )
    assert operator.get(f"/requests/{made['id']}") == made


def test_a_body_is_read_as_people_write_it(quick):
    point = {"type": "Point", "coordinates": [190, 10, 25], "bbox": [190, 10, 190, 10]}
    feature = {"type": "Feature", "properties": {}, "geometry": point}
    window = {"start": "2026-08-22T02:00:00+02:00", "end": "2026-08-25"}
    made = quick.post(
        "/requests",
        {"geometry": {"type": "FeatureCollection", "features": [feature]}, "window": window},
    )
    assert made["geometry"] == {"type": "Point", "coordinates": [-170, 10, 25]}
    assert made["window"] == {"start": "2026-08-22T00:00:00Z", "end": "2026-08-26T00:00:00Z"}


def test_a_bad_field_is_named_with_its_cause(quick):
    for change, pointer, words in [
        ({"priorty": 1}, "#/priorty", "did you mean priority?"),
        ({"priority": 1.5}, "#/priority", "less than or equal to 1"),
        ({"lon": 10, "lat": 95}, "#/geometry/coordinates", "longitude comes first"),
        ({"window": {"end": at(-1)}}, "#/window/end", "not in the future"),
        ({"window": {"end": "2026-08-25T00:00:00"}}, "#/window/end", "timezone"),
        ({"window": {"start": at(5), "end": at(4)}}, "#/window", "must end after"),
        ({"hours": 1, "duration_s": 3601}, "#/duration_s", "longer than the window"),
        ({"geometry": {"type": "LineString", "coordinates": []}}, "#/geometry/type", "Point"),
        ({"constraints": {"max_cloud": 5}}, "#/constraints/max_cloud", "max_cloud_percent"),
    ]:
        [error] = quick.post("/requests", request_body(**change), 422)["errors"]
        assert error["pointer"] == pointer
        assert words in error["detail"]
    assert quick.all("/requests") == []


def test_a_reservation_is_planned_only_once_confirmed(operator):
    crew = operator.planner()
    kept, dropped = (operator.submit(hours=3, reserve_until=at(1.25)) for _ in range(2))
    operator.move(1)
    assert (operator.status(kept), crew.all("/assignments")) == ("reserved", [])
    assert operator.post(f"/requests/{kept}/confirm")["status"] == "queued"
    operator.move(1.5)
    assert (operator.status(kept), operator.status(dropped)) == ("sent", "expired")
    operator.post(f"/requests/{dropped}/confirm", expect=409)
    events = [each["event"] for each in operator.all(f"/requests/{kept}/statuses")]
    assert events == ["submitted", "confirmed", "sent"]


@pytest.mark.parametrize(
    ("patch", "stands"),
    [
        ({"priority": 0.9, "name": "Renamed", "tags": ["new"]}, True),
        ({"window": {"end": at(9)}, "sensors": ["OPTICAL"], "constraints": None}, True),
        ({"window": {"end": at(0.9)}}, False),
        ({"geometry": {"type": "Point", "coordinates": [5, 52]}}, False),
        ({"sensors": ["sar"]}, False),
        ({"constraints": {"max_cloud_percent": 10}}, False),
    ],
)
def test_an_update_withdraws_only_what_no_longer_fits(quick, patch, stands):
    crew = quick.planner()
    request = quick.submit(hours=2, constraints={"max_cloud_percent": 50})
    quick.move(0.5)
    assert quick.patch(f"/requests/{request}", patch)["status"] == ("sent" if stands else "queued")
    [assignment] = crew.all("/assignments")
    assert assignment["status"] == ("sent" if stands else "withdrawn")

    crew.report(assignment, "completed", results=[{"href": "image.tif"}])
    assert quick.status(request) == ("completed" if stands else "queued")
    assert quick.all(f"/requests/{request}/results")[0]["meets_request"] is stands


def test_a_refused_update_changes_nothing(operator):
    request = operator.submit(tags=["a"])
    before = operator.get(f"/requests/{request}")
    for patch in ({"tags": ["b"], "priority": 2}, {"status": "completed"}, {"geometry": None}):
        operator.patch(f"/requests/{request}", patch, 422)
    assert operator.all("/requests", tag="a") == [before]


def test_a_cancelled_request_stays_so_and_keeps_late_results(operator, peer):
    inbox = peer()
    operator.planner(url=inbox.url)
    operator.planner("committed", cancellable=False)
    request = operator.submit(hours=2)
    operator.move(0.5)
    assert operator.post(f"/requests/{request}/cancel")["status"] == "cancelled"
    operator.move(0.6)
    statuses = {each["planner"]: each["status"] for each in operator.all("/assignments")}
    assert statuses == {"crew": "withdrawn", "committed": "sent"}
    [withdrawn] = inbox.assignments("assignments.withdrawn")

    operator.report(withdrawn, "completed", results=[{"href": "late.tif"}])
    assert operator.post(f"/requests/{request}/cancel", expect=200)["status"] == "cancelled"
    assert len(operator.all(f"/requests/{request}/results")) == 1
    assert operator.get("/planners/crew/estimators")["complete"]["rows"] == 0
    operator.patch(f"/requests/{request}", {"priority": 1}, 409)


def test_requests_are_filtered_paged_and_cancelled_by_tag(operator):
    user = operator.user()
    ids = [user.submit(tags=["all", f"n{n % 2}"], reference=f"r{n}") for n in range(5)]
    assert user.post("/requests/cancel", {"tag": "n1"})["cancelled"] == 2
    answer = user.post("/requests/cancel", {"ids": [ids[0], ids[1], "nothing"]})
    assert (answer["ids"], sorted(answer["skipped"])) == ([ids[0]], sorted([ids[1], "nothing"]))

    def listed(**filters):
        return [each["id"] for each in user.all("/requests", **filters)]

    assert listed(status="queued") == [ids[2], ids[4]]
    assert listed(status="queued,cancelled", tag=["all", "n0"]) == ids[::2]
    assert listed(reference="r3") == [ids[3]]
    first = user.get("/requests", limit=3)
    last = user.get("/requests", limit=2, next=first["next"])
    assert [each["id"] for each in first["items"] + last["items"]] == ids
    assert last["next"] is None
    assert "did you mean status?" in user.get("/requests", 422, stauts="queued")["detail"]


def test_resubmitting_an_unusable_result_trains_as_a_failure(operator):
    crew = operator.planner()
    request = operator.submit(hours=2, name="Again")
    operator.post(f"/requests/{request}/resubmit", expect=409)
    operator.move(0.5)
    [assignment] = crew.all("/assignments")
    crew.report(assignment, "completed")
    operator.move(3)

    again = operator.post(f"/requests/{request}/resubmit", {"reason": "unusable"}, 201)
    assert (again["resubmission_of"], again["name"], again["status"]) == (
        request,
        "Again",
        "queued",
    )
    assert again["window"] == {"start": at(3), "end": at(5)}
    crew.report(assignment, "completed")
    learned = operator.get("/planners/crew/estimators")["complete"]
    assert (learned["rows"], learned["successes"]) == (1, 0)


def test_one_bad_row_refuses_a_file_unless_it_is_skipped(operator):
    file = b"name,latitude,longitude\nA,1,2\nB,91,2\nC,3,x\nD,5,6\n"

    def send(expect, **query):
        return operator.post(
            "/requests/import", None, expect, content=file, params={"end": at(9), **query}
        )

    assert [error["row"] for error in send(422)["errors"]] == [3, 4]
    dry = send(200, skip_invalid=True, dry_run=True)
    assert [each["geometry"]["coordinates"] for each in dry["items"]] == [[2, 1], [6, 5]]
    assert operator.all("/requests") == []
    assert send(201, skip_invalid=True, priority=0.2, tags="a,b")["created"] == 2
    assert [(r["name"], r["priority"]) for r in operator.all("/requests", tag="b")] == [
        ("A", 0.2),
        ("D", 0.2),
    ]


def test_a_spending_cap_in_a_file_is_kept(quick):
    file, query = b"name,lat,lon,Max spend\nA,1,1,5\n", {"end": at(9)}
    [made] = quick.post("/requests/import", content=file, params=query)["ids"]
    assert quick.get(f"/requests/{made}")["max_spend"] == "5"


def test_an_export_has_the_odds_and_imports_again(quick):
    quick.planner()
    bodies = [
        request_body(name="=1+1", sensors=["optical"], tags=["x"]),
        request_body(sensors=["sar"]),
    ]
    ids = quick.post("/requests/import", bodies, 201)["ids"]
    as_csv = quick.raw("GET", "/requests/export")
    rows = list(csv.DictReader(io.StringIO(as_csv.content.decode("utf-8-sig"))))
    odds = [quick.get(f"/requests/{each}/probability")["probability"] for each in ids]
    assert [float(row["probability"]) for row in rows] == pytest.approx(odds, abs=1e-3)
    assert not rows[0]["name"].startswith("=")
    original = quick.post("/requests/import", bodies, params={"dry_run": True})["items"]
    for file in (as_csv, quick.raw("GET", "/requests/export", params={"format": "geojson"})):
        again = quick.post("/requests/import", content=file.content, params={"dry_run": True})
        assert again["items"] == original


def test_capabilities_lead_to_a_schema_that_requests_meet(quick):
    asset = {"kind": "other", "name": "van", "sensors": [{"type": "Optical", "gsd_m": 0.5}]}
    quick.planner(assets=[asset])
    user = quick.user()
    [sensor] = user.get("/capabilities")["sensors"]
    assert sensor == {"type": "optical", "planners": ["crew"], "finest_gsd_m": 0.5}
    schema = jsonschema.Draft202012Validator(user.get("/sensors/OPTICAL/tasking"))
    assert schema.is_valid(request_body(constraints={"max_gsd_m": 1}))
    assert not schema.is_valid(request_body(constraints={"max_gsd_m": 0.1}))
    assert not schema.is_valid({"window": {"end": at(1)}})
    user.get("/sensors/sonar/tasking", 404)


def test_a_large_import_stores_what_single_submissions_do(operator):
    name = "tab\t, \\N, \\. and\nÅ"
    body = request_body(name=name, reference=name, tags=[name], urgent=True, value_half_life_h=2)
    single = operator.post("/requests", body)
    operator.post("/requests/import", [body] * 60)
    stored = operator.all("/requests", tag=name, reference=name)
    assert [each | {"id": single["id"]} for each in stored] == [single] * 61
    assert operator.all(f"/requests/{stored[-1]['id']}/statuses")[0]["detail"] is None


def test_submissions_that_arrive_together_each_get_their_own_request(operator):
    users = [operator.user("first"), operator.user("second")]
    with ThreadPoolExecutor(16) as pool:
        ids = list(pool.map(lambda n: users[n % 2].submit(name=str(n)), range(80)))
    for side, user in enumerate(users):
        stored = {each["id"]: each["name"] for each in user.all("/requests")}
        assert stored == {ids[n]: str(n) for n in range(side, 80, 2)}


def test_a_sensor_that_nobody_has_is_taken_with_a_warning(quick):
    quick.planner()
    [warning] = quick.post("/requests", request_body(sensors=["OPTICAL", "optcal"]))["warnings"]
    assert "'optcal'" in warning


def test_a_fault_in_a_members_name_points_at_that_member(quick):
    [error] = quick.put("/quality", {"port": {"": 0.5}}, 422)["errors"]
    assert error["pointer"] == "#/port/"
