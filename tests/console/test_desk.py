"""A buyer's day in Chromium: on Postgres, and in the long form on SQLite too."""

import base64
import re
from math import cos, radians

import pytest
from playwright.sync_api import expect

from tests.support.alerts import Feed, quake
from tests.support.browser import DESK, PHONE, check, fill, follow, press, saved, stat
from tests.support.postgres import free_port
from tests.support.scale import quickly_on, scaled
from tests.support.service import at

pytestmark = quickly_on("postgres")
GIF = base64.b64decode("R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw==")


@pytest.mark.parametrize("width", scaled([DESK], [DESK, PHONE]))
def test_two_people_do_not_undo_each_others_changes(operator, browse, width):
    operator.planner()
    request, page = operator.submit(hours=2), browse(operator, width)
    forms = [
        ("/planners/crew", "", "Save the terms", "Capacity", "capacity", {"paused": True}),
        ("/budget", "/money", "Save the budget", "Reserve", "reserve", {"approve_above": "7"}),
        (
            f"/requests/{request}",
            f"/requests/{request}/change",
            "Save the changes",
            "Name",
            "name",
            {"priority": 0.7},
        ),
    ]
    for path, own_page, button, label, name, theirs in forms:
        page.goto(f"/console{own_page or path}")
        operator.patch(path, theirs | {name: 2 if name == "capacity" else "2"})
        fill(page, {label: "3"})
        press(page, button)
        expect(page.get_by_role("alert")).to_contain_text(f"{label}: was set to “2” while")
        expect(page.get_by_role("alert")).to_be_in_viewport()
        assert str(operator.get(path)[name]) == "2"
        press(page, button)
        expect(page.get_by_role("status")).to_be_visible()
        now = operator.get(path)
        assert (str(now[name]), {each: now[each] for each in theirs}) == ("3", theirs)


@pytest.mark.parametrize("width", scaled([PHONE], [DESK, PHONE]))
def test_a_crew_is_told_not_to_fly_names_cloud_and_corrects_a_link(operator, browse, width):
    crew = operator.planner()
    ids = [operator.submit(lon=n, hours=2, instructions=f"Job {n}") for n in range(3)]
    operator.move(0.5)
    page = browse(crew, width)
    jobs = [page.locator(".job", has_text=f"Job {n}") for n in range(3)]
    operator.post(f"/requests/{ids[0]}/cancel")
    operator.patch("/planners/crew", {"paused": True})
    press(jobs[0], "Accept")
    expect(page.get_by_role("alert")).to_contain_text("Do not fly")
    expect(page.get_by_text("You are paused")).to_be_visible()

    press(jobs[2], "Accept")
    jobs[2].get_by_text("Failed", exact=True).click()
    press(jobs[2], "Report it failed")
    expect(page.get_by_role("alert")).to_be_in_viewport()
    check(page)
    jobs[2].get_by_label("Cause").select_option("Cloud")
    press(jobs[2], "Report it failed")
    expect(jobs[2]).to_have_count(0)
    assert operator.all("/assignments", request_id=ids[2])[0]["clouded"]

    jobs[1].get_by_text("Done", exact=True).click()
    fill(jobs[1], {"Link to the result": "https://example.org/wrnog"})
    press(jobs[1], "Report it done")
    page.get_by_text("Correct a link").click()
    fill(page, {"The right link": "https://example.org/right"})
    press(page, "Correct it")
    expect(page.get_by_role("link", name="wrnog")).to_have_count(0)
    links = [each["href"] for each in operator.all(f"/requests/{ids[1]}/results")]
    assert links == ["https://example.org/right"]


