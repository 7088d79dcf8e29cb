"""Shared scenes, through the API. The crew's phases start on the hour, each due at :30."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier, BrokenBarrierError

import pytest
from pyproj import Geod

from app.domain.statuses import RequestStatus
from app.service.records.locked_requests import LockedRequests
from app.store import assignments
from tests.support.service import at

RESULT = {"results": [{"href": "https://example.org/scene.tif"}]}
FIELDS = {
    "type": "Polygon",
    "coordinates": [[[4, 51], [4.25, 51], [4.25, 51.08], [4, 51.08], [4, 51]]],
}
"""Two scenes, neither of which fits in the circle inside one."""


def east(km):
    lon, lat, _ = Geod(ellps="WGS84").fwd(4.05, 51.95, 90, km * 1000)
    return {"lon": lon, "lat": lat}


def crew_of(operator, url=None, sensor=None, **more):
    sensors = [{"type": "optical", "swath_km": 10, **(sensor or {})}]
    assets = [{"kind": "other", "name": "team", "sensors": sensors}]
    return operator.planner("crew", url, assets=assets, **more)


def ask(user, km=0, **more):
    """Only the phase from 01:00 can serve it."""
    return user.submit(**east(km), hours=2, **more)


def assignment_of(user, request_id):
    [only] = user.all("/assignments", request_id=request_id)
    return only


def test_one_scene_takes_one_place_and_one_fee_and_completes_all(operator, peer):
    inbox, user = peer(), operator.user()
    crew = crew_of(operator, inbox.url, capacity=1, fee="3")
    operator.post("/budget/credits", {"amount": 10})
    ids = [ask(user, km) for km in (0, 2, 4)]
    operator.move(0.5)
    [sent] = inbox.assignments()
    assert [each["id"] for each in crew.all("/assignments")] == [sent["id"]]
    riders = [each for each in user.all("/assignments") if each["id"] != sent["id"]]
    assert [(each["rides_on"], each["fee"]) for each in riders] == [(sent["id"], "0")] * 2
    crew.report(riders[0], "completed", expect=404)
    [record] = operator.all("/iterations")
    assert (record["sent"], record["rides"], record["dropped"]) == (1, 2, 0)

    crew.report(sent, "completed", **RESULT)
    assert [user.status(key) for key in ids] == ["completed"] * 3
    assert all(len(user.all(f"/requests/{key}/results")) == 1 for key in ids)
    assert operator.get("/stats")["spent"] == "3"


def test_the_allocator_prefers_a_crowd_to_one_that_is_worth_more_than_any_of_it(quick):
    crew, user = crew_of(quick, capacity=1), quick.user()
    alone = ask(user, 100, priority=1)
    crowd = [ask(user, km, priority=0.2) for km in (0, 1)]
    quick.move(0.5)
    assert [user.status(key) for key in (alone, *crowd)] == ["queued", "sent", "sent"]
    assert len(crew.all("/assignments")) == 1


def test_a_new_request_rides_on_an_accepted_assignment_and_outlives_its_carrier(operator):
    crew, user = crew_of(operator, capacity=1), operator.user()
    carrier = ask(user)
    operator.move(0.5)
    crew.report(sent := assignment_of(crew, carrier), "accepted")
    rider = ask(user, 3)
    operator.move(1)
    assert user.status(rider) == "accepted"
    assert user.get(f"/requests/{rider}/explanation")["planners"][0]["code"] == "riding"

    user.post(f"/requests/{carrier}/cancel")
    assert assignment_of(crew, carrier)["status"] == "accepted"
    crew.report(sent, "completed", **RESULT)
    assert (user.status(carrier), user.status(rider)) == ("cancelled", "completed")


def test_a_scene_is_withdrawn_when_the_last_who_needs_it_cancels(quick):
    crew, user = crew_of(quick), quick.user()
    ids = [ask(user), ask(user, 1)]
    quick.move(0.5)
    [sent] = crew.all("/assignments")
    for key in sorted(ids, key=lambda key: key != sent["request_id"]):
        assert crew.all("/assignments")[0]["status"] == "sent"
        user.post(f"/requests/{key}/cancel")
    assert crew.all("/assignments")[0]["status"] == "withdrawn"


def test_riders_of_a_rejected_scene_are_planned_again(quick):
    crew, user = crew_of(quick), quick.user()
    ids = [user.submit(**east(km), hours=3, urgent=True, max_parallel=1) for km in (0, 1)]
    quick.move(0.5)
    [sent] = crew.all("/assignments")
    crew.report(sent, "rejected")
    quick.move(1.5)
    assert [user.status(key) for key in ids] == ["sent", "sent"]


def test_a_footprint_that_leaves_a_rider_out_fails_it(quick):
    crew, user = crew_of(quick), quick.user()
    carrier = ask(user)
    quick.move(0.5)
    rider = ask(user, 4)
    quick.post("/iterations")
    ring = [[4.04, 51.94], [4.06, 51.94], [4.06, 51.96], [4.04, 51.96], [4.04, 51.94]]
    footprint = {"type": "Polygon", "coordinates": [ring]}
    crew.report(assignment_of(crew, carrier), "completed", footprint=footprint, **RESULT)
    assert assignment_of(user, rider)["status"] == "failed"
    assert user.all(f"/requests/{rider}/results") == []


@pytest.mark.parametrize(
    ("rider", "rides"),
    [
        ({"km": 4.9}, True),
        ({"km": 5.1}, False),
        ({"sharing": "none"}, False),
        ({"sensors": ["sar"]}, False),
        ({"duration_s": 11}, False),
        ({"duration_s": 10}, True),
        ({"constraints": {"max_cloud_percent": 19}}, False),
        ({"constraints": {"max_cloud_percent": 20, "max_gsd_m": 1}}, True),
        ({"constraints": {"max_gsd_m": 0.9}}, False),
        ({"constraints": {"max_off_nadir_deg": 30}}, False),
        ({"instructions": "From the north"}, False),
        ({"exclude_planners": ["crew"]}, False),
        ({"window": {"start": at(1.5), "end": at(3)}}, False),
    ],
)
def test_a_scene_must_satisfy_every_term_of_its_rider(quick, rider, rides):
    crew_of(quick, sensor={"gsd_m": 1}, capacity=1)
    ask(quick, duration_s=10, constraints={"max_cloud_percent": 20})
    quick.move(0.5)
    second = ask(quick, **rider)
    quick.post("/iterations")
    assert quick.status(second) == ("sent" if rides else "queued")


@pytest.mark.parametrize(
    ("first", "second", "licence", "rides"),
    [
        ("any", "any", True, True),
        ("any", "any", False, False),
        ("any", "account", True, False),
        ("account", "any", True, False),
    ],
)
def test_accounts_share_only_if_both_and_the_licence_agree(quick, first, second, licence, rides):
    crew, ann, bob = crew_of(quick, capacity=1, shareable=licence), *map(quick.user, ("ann", "bob"))
    ids = {
        ann: ask(ann, sharing=first, name="ann's"),
        bob: ask(bob, 1, sharing=second, name="bob's"),
    }
    quick.move(0.5)
    [sent] = crew.all("/assignments")
    crew.report(sent, "completed", reason="for the carrier alone", **RESULT)
    assert [user.status(key) for user, key in ids.items()].count("completed") == 1 + rides

    for user, other in ((ann, bob), (bob, ann)):
        paths = ("", "/statuses", "/results", "/results/stac", "/explanation", "/probability")
        seen = [user.all("/assignments"), *(user.get(f"/requests/{ids[user]}{p}") for p in paths)]
        key = {"Authorization": f"Bearer {user.key}"}
        urls = ("/v1/requests/export", "/stapi/orders", f"/stapi/orders/{ids[user]}/statuses")
        seen += [user.http.get(url, headers=key).raise_for_status().text for url in urls]
        secrets = [ids[other], *(each["id"] for each in other.all("/assignments"))]
        assert not [each for each in secrets if each in json.dumps(seen)]


def test_without_a_swath_no_scene_is_shared(quick):
    crew = quick.planner()
    ask(quick), ask(quick)
    quick.move(0.5)
    assert len(crew.all("/assignments")) == 2


def test_a_near_duplicate_of_an_own_open_request_is_warned_of(operator):
    ann, bob = operator.user("ann"), operator.user("bob")
    first = ask(ann)

    def warnings(user, km):
        body = {"type": "Point", "coordinates": [*east(km).values()]}
        return user.post("/requests", {"geometry": body, "window": {"end": at(2)}})["warnings"]

    assert first in warnings(ann, 0.01)[0]
    assert warnings(bob, 0.01) == warnings(ann, 50) == []


def test_the_same_area_is_collected_once(quick):
    crew = crew_of(quick)
    areas = [quick.submit(geometry=FIELDS, hours=2) for _ in range(2)]
    quick.move(0.5)
    areas.append(quick.submit(geometry=FIELDS, hours=2))
    quick.post("/iterations")
    sent = crew.all("/assignments")
    assert len(sent) == 2
    for each in sent:
        crew.report(each, "completed", **RESULT)
    assert [quick.status(key) for key in areas] == ["completed"] * 3


def test_riders_time_out_through_their_carrier_and_share_its_late_results(quick):
    crew, ids = crew_of(quick, report_within_s=60), [ask(quick, km) for km in (0, 1)]
    quick.move(0.5)
    [sent] = crew.all("/assignments")
    # A rider that fell due alone would be opened again by a carrier that awaits a last look.
    with quick.service.database.read() as db:
        later = quick.service.now().replace(hour=9)
        assert assignments.overdue_requests(db, later, 10) == [sent["request_id"]]
    quick.move(2.5)
    assert [each["status"] for each in quick.all("/assignments")] == ["timed_out"] * 2
    crew.report(sent, "completed", **RESULT)
    crew.report(sent, "completed", results=[{"href": "https://example.org/more.tif"}])
    assert [len(quick.all(f"/requests/{key}/results")) for key in ids] == [2, 2]


def test_areas_that_share_scenes_can_be_cancelled_at_the_same_moment(serve, cluster):
    api = serve(cluster.new_database(migrated=True))
    crew, both_begun = crew_of(api), Barrier(2)
    areas = [api.submit(geometry=FIELDS, hours=2) for _ in range(2)]
    api.move(0.5)

    def cancel(key):
        with api.service.database.write() as db:
            locked = LockedRequests(api.service, db, [key])
            with suppress(BrokenBarrierError):
                both_begun.wait(0.3)
            locked.requests[key].status = RequestStatus.CANCELLED
            locked.save()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(cancel, areas))
    assert [each["status"] for each in crew.all("/assignments")] == ["withdrawn"] * 2
