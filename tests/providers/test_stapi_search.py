"""A STAPI provider's opportunity search as its planner's finder."""

import pytest

from tests.providers.builders import fees, only, vendor, windows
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


def test_slow_searches_are_all_started_and_another_replica_reads_them(serve, database_url, provide):
    first, second = (
        serve(database_url, finder_timeout_s=2, iteration_minutes=1440) for _ in range(2)
    )
    provider = provide(searches="async")
    provider.windows, provider.busy = lambda search: [offer(5, 6)], True
    vendor(first, provider.adapter(search=True), capacity=20, fee="0")
    for lon in range(12):
        first.submit(lon=lon)
    iteration = first.post("/iterations")
    assert (iteration["sent"], len(provider.searched)) == (0, 12)
    assert "it is still searching 12 of their places" in iteration["warnings"][0]
    provider.busy = False
    first.move(0.5)
    assert (second.post("/iterations")["sent"], len(provider.searched)) == (12, 12)


def test_an_answer_is_kept_for_two_hours_and_serves_for_six_if_no_other_comes(desk, provider):
    provider.windows = lambda search: [offer(20, 21)]
    vendor(desk, provider.adapter(search=True))

    def offered(hours, **more):
        desk.move(hours)
        body = request_body(window={"start": at(10), "end": at(24)}, **more)
        return len(desk.post("/feasibility", body)["planners"]), len(provider.searched)

    assert [offered(0), offered(1.9), offered(2)] == [(1, 1), (1, 1), (1, 2)]
    assert offered(2, constraints={"max_off_nadir_deg": 30}) == (1, 3)
    provider.before = lambda call: 503
    assert [offered(7.9), offered(8)] == [(1, 3), (0, 3)]


def test_a_search_that_the_provider_has_forgotten_is_started_again(serve, sqlite_url, provide):
    operator = serve(sqlite_url, finder_timeout_s=0.5, iteration_minutes=1440)
    provider = provide(searches="async")
    provider.windows, provider.busy = lambda search: [offer(5, 6)], True
    vendor(operator, provider.adapter(search=True))
    operator.submit()
    operator.post("/iterations")
    provider.busy, provider.before = False, lambda call: call.path.endswith("search-1") and 404
    assert sum(operator.post("/iterations")["sent"] for _ in range(3)) == 1
    assert len(provider.searched) == 2


def test_a_short_429_is_waited_out_and_a_long_one_stops_all_searching(desk, provider):
    refusals = [429]
    provider.windows = lambda search: [offer(5, 6)]
    provider.before = lambda call: call.method == "POST" and refusals and refusals.pop()
    vendor(desk, provider.adapter(search=True))
    assert (len(windows(desk, "vendor")), refusals) == (1, [])

    provider.headers = {"Retry-After": "3600"}
    refusals.append(429)
    assert windows(desk, "vendor", lon=50) == []
    calls = len(provider.calls)
    desk.move(0.9)
    odds = desk.post("/feasibility", request_body(lon=50))
    assert f"it asked not to be searched until {at(1)}" in odds["warnings"][0]
    assert len(provider.calls) == calls
    desk.move(1)
    assert len(windows(desk, "vendor", lon=50)) == 1


def passes(provider, **more):
    """Sell three passes, of which the first is too oblique, each by a token of its search."""

    def listed(search):
        number = len(provider.searched)
        return [
            offer(h, h + 0.1, **{"pass_id": f"{h}-{number}", "view:off_nadir": deg, **more})
            for h, deg in ((9, 20), (3, 40), (5, 20))
        ]

    provider.windows = listed
    return {"constraints": {"max_off_nadir_deg": 30}}


@pytest.mark.parametrize("searches", ["sync", "async"])
def test_a_product_sold_by_the_pass_is_ordered_once_through_a_fresh_link(desk, provide, searches):
    provider = provide(searches=searches)
    vendor(desk, provider.adapter(search=True, order_parameters={"bucket": "ours"}))
    request = desk.submit(**passes(provider))
    provider.after = lambda call: call.method == "POST" and call.path.endswith("orders") and 504
    desk.post("/iterations")
    desk.move(minutes=10)
    [order] = provider.orders.values()
    assert order.properties.order_parameters == {"bucket": "ours", "pass_id": "5-2"}
    assert order.properties.search_parameters.datetime[0].hour == 5
    assert only(desk, request)["order_id"] == order.id


def test_a_planner_with_a_cycle_orders_the_pass_that_was_planned(quick, provider):
    quick.planner(adapter=provider.adapter(), assets=NO_ORBITS)
    request = quick.submit(window={"start": at(8), "end": at(12)}, **passes(provider))
    quick.move(9)
    assert only(quick, request)["window"]["start"] == at(9)
    assert provider.orders["order-1"].properties.order_parameters["pass_id"].startswith("9-")


@pytest.mark.parametrize(("setting", "end_hour"), [({}, 0), ({"by_pass": True}, 5)])
def test_a_provider_that_also_sells_the_window_is_given_all_of_it(
    desk, provider, setting, end_hour
):
    vendor(desk, provider.adapter(search=True, **setting))
    desk.submit(**passes(provider, pass_id=""))
    desk.post("/iterations")
    desk.move(minutes=1)
    assert provider.orders["order-1"].properties.search_parameters.datetime[1].hour == end_hour


def test_a_pass_that_has_sold_out_costs_nothing(desk, provider):
    vendor(desk, provider.adapter(search=True))
    request = desk.submit(**passes(provider))
    listed = provider.windows
    provider.windows = lambda search: listed(search) * (len(provider.searched) == 1)
    desk.post("/iterations")
    desk.move(minutes=1)
    assert only(desk, request)["reason"] == "the provider no longer offers a pass in its window"
    assert (provider.orders, fees(desk, request)) == ({}, ["charge", "refund"])


def test_a_link_to_another_host_is_not_followed(desk, provider, provide):
    other = provide()
    vendor(desk, provider.adapter(search=True))
    desk.submit(**passes(provider, host=other.url))
    desk.post("/iterations")
    desk.move(minutes=1)
    assert (len(provider.searched) > 1, provider.orders, other.calls) == (True, {}, [])
