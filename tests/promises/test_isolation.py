"""One bad input spoils only itself: the rest is planned, and the iteration says what was not."""

import pytest

from app.domain.errors import Invalid
from app.service.iteration import run
from tests.promises.books import Books
from tests.promises.planners import answer, flood, reset, stall, trickle
from tests.support.scale import quickly_on
from tests.support.service import at


def satellite(name, epoch, revolutions, drag):
    elements = {
        "OBJECT_NAME": name,
        "EPOCH": f"{epoch}T00:00:00",
        "MEAN_MOTION": revolutions,
        "ECCENTRICITY": 0.001,
        "INCLINATION": 98.2,
        "RA_OF_ASC_NODE": 304,
        "ARG_OF_PERICENTER": 90,
        "MEAN_ANOMALY": 270,
        "BSTAR": drag,
    }
    return {"kind": "satellite", "name": name, "elements": elements, "sensors": [{"type": "sar"}]}


@quickly_on("sqlite")
def test_a_decayed_satellite_leaves_its_sister_at_work(operator):
    assets = [satellite("fallen", "2026-08-13", 16.3, 2e-3), satellite("up", "2026-08-23", 14.6, 0)]
    operator.planner(assets=assets, cycle={"first_phase": at(1), "phase_s": 7200})
    operator.submit(lat=89, hours=3)
    operator.move(0.5)
    books = Books(operator)
    assert [each["asset"] for each in books.assignments.values()] == ["up"]
    [warning] = books.iterations[0]["warnings"]
    assert warning.startswith("crew, fallen: ")
    assert "decayed" in warning


@quickly_on("sqlite")
def test_dead_finders_are_left_out(serve, database_url, peer):
    def window(**more):
        def find(handler, call):
            wanted = call.json["data"]["requests"]
            found = [{"request_id": r["id"], "start": at(1), "end": at(2), **more} for r in wanted]
            return {"opportunities": found}

        return find

    dead = {
        "stalls": stall,
        "trickles": trickle,
        "resets": reset,
        "floods": flood(200),
        "fails": answer(500),
        "babbles": answer(200, {}, b"<html>"),
        "invents": window(asset="nobody"),
        "overflows": window(end="99999-01-01T00:00:00Z"),
    }
    operator = serve(database_url, finder_timeout_s=1)
    for name, behave in dead.items():
        operator.planner(name, finder_url=peer(behave).url)
    operator.planner("sound")
    operator.submit(hours=2)
    operator.move(0.5)

    books = Books(operator)
    assert [each["planner"] for each in books.assignments.values()] == ["sound"]
    warnings = books.iterations[0]["warnings"]
    assert sorted(each.partition(": its finder failed")[0] for each in warnings) == sorted(dead)


@pytest.mark.parametrize("whole_program", [False, True])
def test_a_solver_time_out_still_fills_the_room(serve, sqlite_url, whole_program):
    operator = serve(sqlite_url, solver_time_limit_s=1e-9, solver_whole_program=whole_program)
    operator.post("/budget/credits", {"amount": 2})
    operator.planner("free", capacity=3), operator.planner("paid", capacity=3, fee=1)
    for n in range(10):
        operator.submit(hours=2, priority=n / 10)
    operator.move(0.5)
    books = Books(operator)
    assert books.loads() == {("free", at(1)): 3, ("paid", at(1)): 2}
    [warning] = books.iterations[0]["warnings"]
    assert "stopped at its limit" in warning


def breaking(*arguments, **options):
    raise Invalid("a stored row cannot be read")


def test_odds_that_cannot_be_recorded_do_not_stop_the_plan(quick, monkeypatch):
    monkeypatch.setattr(run.first_odds, "odds", breaking)
    quick.planner()
    quick.submit(hours=2)
    quick.move(0.5)
    [record] = quick.all("/iterations")
    assert (record["status"], record["sent"]) == ("completed", 1)
    assert "odds" in record["warnings"][0]


@quickly_on("postgres")
def test_an_iteration_that_fails_is_on_record_and_the_next_goes_ahead(operator, monkeypatch):
    operator.move(0.5)
    operator.planner()
    operator.submit(hours=2)
    with monkeypatch.context() as patched:
        patched.setattr(run.audit, "note", breaking)
        operator.post("/iterations", expect=500)
    [failed] = operator.all("/iterations", status="failed")
    assert (failed["sent"], operator.all("/assignments")) == (0, [])
    assert operator.post("/iterations")["sent"] == 1
