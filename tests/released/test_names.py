"""Every Python name that was released still imports, and takes the arguments that it took."""

import json
from dataclasses import replace
from importlib import import_module
from types import SimpleNamespace

import pytest

from app.domain.requests import RequestBody
from app.planning.odds import odds
from app.store import requests
from tests.released.names import RELEASED, arguments, fields
from tests.support.service import request_body

MODULES = json.loads(RELEASED.read_text())


def is_positional(argument):
    return not argument.startswith("*") and argument != "..."


def broken_calls(released, present):
    """Why a call that the released arguments allow may fail with the present ones."""
    before, now = released.split(), present.split()
    order = [[each.strip("=") for each in own if is_positional(each)] for own in (before, now)]
    if order[1][: len(order[0])] != order[0]:
        yield "the arguments changed their names or their order"
    optional = [{each.strip("*=") or each: "=" in each for each in own} for own in (before, now)]
    for name in optional[0].keys() - optional[1].keys():
        yield f"{name} is gone"
    for name, has_default in optional[1].items():
        if not has_default and optional[0].get(name, name not in ("...", "**")):
            yield f"{name} is now required"


def test_every_released_name_imports_and_takes_its_old_arguments():
    broken = []
    for module, names in MODULES.items():
        for name, released in names.items():
            *classes, last = name.split(".")
            owner = import_module(module)
            owner = getattr(owner, classes[0], None) if classes else owner
            if not hasattr(owner, last) and not (classes and owner and last in fields(owner)):
                broken.append(f"{module}.{name} is gone")
            elif released is not None:
                faults = broken_calls(released, arguments(getattr(owner, last)))
                broken += [f"{module}.{name}: {fault}" for fault in faults]
    assert broken == []


@pytest.mark.parametrize(
    ("present", "breaks"),
    [
        ("a b= *c", False),
        ("a= b= d= *c *e=", False),
        ("b a= *c", True),
        ("a renamed= *c", True),
        ("a b *c", True),
        ("a b=", True),
        ("a b= *c *d", True),
    ],
)
def test_a_change_that_breaks_a_call_is_noticed(present, breaks):
    assert any(broken_calls("a b= *c", present)) == breaks


def test_an_old_path_is_the_present_module_and_an_old_name_can_be_patched(monkeypatch):
    old, new = import_module("app.service.iterating"), import_module("app.service.iteration.run")
    assert old is new
    assert {"iterate_now", "APART_FROM_REQUESTS"} <= set(old.__all__)
    with monkeypatch.context() as patch:
        patch.setattr(old, "APART_FROM_REQUESTS", 7)
        assert new.CHILD_PROCESS_FROM_REQUESTS == 7
    assert new.CHILD_PROCESS_FROM_REQUESTS == 5_000


def test_old_fields_and_arguments_can_be_named():
    chances = import_module("app.planning.stakes").Outlook(ahead=1, in_flight=2)
    assert (chances.ahead, chances.opportunities) == (1, 1)
    assert replace(chances, ahead=3).opportunities == 3


def test_the_released_steps_of_an_iteration_give_the_services_own_odds(quick):
    names = "search survey deciding sharing sky caps spacing quality learning swaths"
    old = SimpleNamespace(**{name: import_module(f"app.service.{name}") for name in names.split()})
    sensors = [{"type": "optical", "swath_km": 20}]
    quick.planner(assets=[{"kind": "other", "name": "crew", "sensors": sensors}], capacity=3)
    ids = [quick.submit(hours=2, max_spend="5") for _ in range(2)]
    service, now = quick.service, quick.service.now()
    fleet = list(service.planners().values())
    with service.database.read() as db:
        backlog = old.caps.within_allowances(db, requests.backlog(db, now))
        searched = old.search.search(
            service, now, fleet, backlog, old.deciding.phases_in_sight(service, now)
        )
        assert set(searched.phasebook.room(db, now)) == {3}
        assert old.caps.queue_of(db, now, backlog, [])[1].left.tolist() == [5, 5]
        assert not old.caps.Spending(db, now, requests.lock(db, ids)).pay(ids[0], 6)
        assert (old.spacing.Spacing(db, backlog).windows()[1] == backlog.end_s).all()
    assert old.quality.Tastes(backlog).quality(service, fleet)["optical"].tolist() == [1]
    assert not old.sky.Sky(service, now, backlog, backlog.start_s, 1).forecast_used
    assert old.swaths.Swaths(service).sized(RequestBody(**request_body()))[1] == []

    learned = old.learning.recall(service, fleet, now)
    surveyed = old.survey.survey(service, now, searched, learned, [], patience_s=1)
    assert len(old.sharing.Boarding(service, searched, []).possible_rides(surveyed=surveyed)) == 2
    told = quick.get(f"/requests/{ids[0]}/probability")["probability"]
    assert odds(surveyed.snapshot, {}, old.deciding.options(service)).probability[0] == told
