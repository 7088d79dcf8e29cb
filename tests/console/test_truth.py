"""Pages say what is so, in a buyer's words."""

import re
from datetime import timedelta

import pytest

from tests.support.alerts import Feed, quake
from tests.support.console import Visitor, complete_all, satellite_body, words
from tests.support.postgres import free_port
from tests.support.scale import quickly_on
from tests.support.service import START, at


@quickly_on("postgres")
def test_a_series_keeps_its_total_when_it_is_paused_or_cancelled(operator, keep):
    crew, visitor = operator.planner(), keep(Visitor(operator))
    series = operator.submit(hours=3, repeat={"every": "P1D", "until": at(8 * 24)})
    operator.move(0.5)
    complete_all(crew)
    page = f"/requests/{series}"
    operator.patch(page, {"repeat": {"paused": True}})
    assert "12% completed. 1 completed, 7 upcoming of 8" in words(visitor.get(page))
    assert "12% completed paused" in words(visitor.get("/requests"))
    operator.post(f"{page}/cancel")
    assert "12% completed. 1 completed, 7 cancelled of 8" in words(visitor.get(page))


def test_a_series_with_an_order_open_counts_what_the_others_will_cost(quick, keep):
    quick.post("/budget/credits", {"amount": "1000"})
    quick.patch("/budget", {"per_iteration": "100"})
    quick.planner(fee=10)
    window = {"start": at(1), "end": at(2)}
    series = quick.submit(window=window, repeat={"every": "P7D", "until": at(5 * 7 * 24)})
    quick.move(0.5)
    odds = quick.get(f"/requests/{series}/probability")
    assert quick.get(f"/requests/{series}")["spent"] == "10"
    assert float(odds["expected_cost"]) == pytest.approx(40, rel=0.3)
    assert "of delivering at least once" in words(keep(Visitor(quick)).get(f"/requests/{series}"))


def test_a_series_is_written_in_words_and_needs_an_end(quick, keep):
    visitor = keep(Visitor(quick))
    form = {"geometry": "52 4", "window/end": "2026-08-25T00:00", "repeat/every": "weekly"}
    assert "would end before it repeats" in words(visitor.post("/requests/new", form))
    page = visitor.post("/requests/new", form | {"repeat/until": "2026-10-01T00:00"})
    assert "every week until 1 Oct 2026" in words(page)
    visitor.post(
        "/requests/new", form | {"repeat/until": "2026-11-01T00:00", "zone": "Europe/Paris"}
    )
    assert quick.all("/requests", parts=False)[1]["repeat"]["timezone"] == "Europe/Paris"
    once = quick.post(
        "/feasibility", {**quick.all("/requests", parts=False)[0], "repeat": {"every": "P7D"}}
    )
    assert any("it is taken once" in each for each in once["warnings"])


def test_a_new_until_keeps_a_start_that_is_ahead_and_the_hours_of_a_series(quick, keep):
    window, visitor = {"start": at(9 * 24), "end": at(9 * 24 + 2)}, keep(Visitor(quick))
    found = []
    for repeat in (None, {"every": "P1D", "until": at(12 * 24)}):
        quick.post(f"/requests/{(first := quick.submit(window=window, repeat=repeat))}/cancel")
        visitor.post(f"/requests/{first}/resubmit", {"window/end": "2026-09-22T00:00"})
        found.append(quick.all("/requests", parts=False)[-1])
    early = quick.post(
        f"/requests/{quick.all('/requests')[0]['id']}/resubmit", {"window": {"end": at(48)}}, 422
    )
    assert "must be after the start" in early["detail"]
    assert found[0]["window"] == window | {"end": at(30 * 24)}
    assert (found[1]["window"], found[1]["repeat"]["until"]) == (window, at(30 * 24))


def test_a_lower_capacity_does_not_redraw_what_was_sent(quick, keep):
    quick.planner(capacity=4)
    for lon in range(4):
        quick.submit(lon=lon, hours=2)
    quick.move(0.5)
    assert ">4/4<" in (visitor := keep(Visitor(quick))).get("/plan").text
    quick.patch("/planners/crew", {"capacity": 1})
    assert "4/1" not in words(visitor.get("/plan"))


