"""Each flow in Chromium. They share a file so that they share a browser."""

import base64
import csv
import io
import re
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, downloaded, fill, fits, follow, press, stat, wait_a_minute
from tests.support.console import SCRIPT, satellite_body
from tests.support.service import START, at, planner_body, request_body

PIXEL = base64.b64decode("R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw==")


def test_a_new_service_leads_its_operator_to_a_first_assignment(quick, browse):
    page = browse(quick)
    expect(page.get_by_role("heading", name="What to do first")).to_be_visible()
    follow(page, "Add a provider")
    follow(page, "Describe a provider")
    expect(page.get_by_label("Speed (km/h)")).to_be_hidden()
    page.get_by_label("Kind").select_option("aircraft")
    fill(page, {"Name": SCRIPT, "Fee": "2", "Asset name": "heron", "Sensor type": "optical"})
    fill(page, {"Base": "52, 4.4", "Speed (km/h)": "fast", "Endurance (h)": "6"})
    press(page, "Add the provider")
    expect(page.get_by_role("alert")).to_contain_text("Speed (km/h): must be a number")
    fill(page, {"Speed (km/h)": "200"})
    press(page, "Add the provider")
    key = page.locator("#new-key").inner_text()
    [planner] = quick.all("/planners")
    assert (planner["name"], planner["cycle"]["phase_s"]) == (SCRIPT, 3600)
    assert planner["assets"][0]["base"]["coordinates"] == [4.4, 52]
    assert quick.http.get("/v1/assignments", headers={"Authorization": f"Bearer {key}"}).is_success

    request = quick.submit(name=SCRIPT, hours=2)
    follow(page, "Plan")
    follow(page, "set a budget")
    fill(page, {"Income per planning run": "10"})
    press(page, "Save the budget")
    expect(page.get_by_role("status")).to_have_text("Saved.")
    fill(page, {"Amount": "5.25"})
    press(page, "Add the credit")
    expect(page.get_by_role("heading", name="Wallet")).to_contain_text("5.25 USD now")

    follow(page, "Plan")
    expect(page.locator(".phase.due")).to_contain_text("0/4")
    quick.move(0.5)
    wait_a_minute(page)
    expect(page.locator(".phase text", has_text="1/4")).to_have_count(1)
    expect(stat(page, "Wallet")).to_contain_text("13.25")
    page.locator(".runs a").click()
    expect(page.get_by_role("region", name="What was sent")).to_contain_text(SCRIPT)
    expect(page.get_by_role("region", name="Prices")).to_contain_text("23 Aug 2026 01:00")
    expect(page.locator(".stages")).to_contain_text("allocate")

    follow(page, "Money")
    ledger = csv.DictReader(io.StringIO(downloaded(page, "The ledger as CSV").decode("utf-8-sig")))
    assert [(row["kind"], row["amount"], row["request_id"]) for row in ledger] == [
        ("credit", "5.25", ""),
        ("income", "10", ""),
        ("charge", "2", request),
    ]
    follow(page, "Plan")
    follow(page, "Planning runs")
    press(page, "Plan now")
    expect(page.get_by_role("status")).to_have_text("The planning run has finished.")
    assert len(quick.all("/iterations")) == 2


def test_a_user_sees_the_odds_then_submits_changes_cancels_and_resubmits(quick, browse):
    quick.planner(fee=3)
    quick.patch("/budget", {"per_iteration": "30"})
    user = quick.user()
    page = browse(user)
    follow(page, "Click a place on the map")
    page.locator(".map[data-drawn]").click()
    lat, lon = map(float, page.get_by_label("Place").input_value().split(","))
    assert (lat, lon) == pytest.approx((22, 0), abs=1)
    fill(page, {"Name": SCRIPT, "Until": "2026-08-23T03:00"})
    odds = user.post("/feasibility", request_body(lon, lat, hours=3))
    expect(stat(page, "Odds")).to_contain_text(f"{odds['probability']:.0%}")
    expect(stat(page, "Likely cost")).to_contain_text(odds["expected_cost"])
    expect(page.locator("rect.pass")).to_have_count(2)
    fill(page, {"Sensors": "sar"})
    expect(page.locator("#preview")).to_contain_text(re.compile("crew: .*sensor"))
    fill(page, {"Sensors": "", "Priority": "7"})
    expect(page.locator("#preview")).to_contain_text("Priority: must be at most 1")
    assert user.all("/requests") == []

    fill(page, {"Priority": "0.8"})
    press(page, "Submit")
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{SCRIPT} queued")
    [request] = user.all("/requests")
    assert (request["geometry"]["coordinates"], request["window"]["end"]) == ([lon, lat], at(3))
    summary = user.get(f"/requests/{request['id']}/explanation")["summary"]
    expect(page.locator(".lead")).to_have_text(summary)
    page.locator(".map .pin").hover()
    expect(page.get_by_role("tooltip")).to_have_text(SCRIPT)

    quick.move(0.5)
    wait_a_minute(page)
    expect(page.locator(".history li").last).to_contain_text("crew: sent")
    expect(page.locator("rect.pass.taken")).to_have_count(1)

    follow(page, "Change")
    fill(page, {"Priority": "0.9"})
    press(page, "Save the changes")
    expect(page.get_by_role("status")).to_have_text("Changed.")
    changed = user.get(f"/requests/{request['id']}")
    assert (changed["priority"], changed["window"]) == (0.9, request["window"])
    press(page, "Cancel the request")
    expect(page.get_by_role("heading", level=1)).to_contain_text("cancelled")
    press(page, "Resubmit")
    expect(page.get_by_role("heading", level=1)).to_contain_text("queued")
    assert user.all("/requests")[1]["resubmission_of"] == request["id"]


