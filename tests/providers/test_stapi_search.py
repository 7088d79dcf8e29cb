"""A STAPI provider's opportunity search as its planner's finder."""

import pytest

from tests.providers.builders import only, vendor, windows
from tests.support.service import at, request_body

NO_ORBITS = [
    {"kind": "satellite", "name": name, "sensors": [{"type": "sar"}]} for name in ("Owl-1", "Owl-2")
]


def offer(start, end, **more):
    return {"datetime": f"{at(start)}/{at(end)}", **more}


@pytest.mark.parametrize("searches", ["sync", "async"])
def test_its_windows_are_planned_and_it_needs_no_orbits(quick, provide, searches):
    provider = provide(token="the-token", searches=searches, page_size=1)
    provider.windows = lambda search: [
        offer(1.2, 1.3, platform="OWL-2", **{"view:off_nadir": [20, 35]}),
        offer(2.2, 2.3, **{"view:off_nadir": 40}),
        offer(3.2, 3.3),
    ]
    quick.planner(adapter=provider.adapter(), assets=NO_ORBITS)
    assert quick.user().all("/planners")[0]["adapter"] == {"kind": "stapi"}
    limits = {"constraints": {"max_off_nadir_deg": 30}}
    assert windows(quick, "crew", **limits) == [(at(1.2), at(1.3)), (at(3.2), at(3.3))]
    search = provider.searched[0]
    assert tuple(search.geometry.coordinates) == (4.05, 51.95)
    assert search.filter == {"op": "<=", "args": [{"property": "view:off_nadir"}, 30]}

    request = quick.submit(**limits)
    quick.move(0.5)
    sent = only(quick, request)
    assert (sent["asset"], sent["window"]) == ("Owl-2", {"start": at(1.2), "end": at(1.3)})
    assert len(provider.orders) == 1


def test_a_provider_with_no_cycle_is_ordered_from_only_where_it_has_a_window(quick, provider):
    provider.windows = lambda search: [offer(5, 5)] * (search.geometry.coordinates[0] < 50)
    vendor(quick, provider.adapter(search=True))
    seen, unseen = quick.submit(), quick.submit(lon=100)
    quick.post("/iterations")
    assert {each.datetime[0].isoformat() for each in provider.searched} == {
        "2026-08-23T01:05:00+00:00"
    }
    assert only(quick, seen)["window"] == {"start": at(1, minutes=5), "end": at(24)}
    assert quick.status(unseen) == "queued"


def test_a_search_that_is_refused_spoils_only_itself(quick, provider):
    refusals = [422]
    provider.windows = lambda search: [offer(5, 6)]
    provider.before = lambda call: call.method == "POST" and refusals and refusals.pop()
    vendor(quick, provider.adapter(search=True), capacity=20, fee="0")
    for lon in range(12):
        quick.submit(lon=lon)
    iteration = quick.post("/iterations")
    assert iteration["sent"] == 11
    assert iteration["warnings"] == ["vendor: its finder left out 1 of 12 requests: answered 422"]


def test_a_provider_that_stalls_is_left_out_at_the_deadline(serve, sqlite_url, provider):
    operator = serve(sqlite_url, finder_timeout_s=0.3)
    provider.before = lambda call: call.method == "POST" and not provider.closing.wait(30)
    operator.planner("radar", adapter=provider.adapter(), assets=NO_ORBITS)
    operator.planner("crew")
    odds = operator.post("/feasibility", request_body())
    provider.closing.set()
    assert [each["planner"] for each in odds["planners"]] == ["crew"]
    assert odds["reasons"] == ["radar: its own finder failed"]
    assert odds["warnings"][0].startswith("radar: its finder failed, so it was left out")