def test_a_belief_about_any_order_outlasts_four_replies(quick, keep):
    crew = quick.planner()
    belief = {"model": "accept", "probability": "10", "interval/0": "8", "interval/1": "12"}
    keep(Visitor(quick)).post("/planners/crew/beliefs", belief | {"confidence": "90"})
    for lon in range(4):
        quick.submit(lon=lon, hours=2)
    quick.move(0.5)
    complete_all(crew)
    [own] = quick.get(f"/requests/{quick.submit(hours=3)}/probability")["planners"]
    assert all(0.1 < each["p_accept"] < 0.13 for each in own["opportunities"])


def test_the_likeliest_provider_leads_and_limits_are_in_hours(quick):
    for name, chance in (("a-poor", 0.05), ("z-good", 0.95)):
        quick.planner(name)
        belief = [{"probability": chance, "interval": [chance - 0.02, chance + 0.02]}]
        quick.put(f"/planners/{name}/beliefs", {"accept": belief})
    assert "z-good" in quick.get(f"/requests/{quick.submit(hours=2)}/explanation")["summary"]
    quick.planner("ICEYE", cycle=None, lead_s=600, min_window_s=86_400, sensor="sar")
    summary = quick.get(f"/requests/{quick.submit(hours=5, sensors=['sar'])}/explanation")[
        "summary"
    ]
    assert "ICEYE needs a window of 24 h" in summary


@pytest.mark.parametrize(
    ("credit", "own", "cause"),
    [
        ("3", {}, "it costs 5, and the wallet never held over 3."),
        ("50", {"max_spend": "4"}, "its price of 5 was over the request's spending limit."),
        ("50", {}, "all of its places went to other requests."),
    ],
)
def test_an_expired_request_is_given_the_one_cause(operator, credit, own, cause):
    operator.planner(fee=5, capacity=1)
    operator.post("/budget/credits", {"amount": credit})
    operator.submit(lon=9, hours=2, priority=1)
    request = operator.submit(hours=2, priority=0, **own)
    operator.move(2.5)
    assert operator.get(f"/requests/{request}/explanation")["summary"].endswith(cause)


def test_a_request_with_no_chance_is_told_what_would_help_or_that_nothing_would(quick):
    quick.planner(cycle=None, lead_s=6 * 3600)
    both = quick.submit(hours=2, sensors=["sar"])
    [helps] = quick.get(f"/requests/{both}/explanation")["suggestions"]
    assert (helps["patch"].keys(), helps["probability"] > 0.2) == ({"sensors", "window"}, True)
    quick.patch("/planners/crew", {"paused": True})
    assert "An operator may" in quick.get(f"/requests/{both}/explanation")["advice"]


def test_an_order_that_waits_for_approval_is_in_the_likely_cost(quick):
    quick.planner(cycle=None, lead_s=600, fee=50)
    quick.patch("/budget", {"approve_above": "10"})
    quick.post("/budget/credits", {"amount": "50"})
    request = quick.submit(hours=9)
    quick.move(0.5)
    assert len(quick.all("/approvals")) == 1
    assert quick.get(f"/requests/{request}/probability")["expected_cost"] == "50"


def test_what_a_search_finds_is_exported_and_an_imports_tags_reach_every_row(operator, keep):
    visitor, form = keep(Visitor(operator)), {"end": "2026-08-25T00:00", "add_tags": "Flood"}
    visitor.post("/requests/import", form, files={"file": "name,lat,lon,tags\na,1,2,own\nb,3,4,"})
    operator.submit(name="other")
    assert [each["tags"] for each in operator.all("/requests")] == [["own", "Flood"], ["Flood"], []]
    found = visitor.get("/requests/export", q="flood", format="geojson").json()["features"]
    assert [each["properties"]["name"] for each in found] == ["a", "b"]


