"""A service that starts again from a backup."""

import pytest
from click.testing import CliRunner

from app import wiring
from app.cli import mark_restored
from tests.providers.builders import only, vendor
from tests.support.service import InThread
from tests.support.stapi_provider import StapiProvider
from tests.support.vendors.capella import Capella
from tests.support.vendors.iceye import Iceye
from tests.support.vendors.satvu import SatVu
from tests.vendors.builders import connect


@pytest.fixture
def old(sqlite_url):
    return InThread(sqlite_url, iteration_minutes=1440)


@pytest.fixture
def backup(sqlite_url, serve, old, tmp_path):
    """Makes a backup, and returns what ends the old service and starts a new one on that."""

    def make(url=f"sqlite:///{tmp_path / 'backup.db'}"):
        wiring.copy_database(sqlite_url, url)

        def restore():
            old.close()
            said = CliRunner().invoke(mark_restored.command, [url], catch_exceptions=False).output
            assert "last activity was at 2026-08-23T00:00:00Z" in said
            return serve(url, iteration_minutes=1440)

        return restore

    return make


@pytest.mark.parametrize("kind", [StapiProvider, Capella, Iceye, SatVu])
def test_an_order_placed_after_the_backup_is_found_and_not_bought_again(old, backup, keep, kind):
    seller = keep(kind())
    vendor(old, seller.adapter()) if kind is StapiProvider else connect(old, seller)
    ordered, restore = old.submit(hours=72), backup()
    old.post("/iterations")
    old.move(minutes=1)
    [number] = seller.orders

    new = restore()
    other = new.submit(lon=50, hours=72)
    assert "waits for POST /v1/recovery/resume" in new.post("/iterations", expect=409)["detail"]
    new.move(minutes=2)
    [lost] = new.get("/recovery")["lost_orders"]
    assert (lost["order_id"], lost["request_ids"]) == (number, [ordered])
    assert new.post("/recovery/resume")["held"] == [ordered]
    new.post("/iterations")
    new.move(minutes=3)
    assert [each["request_id"] for each in new.all("/assignments")] == [other]
    assert (new.status(ordered), len(seller.orders)) == ("reserved", 2)
    assert new.post(f"/requests/{ordered}/confirm")["status"] == "queued"
    assert new.post("/recovery/resume")["held"] == []


def test_an_order_that_the_backup_caught_unplaced_is_followed(old, backup, keep):
    iceye = keep(Iceye())
    connect(old, iceye)
    iceye.before = lambda call: 503
    request = old.submit(hours=72)
    old.post("/iterations")
    restore, iceye.before = backup(), lambda call: None
    old.move(minutes=10)
    iceye.accept(iceye.only)

    new, iceye.before = restore(), lambda call: 503
    assert "cannot be read" in new.post("/recovery/resume", expect=409)["detail"]
    iceye.before = lambda call: None
    assert new.post("/recovery/resume")["held"] == []
    new.move(minutes=20)
    assert (only(new, request)["order_id"], new.status(request)) == (iceye.only, "accepted")


def test_reports_on_lost_assignments_are_kept_and_their_requests_can_be_held(
    old, backup, database_url
):
    crew, request = old.planner(), old.submit()
    restore = backup(database_url.replace("test.db", "backup.db"))
    old.post("/iterations")
    lost = crew.all("/assignments")[0]

    new = restore()
    crew.http = new.http
    for key in ("a", "b"):
        crew.post(
            f"/assignments/{lost['id']}/reports",
            {"status": "accepted"},
            404,
            headers={"Idempotency-Key": key},
        )
    done = {"assignment_id": lost["id"], "status": "completed", "order_id": "A-1"}
    assert crew.post("/reports", [done])["items"][0]["code"] == 404
    assert [
        (e["planner"], e["assignment_id"], e["report"]) for e in new.all("/reports/unmatched")
    ] == [
        ("crew", lost["id"], {"status": "completed", "order_id": "A-1"}),
        ("crew", lost["id"], {"status": "accepted"}),
    ]
    assert new.get("/recovery")["ask_yourself"] == ["crew"]
    new.post("/recovery/resume", {"hold": ["req_none"]}, 422)
    assert new.post("/recovery/resume", {"hold": [request]})["held"] == [request]
    assert new.post("/iterations")["sent"] == 0