def test_an_area_is_drawn_held_and_confirmed(quick, browse):
    quick.planner()
    page = browse(quick)
    page.goto("/console/requests/new")
    fill(page, {"Place": "0, 179.9"})
    press(page, "Area")
    for x, y in ((300, 150), (450, 150), (450, 280), (200, 350)):
        page.locator(".map").click(position={"x": x, "y": y})
    press(page, "Undo")
    page.get_by_text("Areas and repeats").click()
    page.get_by_text("Instructions, tags and more").click()
    fill(page, {"Side of a part (km)": "200", "Hold until": "2026-08-23T06:00"})
    expect(stat(page, "Likely cost")).to_contain_text(re.compile(r"in \d scenes"))
    press(page, "Submit")
    press(page, "Confirm")
    expect(page.get_by_role("heading", level=1)).to_contain_text("queued")
    [area] = quick.all("/requests", parts=False)
    [ring] = area["geometry"]["coordinates"]
    assert [lon > 0 for lon, _ in ring] == [True, False, False, True]
    follow(page, "List them all")
    expect(page.locator("tbody tr")).to_have_count(area["progress"]["total"])


def test_a_dropped_file_shows_its_rows_and_faults_before_it_is_imported(quick, browse):
    user = quick.user()
    page = browse(user)
    follow(page, "drop a file")
    page.locator(".map[data-drawn]").wait_for()
    text = f"name,lat,lon\nOslo,59.9,10.7\nNowhere,95,3\n{SCRIPT},41.9,12.5\n"
    dragged = page.evaluate_handle(
        "t => { const d = new DataTransfer(); d.items.add(new File([t], 'a.csv')); return d }", text
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": dragged})
    expect(page.locator("#preview")).to_contain_text("no column for the end of the window")
    fill(page, {"Until": "2026-08-25T00:00"})
    expect(page.get_by_role("region", name="Faults").locator("tbody tr")).to_have_text(
        [re.compile("3.*latitude 95")]
    )
    expect(page.locator(".country", has_text="Italy")).to_have_count(1)  # It went to Europe.
    expect(page.locator(".leaflet-overlay-pane canvas")).to_have_count(1)
    assert user.all("/requests") == []
    press(page, "Import 2 and skip 1")
    expect(page.locator("tbody a")).to_have_text([SCRIPT, "Oslo"])


def test_the_map_and_table_are_searched_filtered_and_kept_fresh(quick, browse):
    user = quick.user()
    crowd = [request_body(4 + n / 100, 52, name=f"Quay {n}") for n in range(30)]
    user.post("/requests/import", crowd)
    alone = user.submit(lon=-70, lat=-33, name=SCRIPT)
    quick.user("others").submit(name="Quay of others")
    page = browse(user)
    follow(page, "Requests")
    expect(page.locator(".cluster")).to_have_text(["30"])
    expect(page.locator("tbody tr")).to_have_count(25)
    page.locator(".pin.queued").hover()
    expect(page.get_by_role("tooltip")).to_have_text(f"{SCRIPT}: queued")

    page.get_by_role("link", name="Quay 29").focus()
    user.post(f"/requests/{alone}/cancel")
    user.submit(name="Quay 30")
    wait_a_minute(page)
    expect(page.locator(".cluster")).to_have_text(["31"])
    expect(page.locator(".pin.cancelled")).to_have_count(1)
    expect(page.locator(":focus")).to_have_text("Quay 29")

    follow(page, "cancelled 1")
    expect(page.locator("tbody a")).to_have_text([SCRIPT])
    follow(page, "all 32")
    page.get_by_role("searchbox").fill("quay 1")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(11)

    page.goto("/console/requests")
    page.get_by_role("button", name="31 queued").press("Enter")
    expect(page.locator(".pin.cancelled")).to_have_count(0)
    press(page, "List what is in view")
    follow(page, "Next page")
    expect(page.locator("tbody tr")).to_have_count(6)

    page.locator(".map[data-drawn] .leaflet-marker-icon").first.wait_for(state="attached")
    quick.call("DELETE", f"/keys/{user.id}")
    wait_a_minute(page)
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_a_crew_works_through_its_inbox_on_a_phone(quick, browse):
    crew = quick.planner()
    page = browse(crew, PHONE, has_touch=True)
    expect(page.get_by_text("Nothing is waiting")).to_be_visible()
    ids = [quick.submit(lon=4 + n, hours=2, instructions=f"{n} {SCRIPT}") for n in range(3)]
    quick.move(0.5)
    wait_a_minute(page)
    follow(page, "The jobs have changed. Show them.")
    expect(page.locator(".map .pin")).to_have_text(["1", "2", "3"])
    assert fits(page)
    kml = ElementTree.fromstring(downloaded(page, "Export KML"))
    assert sorted(each.text for each in kml.findall(".//{*}coordinates")) == [
        f"{4 + n}.0000000,51.9500000" for n in range(3)
    ]

    def answer(number, summary, values, button):
        job = page.locator(".job", has_text=f"{number} {SCRIPT}")
        job.get_by_text(summary, exact=True).tap()
        fill(job, values)
        assert fits(page)
        press(job, button)
        expect(job).to_have_count(0)

    for number in (0, 1):
        job = page.locator(".job", has_text=f"{number} {SCRIPT}")
        press(job, "Accept")
        expect(job.locator(".badge")).to_have_text("accepted")
    answer(0, "Done", {"Link to the result": "https://example.org/1.jpg"}, "Report it done")
    answer(1, "Failed", {"What happened?": "Cloudy"}, "Report it failed")
    answer(2, "Reject", {"Why not?": SCRIPT}, "Send the rejection")
    reported = [quick.all("/assignments", request_id=each)[0] for each in ids]
    assert [(each["status"], each["reason"], each["results"]) for each in reported] == [
        ("completed", None, [{"href": "https://example.org/1.jpg"}]),
        ("failed", "Cloudy", []),
        ("rejected", SCRIPT, []),
    ]
    assert reported[1]["clouded"]
    press(page, "Sign out")
    page.goto(f"/console/inbox/{crew.id}")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_an_operator_watches_a_planner_replays_a_delivery_and_states_a_belief(quick, browse, peer):
    hook = peer()
    planner = quick.planner(url=hook.url, capacity=4, report_within_s=600)
    for n in range(4):
        quick.submit(lon=n, hours=2)
    quick.move(0.5)
    for assignment, status in zip(
        hook.assignments(), ["completed"] * 3 + ["rejected"], strict=True
    ):
        planner.report(assignment, status)
    quick.move(2)
    hook.behave = lambda handler, received: 503
    late = quick.submit(hours=4)
    quick.move(2.5)
    quick.post("/planners", satellite_body(START))

    page = browse(quick, PHONE)
    follow(page, "Plan")
    expect(page.locator(".note.warning", has_text="Calls to crew are failing")).to_be_visible()
    expect(page.locator(".pin.satellite")).to_have_count(1)
    assert fits(page)
    follow(page, "crew")
    expect(page.get_by_role("img", name="Acceptance: now 70%")).to_be_visible()  # 3.5 in 5.
    expect(page.locator("polygon.band")).to_have_count(2)
    expect(page.locator("circle.bin")).to_have_text([re.compile("4 at .*: 75% completed")])
    assert fits(page)

    fill(page, {"Chance (%)": "30", "At least (%)": "20", "At most (%)": "40"})
    press(page, "State the belief")
    expect(page.locator(".suggestion").last).to_contain_text("90% sure of 20% to 40%")
    [belief] = quick.get("/planners/crew/estimators")["beliefs"]["accept"]
    assert (belief["probability"], belief["interval"]) == (0.3, [0.2, 0.4])
    press(page, "Remove")
    expect(page.get_by_text("90% sure")).to_have_count(0)

    expect(page.get_by_role("region", name="Messages")).to_contain_text("answered 503")
    hook.behave = lambda handler, received: 204
    press(page, "Send again")
    expect(page.get_by_role("status")).to_have_text("It got through.")
    expect(page.get_by_text("answered 503")).to_have_count(0)
    assert hook.received[-1].json["data"]["assignments"][0]["request_id"] == late

    page.goto("/console/planners/polar")
    expect(page.get_by_role("region", name="Assets")).to_contain_text("2.4 h")


def test_tiles_come_from_the_one_host_that_is_set(serve, sqlite_url, browse, peer):
    tiles = peer(lambda handler, _: handler.reply(200, {"Content-Type": "image/gif"}, PIXEL))
    quick = serve(sqlite_url, tile_url=tiles.url + "/{z}/{x}/{y}", tile_credit=SCRIPT)
    quick.post("/planners", planner_body())
    page = browse(quick, also=[tiles.url])
    follow(page, "Plan")
    expect(page.locator(".leaflet-tile-loaded").first).to_be_attached()
    expect(page.locator(".leaflet-control-attribution")).to_contain_text(SCRIPT)
    assert re.fullmatch(r"/hook/\d/\d/\d", tiles.received[0].path)