def test_history_says_what_changed_and_faults_are_in_a_fields_own_unit(quick, keep):
    request, visitor = quick.submit(hours=2), keep(Visitor(quick))
    quick.patch(f"/requests/{request}", {"priority": 0.9, "window": {"end": at(5)}})
    page = words(visitor.get(f"/requests/{request}"))
    assert "priority from 0.5 to 0.9" in page
    assert "deadline from 23 Aug 2026 02:00 UTC to 23 Aug 2026 05:00 UTC" in page
    form = {"geometry": "52 4", "window/end": "2026-08-25T00:00", "min_completed_share": "120"}
    assert "Enough at (%) : must be at most 100" in words(visitor.post("/requests/new", form))


def test_every_order_of_an_area_and_every_closed_job_can_be_reached(quick, keep):
    crew = quick.planner(capacity=200)
    ring = [[0, 0], [1.04, 0], [1.04, 0.001], [0, 0.001], [0, 0]]
    strip = {"type": "Polygon", "coordinates": [ring]}
    area = quick.submit(name="Strip", geometry=strip, tile_km=1, hours=2, sharing="none")
    quick.move(0.5)
    sent = crew.all("/assignments")
    done = [
        {"assignment_id": e["id"], "status": "completed", "results": [{"href": e["id"]}]}
        for e in sent
    ]
    crew.post("/reports", done)
    visitor = keep(Visitor(quick))

    def followed(path, link):
        text, query = "", ""
        while query is not None:
            page = visitor.get(path + query.replace("&amp;", "&"))
            more = re.search(rf'href="(\?[^"]*)">{link}<', page.text)
            text, query = text + words(page), more and more[1]
        return text

    assert len(sent) == 116
    listed = followed(f"/requests/{area}", "More deliveries")
    assert len(set(re.findall(r"(asg_\w+) Strip \(\d+/116\)", listed))) == 116
    assert len(set(re.findall(r"asg_\w+", followed("/inbox/crew", "More closed jobs")))) == 116


def as_shown(page):
    """The texts of a page's fields, as a browser would send them back."""
    return dict(re.findall(r'<input[^>]* name="([^"]+)"[^>]* value="([^"]*)"', page.text))


def test_a_form_changes_nothing_that_it_was_not_meant_to(quick, keep):
    visitor, closed = keep(Visitor(quick)), f"127.0.0.1:{free_port()}"
    quick.put("/channels/chat", {"url": f"json://{closed}", "accounts": []})
    visitor.post("/channels/chat", as_shown(visitor.get("/channels/chat")) | {"alerts/money": "on"})
    assert [quick.get("/channels/chat")[each] for each in ("accounts", "alerts")] == [[], ["money"]]

    tiers = [{"name": name} for name in ("standard", "rush", "top")]
    quick.planner(tariff={"per_scene": "5", "tiers": tiers})
    path = re.search(r"/planners/\w+/prices/\w+", visitor.get("/planners/crew").text)[0]
    stale = as_shown(visitor.get(path)) | {"pay_on": "order", "tiers/1/min_window_s": "6"}
    quick.patch("/planners/crew", {"tariff": {"tiers": tiers[1:]}})
    assert visitor.post(path, stale).status_code == 409


def test_a_box_of_half_the_world_is_the_half_that_was_meant(quick, keep, peer):
    feed, visitor = Feed(peer), keep(Visitor(quick))
    feed.lists(quake("italy", lon=13, lat=42), quake("mexico", lon=-99, lat=19))
    form = {"name": "a", "account": "operator", "feed/kind": "usgs", "feed/url": feed.url}
    page = visitor.post(
        "/triggers/new", form | {"where/area": "-10, -20 to 70, 170", "paused": "on"}
    )
    assert as_shown(page)["where/area"] == "-10, -20 to 70, 170"
    assert [each["title"] for each in quick.post("/triggers/a/test")["items"]] == ["M 6.5 - italy"]


def test_a_note_for_each_satellite_does_not_bury_the_answer(quick, keep):
    body = satellite_body(START - timedelta(days=9))
    body["assets"] = [body["assets"][0] | {"name": f"polar-{n}"} for n in range(6)]
    quick.post("/planners", body)
    page = keep(Visitor(quick)).get(f"/requests/{quick.submit(hours=48)}").text
    shown, folded = page.split("5 more notes")
    assert [each.count("its elements of") for each in (shown, folded.split("</details>")[0])] == [
        1,
        5,
    ]
