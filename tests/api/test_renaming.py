"""A request that names a planner follows the planner, whatever it is called later."""

import pytest

from app.service.iteration import run
from app.service.requests import submit
from tests.support.service import at, request_body


def sent_to(operator):
    return {(each["request_id"], each["planner"]) for each in operator.all("/assignments")}


def test_an_excluded_planner_stays_excluded_and_an_allowed_one_allowed(operator):
    operator.planner("Acme")
    excludes = operator.submit(hours=2, exclude_planners=["ACME"])
    allows = operator.submit(lon=50, hours=2, allow_planners=["acme"])
    operator.patch("/planners/Acme", {"name": "Zenith"})
    operator.planner("Acme")
    operator.move(0.5)

    assert sent_to(operator) == {(excludes, "Acme"), (allows, "Zenith")}
    assert operator.get(f"/requests/{excludes}")["exclude_planners"] == ["Zenith"]


def test_later_occurrences_and_resubmissions_follow_the_planner_too(operator):
    operator.planner("old")
    series = operator.submit(
        hours=2, exclude_planners=["old"], repeat={"every": "P1D", "until": at(24 * 5)}
    )
    finished = operator.submit(exclude_planners=["old"])
    operator.post(f"/requests/{finished}/cancel")
    operator.patch("/planners/old", {"name": "new"})
    operator.post(f"/requests/{finished}/resubmit", {})
    operator.move(25)

    assert len(operator.all("/requests", parent_id=series)) == 4
    assert {tuple(each["exclude_planners"]) for each in operator.all("/requests")} == {("new",)}
    assert sent_to(operator) == set()


def test_a_name_that_differs_only_in_case_keeps_both_planners_out(quick):
    quick.planner("acme"), quick.planner("ACME")
    quick.submit(hours=2, exclude_planners=["acme"])
    quick.patch("/planners/ACME", {"name": "zenith"})
    quick.move(0.5)
    assert sent_to(quick) == set()


def test_a_rename_during_a_submission_refuses_the_old_name(quick, monkeypatch):
    quick.planner("old")
    family = submit.splitting.family

    def renaming(*arguments):
        quick.patch("/planners/old", {"name": "new"})
        return family(*arguments)

    monkeypatch.setattr(submit.splitting, "family", renaming)
    refusal = quick.post("/requests", request_body(exclude_planners=["old"]), 409)
    assert "renamed" in refusal["detail"]


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_a_rename_between_reading_the_fleet_and_the_requests_sends_nothing(operator, monkeypatch):
    operator.planner("old")
    operator.submit(hours=2, exclude_planners=["old"])
    backlog = run.requests.backlog

    def renaming(*arguments):
        operator.patch("/planners/old", {"name": "new"})
        return backlog(*arguments)

    monkeypatch.setattr(run.requests, "backlog", renaming)
    operator.move(0.5)
    assert operator.all("/iterations")[0]["dropped"] == 1
    assert sent_to(operator) == set()


def test_a_rename_that_would_overfill_a_list_is_refused(quick):
    quick.planner("acme"), quick.planner("ACME")
    request_id = quick.submit(exclude_planners=["acme"] * 100)
    assert request_id in quick.patch("/planners/ACME", {"name": "zenith"}, 409)["detail"]
    assert quick.get("/planners/ACME")["name"] == "ACME"