@pytest.mark.parametrize("width", scaled([PHONE], [DESK, PHONE]))
def test_an_operator_sets_up_a_desk_without_json(serve, database_url, browse, peer, width):
    closed, chat, feed = f"http://127.0.0.1:{free_port()}", peer(), Feed(peer)
    feed.lists(quake())
    operator = serve(database_url, elements_url=closed + "/{number}")
    page = browse(operator, width)
    check(page)
    follow(page, "Add a provider")
    check(page)
    follow(page, "Add Capella")
    fill(page, {"API key": "made-up", "Its API": closed, "Price of a spotlight scene": "1,500"})
    check(page)
    saved(page, "Add the provider")
    follow(page, "Change the price")
    page.get_by_text("Tiers, such as").click()
    page.get_by_text("Charges for cancelling").click()
    fill(page, {"Tier 2: name": "rush", "Tier 2: times the price": "2", "Tier 2: notice (h)": "3"})
    fill(page, {"Step 1: hours before the window": "24", "Step 1: share that it keeps (%)": "25"})
    check(page)
    saved(page, "Save the price")
    check(page)
    tariff = operator.get("/planners/capella")["tariff"]
    assert (tariff["per_scene"], tariff["cancellation"]) == (
        "1500",
        [{"within_h": 24, "share": 0.25}],
    )
    assert tariff["tiers"] == [{"name": "rush", "times": "2", "lead_s": 10_800}]

    follow(page, "Setup")
    follow(page, "Channels")
    fill(page, {"Name": "duty room", "Address": f"json://127.0.0.1:{chat.port}/"})
    page.get_by_label("Tell it when money").check()
    saved(page, "Add the channel")
    press(page, "Send a test")
    expect(page.get_by_role("status")).to_have_text("The test message was sent.")
    check(page)
    assert operator.get("/channels/duty room")["alerts"] == ["money"]
    assert "This channel works" in chat.received[0].json["message"]

    follow(page, "Triggers")
    follow(page, "New trigger")
    fill(page, {"Name": "quakes", "The feed's address": feed.url, "Within": "50, 3 to 54, 7"})
    fill(page, {"Least magnitude": "7", "Tell": "duty room"})
    saved(page, "Add the trigger")
    fill(page, {"Least magnitude": "6"})
    saved(page, "Save the trigger")
    press(page, "See what it would start now")
    expect(page.locator(".lead")).to_contain_text("Of 1 event in the feed, 1 would start")
    check(page)

    follow(page, "Keys")
    fill(page, {"Name": "desk"})
    press(page, "Make the key")
    key, count = page.locator("#new-key").inner_text(), len(operator.all("/keys"))
    page.reload()
    assert (page.locator("#new-key").inner_text(), len(operator.all("/keys"))) == (key, count)
    check(page)


@pytest.mark.parametrize("width", scaled([DESK], [DESK, PHONE]))
def test_an_order_is_approved_delivered_and_booked(operator, browse, width):
    vendor = operator.planner("radar", cycle=None, lead_s=600, fee="950.5")
    operator.patch("/budget", {"approve_above": "100"})
    operator.post("/budget/credits", {"amount": "1000"})
    page = browse(operator, width, also=["https://pictures.invalid/"])
    page.route("https://pictures.invalid/*", lambda route: route.fulfill(body=GIF))
    follow(page, "Change the time zone")
    page.get_by_label("Time zone").select_option("Asia/Tokyo")
    saved(page, "Use this zone")
    follow(page, "Money")
    follow(page, "Projects")
    fill(page, {"Name": "ports", "Limit for a month": "5000"})
    saved(page, "Add the project")
    check(page)
    page.goto("/console/requests/new")
    fill(page, {"Place": "52, 4", "Name": "Quay", "Until": "2026-08-23T18:00"})
    page.get_by_text("Instructions, tags and more").click()
    fill(page, {"Project": "ports"})
    expect(stat(page, "Likely from")).to_have_text("radar")
    check(page)
    press(page, "Submit")
    expect(page.locator("#terms")).to_contain_text("23 Aug 2026 18:00")
    assert operator.all("/requests")[0]["window"]["end"] == at(9)

    operator.submit(name="Too soon", sensors=["sar"], hours=2)
    operator.move(0.5)
    follow(page, "Home")
    expect(page.locator(".card", has_text="At risk").last).to_contain_text(
        re.compile(r"Too soon.*0%", re.S)
    )
    check(page)
    follow(page, "All approvals")
    expect(page.get_by_role("heading", level=2)).to_have_text("950.50 USD with radar")
    check(page)
    press(page, "Approve")
    expect(page.get_by_role("status")).to_have_text("The order is placed.")

    operator.move(1)
    ring = [[3.9, 51.9], [4.1, 51.9], [4.1, 52.1], [3.9, 52.1], [3.9, 51.9]]
    picture = {"href": "https://pictures.invalid/a.gif", "roles": ["thumbnail"]}
    footprint = {"type": "Polygon", "coordinates": [ring]}
    vendor.report(
        vendor.all("/assignments")[0], "completed", footprint=footprint, results=[picture]
    )
    follow(page, "Home")
    follow(page, "Quay")
    expect(stat(page, "Cost")).to_contain_text("950.50")
    page.locator(".results img").scroll_into_view_if_needed()
    expect(page.locator(".results img")).to_have_js_property("naturalWidth", 1)
    laid = page.locator(".map").get_by_alt_text("A thumbnail from radar, optical")
    expect(laid).to_have_js_property("naturalWidth", 1)
    scene, place = laid.bounding_box(), page.locator(".map .pin").bounding_box()
    for start, size in (("x", "width"), ("y", "height")):
        middle = place[start] + place[size] / 2
        assert scene[start] + scene[size] / 2 == pytest.approx(middle, abs=3)
    assert scene["width"] / scene["height"] == pytest.approx(cos(radians(52)), rel=0.03)
    check(page)
    for path in ("requests", "plan", "money", "planners", "summary?by=project"):
        page.goto(f"/console/{path}")
        check(page)
    expect(page.get_by_role("row", name="ports")).to_contain_text("950.50")
